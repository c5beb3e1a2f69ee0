//! Whether each beacon is heard or lost, going by all receivers together.

use std::time::Duration;

use airspyd_model::{Band, BeaconStatus, BootTime, Reception};

use super::{Health, SignalId, Situation, UNHEARD_LIMIT, hearing::unheard_since, probes::OPINION_INTERVAL};

/// A second opinion stands until the next has had time to come.
const OPINION_LIFETIME: Duration = OPINION_INTERVAL.saturating_add(Duration::from_secs(5));

#[derive(Default)]
pub struct Verdict {
    is_lost: bool,
    /// When and how a probe last heard the beacon, if no receiver in use hears it.
    opinion: Option<(BootTime, Reception)>,
}

impl Health {
    pub(super) fn signals_of(&self, beacon: usize) -> impl Iterator<Item = SignalId> {
        (0..self.signals.len()).filter(move |&id| self.signals[id].beacon == beacon)
    }

    /// The best of the present readings of a beacon, and whether that counts as heard.
    fn best_reception(&self, beacon: usize) -> Option<(Reception, bool)> {
        let receptions = self.records.iter().flat_map(|(&serial, record)| {
            self.signals_of(beacon).filter_map(move |id| {
                let track = record.hearing.track(id)?;
                let (frequency, levels) = (self.signals[id].frequency, track.levels);
                Some((Reception::new(serial, frequency, levels.snr_db(), levels.offset_hz), track.is_heard))
            })
        });
        receptions.max_by(|(a, _), (b, _)| a.snr_db.total_cmp(&b.snr_db))
    }

    pub(super) fn judge_beacons(&mut self, now: BootTime, situations: &[Situation]) {
        for beacon in 0..self.beacons.len() {
            let signals = || self.signals_of(beacon);
            let users = || self.in_use(situations);
            let is_judged =
                users().any(|(situation, _)| signals().any(|id| situation.covers(&self.signals[id])));
            let tracks =
                || users().flat_map(|(_, record)| signals().filter_map(|id| record.hearing.track(id)));
            let is_heard_in_use = tracks().any(|track| track.is_heard);
            let is_overdue = unheard_since(tracks()).is_some_and(|since| now.since(since) >= UNHEARD_LIMIT);
            let is_being_asked =
                self.records.values().any(|record| signals().any(|id| record.schedule.is_being_asked(id)));
            let heard = self.best_reception(beacon).filter(|&(_, is_heard)| is_heard);

            let verdict = &mut self.beacons[beacon].1;
            let opinion = heard.map(|(reception, _)| (now, reception)).or(verdict.opinion);
            verdict.opinion =
                opinion.filter(|&(at, _)| is_judged && !is_heard_in_use && now.since(at) < OPINION_LIFETIME);
            let is_unheard = is_judged && heard.is_none() && verdict.opinion.is_none();
            verdict.is_lost = is_unheard && (verdict.is_lost || (is_overdue && !is_being_asked));
        }
    }

    pub fn beacons(&self) -> Vec<BeaconStatus> {
        let status = |(index, (beacon, verdict)): (usize, &(_, Verdict))| {
            let present = self.best_reception(index);
            let heard = present.filter(|&(_, is_heard)| is_heard).map(|(reception, _)| reception);
            let heard = heard.or(verdict.opinion.map(|(_, reception)| reception));
            let best = heard.or(present.map(|(reception, _)| reception));
            BeaconStatus::new(Clone::clone(beacon), heard.is_some(), verdict.is_lost, best)
        };
        self.beacons.iter().enumerate().map(status).collect()
    }

    /// The names of the lost beacons that lie within `window`.
    pub fn lost_beacons(&self, window: Band) -> Vec<String> {
        let lost = self
            .beacons
            .iter()
            .filter(|(beacon, verdict)| verdict.is_lost && beacon.bands().any(|band| window.covers(band)));
        lost.map(|(beacon, _)| beacon.name.clone()).collect()
    }
}
