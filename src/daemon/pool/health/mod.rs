//! Whether a receiver is sound, and which test comes next. No clock, device or bus is in here.
//!
//! Faults and beacon readings go into a [`Record`] for each receiver. Given each receiver's [`Situation`],
//! [`Health::judge`] turns those into [`Impairments`], and [`Health::plan_probes`] says which unused receivers
//! are to listen for a moment: to test a standby, or for a second opinion on a beacon.

mod beacons;
mod crystal;
mod faults;
mod hearing;
mod impairments;
mod probes;

use std::{collections::BTreeMap, time::Duration};

use airspyd_dsp::ChannelLevels;
use airspyd_model::{Band, Beacon, BootTime, Frequency, Serial, TunerFrequency};

use self::{beacons::Verdict, crystal::Crystal, faults::Faults, hearing::Hearing, probes::Schedule};
pub use self::{
    faults::Flakiness,
    impairments::{Deafness, Grade, Impairments},
};

/// A receiver that misses its beacons for so long is deaf, if another hears them. If none does, they are lost.
const UNHEARD_LIMIT: Duration = Duration::from_secs(3);
/// A deaf receiver is sound again once it has heard a beacon for so long.
const RECOVERY: Duration = Duration::from_secs(30);
/// A receiver that only just misses its beacons is not called deaf so soon after a verdict or a move. Otherwise a
/// signal that hovers at the threshold would send channels back and forth.
const HOVER_PAUSE: Duration = Duration::from_secs(60);

/// One of the frequencies of a beacon.
struct Signal {
    /// The beacon's index.
    beacon: usize,
    frequency: Frequency,
    band: Band,
    min_snr_db: f64,
}

/// An index into the list of signals.
type SignalId = usize;

/// What a receiver is doing and could do, as far as its health goes.
#[derive(Clone, Debug)]
pub struct Situation {
    pub serial: Serial,
    /// What it covers as it is tuned, once it has been seen.
    pub window: Option<Band>,
    /// What it covers on its home, if it has one.
    pub home: Option<Band>,
    /// Where a probe may tune it. That is nowhere unless it is a spare.
    pub reach: Vec<Band>,
    pub is_standby: bool,
    pub is_delivering: bool,
    /// Whether it would stream without a probe.
    pub is_wanted: bool,
    /// Whether it is available, and a probe would disturb nobody.
    pub is_free: bool,
    /// Whether it is an available standby that stands in for nobody. Programs that use it give way to a second opinion.
    pub can_be_borrowed: bool,
    /// Its setting `ppm`.
    pub ppm: f64,
}

impl Situation {
    fn covers(&self, signal: &Signal) -> bool {
        self.window.is_some_and(|window| window.covers(signal.band))
    }

    /// Whether a probe can have the receiver listen to the signal.
    fn can_listen_to(&self, signal: &Signal) -> bool {
        self.reach.iter().any(|band| band.contains(signal.frequency))
            || (self.reach.is_empty() && self.covers(signal))
    }
}

/// One measurement of the beacons that a receiver covers.
#[derive(Clone, Debug)]
pub struct BeaconReadings {
    /// The receiver's settings at the time, without which an offset says nothing of its crystal.
    pub ppm: f64,
    pub centre: TunerFrequency,
    pub levels: Vec<(Band, ChannelLevels)>,
}

/// All that is known of one receiver's health.
#[derive(Default)]
struct Record {
    impairments: Impairments,
    faults: Faults,
    hearing: Hearing,
    crystal: Crystal,
    schedule: Schedule,
    /// Since when the receiver has delivered samples with no impairment.
    sound_since: Option<BootTime>,
}

#[derive(Default)]
pub struct Health {
    beacons: Vec<(Beacon, Verdict)>,
    signals: Vec<Signal>,
    records: BTreeMap<Serial, Record>,
    /// Until when a receiver that only just misses its beacons is given the benefit of the doubt.
    hover_pause_ends: BootTime,
}

