//! Moves streams off a receiver that still serves them: one that is silent, impaired or drained, or a standby
//! whose original is back.
//!
//! Such a move makes before it breaks. The new receiver is tuned and started while the stream has a
//! [`Relocation`], and the stream follows once that receiver has a history to go on from.

use std::{borrow::Cow, cmp::Reverse, collections::BTreeSet, time::Duration};

use airspyd_model::{BootTime, ChannelParams, Role, Serial, StreamId};

use super::{
    Action, Pool, Receiver, Stream,
    health::Grade,
    placement::{self, Assignment, Availability, Candidate, Demand, PlacedChannel, Rule, Window},
};

/// A standby's streams go home once their receiver has been sound for so long.
const HOMECOMING_DELAY: Duration = Duration::from_secs(30);

/// Why a stream should move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Motive {
    /// It is on a standby without having been displaced.
    Reserved,
    /// Its original has been sound for long enough.
    Homecoming,
    /// Its original is back, and its standby is needed elsewhere.
    HurriedHomecoming,
    /// Its receiver is impaired or drained, and any other up to this grade is better.
    Evacuation(Grade),
    /// Its receiver has fallen silent, but may well recover before another could be started.
    Silence,
}

impl Motive {
    /// The worst receiver that is worth the move.
    fn worst(self) -> Grade {
        match self {
            Self::Reserved | Self::Homecoming => Grade::OffFrequency,
            Self::HurriedHomecoming | Self::Silence => Grade::Flaky,
            Self::Evacuation(worst) => worst,
        }
    }
}

/// A move that waits for its receiver.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Relocation {
    pub to: Serial,
    /// The receiver that `to` stands in for, if `to` is a standby.
    pub original: Option<Serial>,
    pub motive: Motive,
    /// Whether the stream is a tuner that is to control its new receiver.
    takes_control: bool,
}

/// Streams that should move, and the receivers among which they were to find a place.
#[derive(Default, PartialEq)]
pub struct Search {
    candidates: Vec<Candidate>,
    movers: Vec<Mover>,
}

#[derive(Clone, Copy, PartialEq)]
struct Mover {
    id: StreamId,
    motive: Motive,
    window: Option<ChannelParams>,
    role: Option<Role>,
}

impl Pool {
    /// The standbys that have to be freed in a hurry, each with the original to which streams can return.
    fn hurried_standbys(&self) -> BTreeSet<(Serial, Serial)> {
        let mut pairs = BTreeSet::new();
        pairs.extend(self.streams.values().filter_map(|stream| stream.device.zip(stream.displaced_from)));
        pairs.retain(|&(standby, original)| {
            let Some(original) = self.receivers.get(&original) else { return false };
            let is_back =
                original.is_available(self.now) && !original.is_drained() && original.grade() <= Grade::Flaky;
            is_back && self.is_needed_elsewhere(standby, original)
        });
        pairs
    }

    /// Why a stream should move, the most pressing reason first. A stream that gets no samples has none: it is
    /// stranded, and moves without waiting.
    fn motives(
        &self,
        stream: &Stream,
        hurried: &BTreeSet<(Serial, Serial)>,
    ) -> impl Iterator<Item = Motive> + use<> {
        let is_waiting = stream.tuner.as_ref().is_some_and(|tuner| self.is_waiting(tuner));
        let own =
            self.receiver_of(stream).filter(|own| stream.can_move() && !is_waiting && !own.is_lost(self.now));
        let motives = own.map(|own| {
            let homecoming = match stream.displaced_from {
                Some(original) if hurried.contains(&(own.serial, original)) => {
                    Some(Motive::HurriedHomecoming)
                }
                Some(original) => {
                    self.homecoming_at(original).filter(|&at| at <= self.now).map(|_| Motive::Homecoming)
                }
                None => (own.is_standby() && stream.is_placed).then_some(Motive::Reserved),
            };
            [
                own.is_silent().then_some(Motive::Silence),
                own.worst_alternative().map(Motive::Evacuation),
                homecoming,
            ]
        });
        let motives =
            motives.filter(|motives| motives.iter().any(Option::is_some) && self.is_in_band(stream));
        motives.into_iter().flatten().flatten()
    }

