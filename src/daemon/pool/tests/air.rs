//! What the mock receivers hear, measured as often as the daemon measures beacons.

use airspyd_dsp::ChannelLevels;
use airspyd_model::{Band, Choices, Key};

use super::*;

/// The SNR of a transmitter on a sound antenna.
pub const STRONG: f64 = 30.0;
/// An antenna that has failed.
pub const DEAD: f64 = -60.0;

#[derive(Default)]
pub struct Air {
    /// Each transmitter's SNR on a sound antenna.
    transmitters: BTreeMap<Frequency, f64>,
    /// Makes each reading up to so many dB too high or too low.
    pub scatter: Option<(fastrand::Rng, f64)>,
    last_readings: BTreeMap<Serial, BootTime>,
}

impl Air {
    fn levels(&mut self, band: Band, hardware: &Hardware, settings: &Settings) -> ChannelLevels {
        let sent = self.transmitters.iter().find(|(frequency, _)| band.contains(**frequency));
        let error = self.scatter.as_mut().map_or(0.0, |(random, most)| *most * (2.0 * random.f64() - 1.0));
        let snr = sent.map_or(0.0, |(_, snr)| snr + hardware.antenna_db).max(0.0) + error;
        let offset_hz =
            (settings.real(Key::Ppm) - hardware.crystal_ppm) * 1e-6 * settings.frequency().hz() as f64;
        ChannelLevels {
            level_dbfs: snr - 90.0,
            noise_dbfs: -90.0,
            offset_hz: (snr >= 10.0).then_some(offset_hz),
        }
    }
}

fn kilohertz(kilohertz: u64) -> Frequency {
    Frequency::from_hz(1000 * kilohertz)
}

impl World {
    /// Gives the file a beacon for each list of frequencies, and puts each on the air at its first.
    pub fn configure_beacons(&mut self, beacons: &[&[u64]]) {
        self.air.transmitters = beacons.iter().map(|all| (kilohertz(all[0]), STRONG)).collect();
        let beacon = |all: &&[u64]| Beacon::new(all[0], all.iter().copied().map(kilohertz).collect());
        self.tell(Event::Beacons(beacons.iter().map(beacon).collect()));
    }

    pub fn configure_file(&mut self, sections: &[(Serial, &str)]) {
        let section =
            |&(serial, text)| (serial, Profile { choices: Choices::of(text), ..Profile::default() });
        self.tell(Event::Configured(sections.iter().map(section).collect()));
        self.settle();
    }

    pub fn transmit(&mut self, frequency: u64, snr_db: f64) {
        self.air.transmitters.insert(kilohertz(frequency), snr_db);
    }

    fn reading_due(&self, receiver: &Receiver) -> Option<(BootTime, BeaconWatch)> {
        let watch = self.pool.beacon_watch(receiver)?;
        let last = self.air.last_readings.get(&receiver.serial).copied().unwrap_or_default();
        Some((last + watch.interval(), watch))
    }

    pub fn next_reading(&self) -> Option<BootTime> {
        let due = self.pool.receivers.values().filter_map(|receiver| self.reading_due(receiver));
        due.map(|(at, _)| at.max(self.now)).min()
    }

    pub fn take_readings(&mut self) {
        for serial in Vec::from_iter(self.pool.receivers.keys().copied()) {
            let due = self.pool.receivers.get(&serial).and_then(|receiver| self.reading_due(receiver));
            let Some((_, BeaconWatch { bands, ppm, centre, .. })) = due.filter(|(at, _)| *at <= self.now)
            else {
                continue;
            };
            self.air.last_readings.insert(serial, self.now);
            let hardware = &self.hardware[&serial];
            let Some(settings) = &hardware.running else { continue };
            let levels =
                bands.into_iter().map(|band| (band, self.air.levels(band, hardware, settings))).collect();
            self.tell(Event::BeaconsRead(serial, BeaconReadings { ppm, centre, levels }));
        }
    }
}
