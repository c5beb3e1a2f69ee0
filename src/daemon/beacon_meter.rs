//! A [`BeaconMeter`] measures one receiver's beacons, on a thread of its own and when the control loop asks.

use std::{io, sync::mpsc, thread, time::Duration};

use airspyd_model::{BootTime, Serial};
use airspyd_ring::Reader;

use crate::{
    pool::{BeaconReadings, BeaconWatch},
    stream::{ChannelMeter, Effort},
};

/// Dropping the meter ends its thread.
pub struct BeaconMeter {
    requests: mpsc::SyncSender<(Reader, BeaconWatch)>,
    last_asked: BootTime,
    interval: Duration,
}

impl BeaconMeter {
    pub fn spawn(serial: Serial, report: impl Fn(BeaconReadings) + Send + 'static) -> io::Result<Self> {
        let (requests, queue) = mpsc::sync_channel::<(Reader, BeaconWatch)>(1);
        thread::Builder::new().name(format!("beacon-{:08X}", serial.get() as u32)).spawn(move || {
            let mut meter = ChannelMeter::default();
            for (history, BeaconWatch { bands, usable, ppm, centre, .. }) in queue {
                if let Some(levels) = meter.measure(&history, &bands, usable, Effort::BEACONS) {
                    let levels =
                        bands.into_iter().zip(levels).filter_map(|(band, levels)| Some((band, levels?)));
                    report(BeaconReadings { ppm, centre, levels: levels.collect() });
                }
            }
        })?;
        Ok(Self { requests, last_asked: BootTime::default(), interval: Duration::ZERO })
    }

    /// Asks for a reading if one is due. A thread that is still busy with an earlier one misses it.
    pub fn read(&mut self, now: BootTime, history: Reader, watch: BeaconWatch) {
        self.interval = watch.interval();
        if now >= self.deadline() {
            self.last_asked = now;
            let _ = self.requests.try_send((history, watch));
        }
    }

    pub fn deadline(&self) -> BootTime {
        self.last_asked + self.interval
    }
}