    fn homecoming_at(&self, original: Serial) -> Option<BootTime> {
        let since = self
            .health
            .sound_since(original)
            .filter(|_| self.receivers.get(&original).is_some_and(|it| !it.is_drained()))?;
        Some(since + HOMECOMING_DELAY)
    }

    pub(super) fn relocation_deadlines(&self) -> impl Iterator<Item = BootTime> {
        self.streams.values().flat_map(|stream| {
            let warm_at = stream.destination().and_then(|serial| self.receivers.get(&serial)?.warm_at());
            warm_at.into_iter().chain(stream.displaced_from.and_then(|original| self.homecoming_at(original)))
        })
    }

    /// The receivers that streams may come to at any moment, and that have to keep a history for them.
    pub fn likely_destinations(&self) -> BTreeSet<Serial> {
        let (mut sources, mut destinations) = (BTreeSet::new(), BTreeSet::new());
        for stream in self.streams.values().filter(|stream| stream.can_move()) {
            sources.extend(stream.device);
            destinations.extend(stream.destination());
        }
        let band = |serial: &Serial| Some(self.receivers.get(serial)?.window?.band());
        let overlaps_source = |serial: &&Serial| {
            let overlaps =
                |source| band(source).zip(band(serial)).and_then(|(a, b)| a.intersection(b)).is_some();
            self.receivers[serial].lifecycle.is_streaming()
                && sources.iter().filter(|source| source != serial).any(overlaps)
        };
        destinations.extend(self.receivers.keys().filter(overlaps_source));
        destinations
    }

    /// Gives up the moves whose receiver will no longer do, and those of streams that cannot wait.
    pub(super) fn cancel_relocations(&mut self) {
        let stands = |stream: &Stream, Relocation { to, motive, .. }| {
            let is_suitable = |receiver: &Receiver| {
                let is_clean = |(window, params): (Window, _)| window.covers_or_is_centred_on(params);
                receiver.serves(stream)
                    && receiver.window.zip(stream.placed_channel()).is_none_or(is_clean)
                    && receiver.is_available(self.now)
                    && !receiver.is_drained()
                    && receiver.grade() <= motive.worst()
            };
            !self.is_stranded(stream) && self.receivers.get(&to).is_some_and(is_suitable)
        };
        let void =
            self.streams.iter().filter(|(_, stream)| stream.relocation.is_some_and(|it| !stands(stream, it)));
        for id in Vec::from_iter(void.map(|(&id, _)| id)) {
            self.streams.entry(id).and_modify(|stream| stream.relocation = None);
        }
    }

    /// Completes the moves that are ready, or else begins those that can be made. Returns whether it did either.
    pub(super) fn relocate(&mut self) -> bool {
        self.complete_relocations() || self.begin_relocations()
    }

    fn complete_relocations(&mut self) -> bool {
        let is_ready = |Relocation { to, motive, .. }| {
            motive == Motive::Silence || self.receivers[&to].warm_at().is_some_and(|at| at <= self.now)
        };
        let ready = self
            .streams
            .iter()
            .filter_map(|(&id, stream)| Some((id, stream.relocation.filter(|&it| is_ready(it))?)));
        let ready = Vec::from_iter(ready);
        self.actions.extend(self.describe_relocations(&ready).into_iter().map(Action::Log));
        for &(id, Relocation { to, original, motive, takes_control }) in &ready {
            if motive != Motive::Silence {
                self.health.note_move(self.now);
            }
            match self.streams[&id].is_placed {
                true => self.move_stream(id, to, original),
                false => self.move_tuner(id, to, original, takes_control),
            }
        }
        !ready.is_empty()
    }