impl Health {
    /// Goes on from what an earlier run of the daemon knew.
    pub fn restore(saved: impl Iterator<Item = (Serial, Impairments)>) -> Self {
        let records =
            saved.map(|(serial, impairments)| (serial, Record { impairments, ..Record::default() }));
        Self { records: records.collect(), ..Self::default() }
    }

    pub fn set_beacons(&mut self, beacons: Vec<Beacon>) {
        if self.beacons.iter().map(|(beacon, _)| beacon).eq(&beacons) {
            return;
        }
        self.signals.clear();
        for (index, beacon) in beacons.iter().enumerate() {
            self.signals.extend(beacon.frequencies.iter().zip(beacon.bands()).map(|(&frequency, band)| {
                Signal { beacon: index, frequency, band, min_snr_db: beacon.min_snr_db }
            }));
        }
        self.beacons = beacons.into_iter().map(|beacon| (beacon, Verdict::default())).collect();
        for record in self.records.values_mut() {
            (record.hearing, record.crystal, record.schedule) = Default::default();
        }
    }

    fn record(&mut self, serial: Serial) -> &mut Record {
        self.records.entry(serial).or_default()
    }

    /// Notes a stall, a failed transfer or an unplug.
    pub fn note_incident(&mut self, serial: Serial, now: BootTime) {
        let Record { faults, impairments, sound_since, .. } = self.record(serial);
        faults.note_incident(now, &mut impairments.flaky);
        *sound_since = None;
    }

    pub fn note_shortfall(&mut self, serial: Serial, now: BootTime, is_short: bool) {
        let Record { faults, impairments, .. } = self.record(serial);
        faults.note_shortfall(now, is_short, &mut impairments.flaky);
    }

    /// Notes that channels have left a receiver for the sake of its health, or have come back to it.
    pub fn note_move(&mut self, now: BootTime) {
        self.hover_pause_ends = now + HOVER_PAUSE;
        // Their new receiver may need an opinion of its own.
        self.records.values_mut().for_each(|record| record.schedule.forget_opinions());
    }

    /// An administrator has restarted the receiver, and so vouches for its cable.
    pub fn forget_faults(&mut self, serial: Serial) {
        let record = self.record(serial);
        (record.faults, record.impairments.flaky) = Default::default();
    }

    /// The receiver has been dropped from the pool.
    pub fn forget(&mut self, serial: Serial) {
        self.records.remove(&serial);
    }

    pub fn take_readings(&mut self, serial: Serial, now: BootTime, readings: &BeaconReadings) {
        let record = self.records.entry(serial).or_default();
        for (id, signal) in self.signals.iter().enumerate() {
            let Some(&(_, levels)) = readings.levels.iter().find(|(band, _)| *band == signal.band) else {
                continue;
            };
            let is_heard = levels.snr_db() >= signal.min_snr_db;
            record.hearing.add(id, now, levels, is_heard);
            if let Some(offset_hz) = levels.offset_hz.filter(|_| is_heard) {
                record.crystal.add(signal.frequency, readings.ppm + readings.centre.ppm_for(offset_hz));
            }
        }
    }

    /// Brings every receiver's impairments up to date.
    pub fn judge(&mut self, now: BootTime, situations: &[Situation]) {
        for situation in situations {
            let is_measured = |id: SignalId| situation.is_delivering && situation.covers(&self.signals[id]);
            self.records.entry(situation.serial).or_default().hearing.retain(now, is_measured);
        }
        for situation in situations {
            self.judge_deafness(now, situation);
        }
        for situation in situations {
            let has_beacons = self.signals.iter().any(|signal| {
                situation.window.is_none()
                    || situation.covers(signal)
                    || situation.can_listen_to(signal)
                    || situation.home.is_some_and(|home| home.covers(signal.band))
            });
            let Record { impairments, faults, hearing, crystal, sound_since, .. } =
                self.record(situation.serial);
            faults.expire(now, &mut impairments.flaky);
            crystal.judge(situation.ppm, &mut impairments.off_frequency);
            if hearing.heard_for() >= RECOVERY {
                impairments.deaf = None;
            }
            // Without a beacon to listen for, a receiver could never show that it has recovered.
            if !has_beacons {
                (impairments.deaf, impairments.off_frequency, *crystal) = Default::default();
            }
            let is_sound = situation.is_delivering && impairments.is_empty();
            *sound_since = is_sound.then(|| sound_since.unwrap_or(now));
        }
    }

