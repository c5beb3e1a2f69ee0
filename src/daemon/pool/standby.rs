//! Standbys: whom they stand in for, what becomes of programs that use them by name, and who covers whom.
//!
//! A stream that a standby has taken over is *displaced*, and remembers the receiver that it came from. Only
//! displaced streams have a claim to a standby's tuning.

use airspyd_model::{ChannelParams, Refusal, Serial, State, StreamId};

use super::{
    Action, Decision, Origin, Pool, Receiver, Stream,
    health::Grade,
    placement::{self, Availability, Candidate, Demand, Rule},
    stream::LOWEST_RATE,
};

impl Pool {
    /// Makes a guest of the program that controls a standby by name, as the standby is needed.
    pub(super) fn requisition(&mut self, serial: Serial) {
        let receiver = &self.receivers[&serial];
        let controller = receiver.persistent.controller.and_then(|id| self.streams.get(&id));
        if !receiver.is_standby() || controller.is_some_and(|stream| stream.displaced_from.is_some()) {
            return;
        }
        if let Some(holder) = &receiver.persistent.lock {
            let text = format!("{holder} loses control of it, as the standby is needed");
            self.actions.push(Action::Log(Decision::notable(serial, Origin::Station, text)));
            self.end_lock(serial);
        }
    }

    /// The receiver that a stream belongs on. One that only waits outside a receiver's band belongs nowhere.
    pub(super) fn origin_of(&self, stream: &Stream) -> Option<Serial> {
        stream.displaced_from.or(stream.device.filter(|_| self.is_in_band(stream)))
    }

    /// Keeps each stream's `displaced_from` and each standby's `stands_in_for` true to the other.
    pub(super) fn update_standbys(&mut self) {
        let can_return_to = |serial: &Serial| {
            self.receivers
                .get(serial)
                .is_some_and(|original| original.home.is_some() && !original.is_ignored())
        };
        for stream in self.streams.values_mut() {
            let standby =
                stream.device.and_then(|serial| self.receivers.get(&serial)).filter(|own| own.is_standby());
            // A tuner comes straight back to the standby after a stop, or a restart of the daemon.
            let named = stream
                .tuner
                .as_ref()
                .and_then(|tuner| tuner.named)
                .filter(|&named| Some(named) != stream.device);
            let presumed = || standby?.persistent.stands_in_for.filter(|_| named.is_some()).or(named);
            stream.displaced_from =
                standby.and(stream.displaced_from.or_else(presumed)).filter(can_return_to);
        }
        for standby in self.receivers.values_mut().filter(|receiver| receiver.is_standby()) {
            let own = self.streams.values().filter(|stream| !stream.is_passive);
            let originals = Vec::from_iter(own.filter_map(|stream| stream.displaced_onto(standby.serial)));
            // Between two calls, a standby stands in for as long as the pool holds its tuning.
            let lingers = originals.is_empty() && standby.hold_ends_at.is_some();
            let present =
                standby.persistent.stands_in_for.filter(|present| lingers || originals.contains(present));
            standby.persistent.stands_in_for = present.or(originals.first().copied());
        }
    }

    /// Whether a standby that stands in for `original` could serve a stream that is worse off than its own would
    /// be at home.
    pub(super) fn is_needed_elsewhere(&self, standby: Serial, original: &Receiver) -> bool {
        let is_worse_off = |stream: &Stream| {
            let Some(own) =
                self.receiver_of(stream).filter(|own| ![standby, original.serial].contains(&own.serial))
            else {
                return false;
            };
            let would_swap = own.worst_alternative().is_some_and(|worst| original.grade() <= worst);
            stream.can_move()
                && !stream.is_passive
                && stream.relocation.is_none()
                && (own.is_lost(self.now) || would_swap)
        };
        let needy = Vec::from_iter(self.streams.iter().filter(|(_, stream)| is_worse_off(stream)));
        if needy.is_empty() {
            return false;
        }
        let mut candidates = self.candidates();
        candidates.retain(|candidate| candidate.serial != standby);
        candidates.push(Candidate { stands_in_for: None, ..self.candidate(&self.receivers[&standby]) });
        needy.into_iter().any(|(&id, _)| self.alternative_for(id, &candidates) == Some(standby))
    }

    /// The receiver to which a stream would move, if it had to leave its own.
    fn alternative_for(&self, id: StreamId, candidates: &[Candidate]) -> Option<Serial> {
        match self.streams[&id].placed_channel() {
            Some(params) => {
                let demand = Demand { is_leaving: true, ..self.demand_of(id, params) };
                placement::plan(candidates, &demand)
                    .filter(|plan| plan.rule != Rule::Wait)
                    .map(|plan| plan.receiver)
            }
            None => {
                self.alternative_for_tuner(id, candidates, Grade::Deaf).map(|assignment| assignment.receiver)
            }
        }
    }

    /// The receivers that could each take over all that this one serves, if it were lost now. For a receiver
    /// that serves nothing, they could take a channel at the centre of its home.
    pub fn cover_for(&self, serial: Serial) -> Result<Vec<Serial>, Refusal> {
        let receiver = self.receiver(serial)?;
        let is_own =
            |stream: &Stream| stream.device == Some(serial) && stream.can_move() && self.is_listener(stream);
        let own = Vec::from_iter(self.streams.iter().filter(|(_, stream)| is_own(stream)));
        let mut channels = Vec::from_iter(own.iter().filter_map(|(_, stream)| stream.placed_channel()));
        if own.is_empty() {
            let centre = receiver.home.or(receiver.window).map(|window| window.tuning.centre);
            channels.push(ChannelParams { centre, rate: LOWEST_RATE, bandwidth: None });
        }
        let (mut lost, mut others): (Vec<_>, Vec<_>) =
            self.candidates().into_iter().partition(|one| one.serial == serial);
        let lost = Candidate {
            availability: Availability::Unavailable(State::Absent),
            is_lost: true,
            ..lost.remove(0)
        };
        others.retain(|other| {
            let pair = [lost.clone(), other.clone()];
            let takes_channels = channels.first().is_none_or(|&first| {
                let demand = Demand {
                    from: Some(serial),
                    origin: Some(serial),
                    is_stranded: true,
                    worst: Grade::Flaky,
                    companions: channels.clone(),
                    may_exceed_rate: own.iter().all(|(_, stream)| stream.may_exceed_rate()),
                    ..Demand::new(first, false)
                };
                let plan = placement::plan(&pair, &demand).filter(|plan| plan.rule != Rule::Wait);
                let tuned = plan.and_then(|plan| plan.tuned(&pair));
                tuned.is_some_and(|tuned| {
                    channels.iter().all(|&channel| {
                        tuned.allows(channel) && tuned.window.covers_or_is_centred_on(channel)
                    })
                })
            });
            let mut tuners = own.iter().filter(|(_, stream)| !stream.is_placed);
            takes_channels
                && tuners.all(|&(&id, _)| self.alternative_for_tuner(id, &pair, Grade::Flaky).is_some())
        });
        Ok(others.into_iter().map(|other| other.serial).collect())
    }
}