    fn begin_relocations(&mut self) -> bool {
        let (hurried, mut movers) = (self.hurried_standbys(), Vec::new());
        for (&id, stream) in self.streams.iter().filter(|(_, stream)| stream.relocation.is_none()) {
            let mover = |motive| Mover { id, motive, window: stream.window(), role: self.role(id, stream) };
            movers.extend(self.motives(stream, &hurried).map(mover));
        }
        // A controller goes ahead of the streams that share its receiver, so that they do not take its place.
        movers.sort_by_key(|mover| {
            (Reverse(mover.motive), mover.role != Some(Role::Controller), mover.role.is_none())
        });
        let survey = |pool: &Self| {
            let mut candidates = pool.candidates();
            for candidate in &mut candidates {
                candidate.is_drained |= hurried.iter().any(|&(standby, _)| standby == candidate.serial);
            }
            candidates
        };
        let mut search =
            Search { candidates: if movers.is_empty() { Vec::new() } else { survey(self) }, movers };
        if search == self.unrelocated {
            return false;
        }
        self.recalled_for_moves.clear();
        let mut has_begun = false;
        for (index, mover) in search.movers.iter().enumerate() {
            let stream = &self.streams[&mover.id];
            if stream.relocation.is_some() {
                continue;
            }
            let mut offered = Cow::from(&search.candidates);
            if mover.motive == Motive::Silence {
                offered.to_mut().retain(|one| {
                    one.availability == Availability::Streaming || stream.device == Some(one.serial)
                });
            }
            let is_passive = stream.is_passive;
            let prepared = match stream.is_placed {
                true => self.prepare_for_channel(mover, &offered, &search.movers[index + 1..]),
                false => self.prepare_for_tuner(mover, &offered),
            };
            let Some((relocation, is_simple)) = prepared else { continue };
            self.streams.entry(mover.id).and_modify(|stream| stream.relocation = Some(relocation));
            has_begun = true;
            let target = search.candidates.iter_mut().find(|one| one.serial == relocation.to);
            match target.zip(mover.window).filter(|_| is_simple) {
                Some(_) if is_passive => {}
                Some((target, params)) => target.add_channel(PlacedChannel { id: mover.id, params }),
                None => search.candidates = survey(self),
            }
        }
        self.unrelocated = if has_begun { Search::default() } else { search };
        has_begun
    }

    /// Finds a channel its next receiver, and tunes that. The flag says that no receiver had to be changed.
    fn prepare_for_channel(
        &mut self,
        mover: &Mover,
        candidates: &[Candidate],
        later: &[Mover],
    ) -> Option<(Relocation, bool)> {
        let Mover { id, motive, window, .. } = *mover;
        let mut demand = Demand { is_leaving: true, worst: motive.worst(), ..self.demand_of(id, window?) };
        let mut plan = placement::plan(candidates, &demand).filter(|plan| plan.rule != Rule::Wait)?;
        if plan.tuning.is_some() {
            if motive == Motive::Silence {
                return None;
            }
            demand.companions =
                later.iter().filter(|other| other.role.is_none()).filter_map(|other| other.window).collect();
            plan = placement::plan(candidates, &demand).unwrap_or(plan);
        }
        if !self.prepare(&plan) {
            self.recalled_for_moves.extend(plan.moves.map(|moves| moves.home));
            return None;
        }
        let relocation =
            Relocation { to: plan.receiver, original: plan.stands_in_for, motive, takes_control: false };
        Some((relocation, plan.tuning.is_none()))
    }

    /// Like [`prepare_for_channel`](Self::prepare_for_channel), for a tuner.
    fn prepare_for_tuner(
        &mut self,
        &Mover { id, motive, .. }: &Mover,
        candidates: &[Candidate],
    ) -> Option<(Relocation, bool)> {
        let assignment = self.alternative_for_tuner(id, candidates, motive.worst())?;
        if assignment.needs_tuning && (motive == Motive::Silence || !self.hold_for_tuner(id, assignment)) {
            return None;
        }
        let Assignment { receiver, takes_control, original, .. } = assignment;
        Some((Relocation { to: receiver, original, motive, takes_control }, false))
    }
}
