//! Partial windows: a stream that no rule serves whole gets the part that overlaps its receiver's band.
//!
//! Such a stream still counts as out of band. So it has no claim to its receiver's tuning, and the rules go on
//! looking for a receiver that serves all of it.

use std::cmp::Reverse;

use airspyd_model::{Band, ChannelParams, Serial, StreamId, StreamKind, list};

use super::{
    Action, Pool, Stream,
    placement::{Candidate, Tuning},
};

impl Pool {
    /// The part of its window that a stream gets, if it gets only a part.
    pub(super) fn received_part(&self, stream: &Stream) -> Option<Band> {
        let params = stream.kind.channel().filter(|_| stream.takes_part)?;
        let Tuning { centre, rate } = self.receiver_of(stream)?.window?.tuning;
        params.overlap(centre, rate).filter(|_| !params.fits(centre, rate))
    }

    /// How a stream's samples are made at present.
    pub fn served_kind(&self, stream: &Stream) -> StreamKind {
        let partial = stream.kind.channel().filter(|_| self.received_part(stream).is_some());
        partial.map_or(stream.kind, StreamKind::Partial)
    }

    /// Reroutes the streams that have become partial, or have ceased to be.
    pub(super) fn reroute_partial_streams(&mut self) {
        let has_changed =
            |stream: &Stream| stream.is_routed_partially != self.received_part(stream).is_some();
        let changed = self.streams.iter().filter(|(_, stream)| has_changed(stream));
        for id in Vec::from_iter(changed.map(|(&id, _)| id)) {
            self.streams.entry(id).and_modify(|stream| stream.is_routed_partially ^= true);
            self.actions.push(Action::Reroute(id));
        }
    }

    /// Moves each stream that no rule serves to the receiver which has the best part for it. Returns whether any moved.
    pub(super) fn seek_better_parts(&mut self) -> bool {
        let is_seeking = |id: StreamId, stream: &Stream| {
            stream.takes_part
                && stream.can_move()
                && self.is_stranded(stream)
                && self.controlled_by(id).is_none()
                && stream.tuner.as_ref().is_none_or(|tuner| !self.is_waiting(tuner))
        };
        let seekers = Vec::from_iter(self.streams.iter().filter(|(id, stream)| is_seeking(**id, stream)));
        let candidates = if seekers.is_empty() { Vec::new() } else { self.candidates() };
        let moves = seekers
            .into_iter()
            .filter_map(|(&id, stream)| Some((id, stream.device?, better_receiver(&candidates, stream)?)));
        let moves = Vec::from_iter(moves);
        for &(id, from, to) in &moves {
            self.actions.push(Action::Log(self.describe_move_for_part(id, from, to)));
            // What keeps a channel from being served whole has not changed, and has been logged.
            let unserved = self.streams[&id].unserved.clone();
            self.move_stream(id, to, None);
            self.streams.entry(id).and_modify(|stream| stream.unserved = unserved);
        }
        !moves.is_empty()
    }

    /// Says which part of a partial window is missing.
    pub(super) fn missing_part(&self, stream: &Stream) -> Option<String> {
        let (part, receiver) = (self.received_part(stream)?, self.receiver_of(stream)?);
        let span = stream.kind.channel()?.span(receiver.window?.tuning.centre);
        let missing = [Band { high: part.low, ..span }, Band { low: part.high, ..span }];
        let missing = Vec::from_iter(missing.into_iter().filter(|band| band.low < band.high));
        Some(match missing.len() {
            0 => return None,
            1 => format!("{} is missing, and only {part} is received", missing[0]),
            _ => format!("{} are missing, and only {part} is received", list(missing, "and")),
        })
    }

    /// Whether a placed channel that is being opened or tuned would get a part from some receiver.
    pub(super) fn has_part_for(&self, stream: &Stream) -> bool {
        stream.takes_part && self.candidates().iter().any(|candidate| offer(candidate, stream).is_some())
    }
}

/// The part that a receiver has for a stream, unless the stream may not come there.
fn offer(candidate: &Candidate, stream: &Stream) -> Option<Band> {
    let params = stream.window()?;
    let is_of_family = stream.is_placed
        || stream.tuner.as_ref().is_some_and(|tuner| tuner.failover.allows(candidate.family));
    let is_open = is_of_family
        && candidate.is_available()
        && !(candidate.is_drained || candidate.is_tuned_for_probe)
        && (!candidate.is_standby || candidate.stands_in_for.is_some());
    let part = overlap(candidate, params)?;
    let is_allowed = candidate.bands.iter().any(|band| band.intersection(part).is_some());
    ((is_open && is_allowed) || (stream.device == Some(candidate.serial) && !candidate.is_lost))
        .then_some(part)
}

fn overlap(candidate: &Candidate, params: ChannelParams) -> Option<Band> {
    params.overlap(candidate.window.tuning.centre, candidate.window.tuning.rate)
}

/// The receiver with the best part of a stream's window, if that is not its own.
fn better_receiver(candidates: &[Candidate], stream: &Stream) -> Option<Serial> {
    let (params, own) = (stream.window()?, candidates.iter().find(|own| Some(own.serial) == stream.device)?);
    // In a moment the stream may have its own receiver back.
    if own.was_just_retuned || own.is_tuned_for_probe || own.is_kept_for_controller {
        return None;
    }
    let was_whole = params.fits(own.window.tuning.centre, own.window.tuning.rate);
    let offers = candidates.iter().filter_map(|candidate| {
        let part = offer(candidate, stream)?;
        let misses_centre = !params.centre.is_some_and(|centre| part.contains(centre));
        let is_reserved = candidate.is_standby || candidate.is_drained;
        let width = Reverse(part.high.hz() - part.low.hz());
        let rank = (misses_centre, candidate.grade, is_reserved, width, candidate.serial != own.serial);
        // A lost receiver that had all of the window is more use to wait for than the window's edge.
        (!(was_whole && misses_centre)).then_some((rank, candidate.serial))
    });
    offers.min().map(|(_, serial)| serial).filter(|&best| best != own.serial)
}
