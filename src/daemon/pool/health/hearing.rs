//! A receiver's [`Hearing`] has a [`Track`] for each beacon's frequency that it is measuring.

use std::{collections::BTreeMap, time::Duration};

use airspyd_dsp::ChannelLevels;
use airspyd_model::BootTime;

use super::SignalId;

/// A reading says nothing of the present once it is so old.
const STALE: Duration = Duration::from_secs(2);
/// Receivers are measured at different moments. So one has to miss a signal for this long while another hears
/// it, or a transmitter that has just come back would make the later one look deaf.
const OVERLAP: Duration = Duration::from_millis(750);
/// A receiver still counts as hearing through a break this short, as when a control channel rotates.
const TOLERATED_BREAK: Duration = Duration::from_millis(1250);

#[derive(Clone, Copy)]
pub struct Track {
    /// The times of the first reading and the latest.
    pub first: BootTime,
    pub latest: BootTime,
    pub levels: ChannelLevels,
    pub is_heard: bool,
    /// Since when every reading has agreed with the latest.
    pub since: BootTime,
}

#[derive(Default)]
pub struct Hearing {
    tracks: BTreeMap<SignalId, Track>,
    /// The first and the latest reading of a run in which it has heard some signal.
    heard: Option<(BootTime, BootTime)>,
}

impl Hearing {
    pub fn add(&mut self, id: SignalId, now: BootTime, levels: ChannelLevels, is_heard: bool) {
        let earlier = self.tracks.get(&id);
        let first = earlier.map_or(now, |track| track.first);
        let since = earlier.filter(|track| track.is_heard == is_heard).map_or(now, |track| track.since);
        self.tracks.insert(id, Track { first, latest: now, levels, is_heard, since });
        if is_heard {
            self.heard = Some((self.heard.map_or(now, |(first, _)| first), now));
        }
    }

    /// Forgets the signals that are no longer measured.
    pub fn retain(&mut self, now: BootTime, is_measured: impl Fn(SignalId) -> bool) {
        self.tracks.retain(|&id, track| is_measured(id) && now.since(track.latest) < STALE);
        let is_broken_off = |&mut (_, latest): &mut (_, BootTime)| {
            self.tracks.values().all(|track| !track.is_heard)
                && (self.tracks.is_empty() || now.since(latest) > TOLERATED_BREAK)
        };
        self.heard.take_if(is_broken_off);
    }

    pub fn track(&self, id: SignalId) -> Option<&Track> {
        self.tracks.get(&id)
    }

    pub fn hears(&self, id: SignalId) -> bool {
        self.track(id).is_some_and(|track| track.is_heard)
    }

    /// The latest reading of each signal.
    pub fn levels(&self) -> impl Iterator<Item = (SignalId, ChannelLevels)> {
        self.tracks.iter().map(|(&id, track)| (id, track.levels))
    }

    pub fn heard_for(&self) -> Duration {
        self.heard.map_or(Duration::ZERO, |(first, latest)| latest.since(first))
    }

    /// Since when it has missed every signal that it measures.
    pub fn unheard_since(&self) -> Option<BootTime> {
        unheard_since(self.tracks.values())
    }

    /// A signal that this receiver misses, though `witness` hears it at the same time.
    pub fn missed_while_heard_by(&self, witness: &Self) -> Option<SignalId> {
        let is_proven = |&(&id, own): &(&SignalId, &Track)| {
            witness.track(id).is_some_and(|other| {
                let overlap = own.latest.min(other.latest).since(own.since.max(other.since));
                !own.is_heard && other.is_heard && overlap >= OVERLAP
            })
        };
        self.tracks.iter().find(is_proven).map(|(&id, _)| id)
    }
}

/// Since when all of `tracks` have been missed, if there are any and all are.
pub fn unheard_since<'a>(tracks: impl Iterator<Item = &'a Track>) -> Option<BootTime> {
    let mut since = None;
    for track in tracks {
        if track.is_heard {
            return None;
        }
        since = since.max(Some(track.since));
    }
    since
}