    fn judge_deafness(&mut self, now: BootTime, situation: &Situation) {
        let suspect = &self.records[&situation.serial];
        if suspect.hearing.unheard_since().is_none_or(|since| now.since(since) < UNHEARD_LIMIT) {
            return;
        }
        let testimonies = self.records.iter().filter_map(|(&serial, witness)| {
            Some((
                witness.impairments.grade(),
                serial,
                suspect.hearing.missed_while_heard_by(&witness.hearing)?,
            ))
        });
        let Some((witness_grade, witness, id)) = testimonies.min() else { return };
        let is_news = suspect.impairments.grade() != Grade::Deaf || witness_grade == Grade::Deaf;
        let is_marginal =
            suspect.hearing.levels().any(|(id, levels)| levels.snr_db() >= self.signals[id].min_snr_db / 2.0);
        let Signal { beacon, frequency, .. } = self.signals[id];
        let beacon = self.beacons[beacon].0.name.clone();
        self.record(situation.serial).schedule.fail_test(now);
        if !is_news || (is_marginal && now < self.hover_pause_ends) {
            return;
        }
        self.note_move(now);
        self.record(situation.serial).impairments.deaf =
            Some(Deafness { beacon, frequency, witness, is_recovering: false });
        if let Some(deafness) = &mut self.record(witness).impairments.deaf {
            deafness.is_recovering = true;
        }
    }

    pub fn impairments(&self, serial: Serial) -> Impairments {
        self.records.get(&serial).map(|record| record.impairments.clone()).unwrap_or_default()
    }

    pub fn sound_since(&self, serial: Serial) -> Option<BootTime> {
        self.records.get(&serial)?.sound_since
    }

    /// Since when a deaf receiver has heard nothing, unless it hears a beacon again.
    pub fn deaf_since(&self, serial: Serial) -> Option<BootTime> {
        self.records.get(&serial).filter(|record| record.impairments.deaf.is_some())?.hearing.unheard_since()
    }

    /// The setting `ppm` that a receiver's beacons call for, and the frequency that it heard last.
    pub fn crystal(&self, serial: Serial) -> Option<(f64, Frequency)> {
        self.records.get(&serial)?.crystal.estimate()
    }

    /// The beacons' bands that lie within `window`, each once.
    pub fn bands_within(&self, window: Band) -> Vec<Band> {
        let mut bands =
            Vec::from_iter(self.signals.iter().map(|signal| signal.band).filter(|&band| window.covers(band)));
        bands.sort_by_key(|band| (band.low, band.high));
        bands.dedup();
        bands
    }

    /// Whether a verdict on this receiver is near, so that it should be measured more often.
    pub fn is_urgent(&self, serial: Serial, now: BootTime) -> bool {
        self.records.get(&serial).is_some_and(|record| {
            let is_missing =
                record.hearing.unheard_since().is_some_and(|since| now.since(since) <= UNHEARD_LIMIT);
            is_missing || record.schedule.is_probing()
        })
    }

    /// The moments at which time alone may change something. Readings bring their own.
    pub fn deadlines(&self) -> impl Iterator<Item = BootTime> {
        self.records
            .values()
            .flat_map(|record| record.faults.deadline().into_iter().chain(record.schedule.deadline()))
    }
}
