//! Which receiver a stream comes from, and how that is set.

use std::{io, sync::Arc, thread};

use airspyd_client::{
    Change, Error,
    blocking::{Client, Tuner},
};
use airspyd_model::{Frequency, Key, Serial};
use airspyd_report::json;
use parking_lot::Mutex;
use serde_json::{Map, Value as Json};

/// Each block carries its own frequency and rate, and `keep-running` and `bands` do not affect the samples.
const LEFT_OUT: [Key; 4] = [Key::Frequency, Key::SampleRate, Key::KeepRunning, Key::Bands];

#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub serial: Serial,
    /// Its model, serial and firmware.
    pub hardware: String,
    pub bandwidth: Frequency,
    pub settings: Map<String, Json>,
}

impl Origin {
    fn look_up(client: &Client, tuner: &Tuner) -> Result<Self, Error> {
        let stream = tuner.info()?;
        let device = client.device(&stream.device.unambiguous())?;
        let mut settings = json::settings(&device).as_object().cloned().unwrap_or_default();
        settings.retain(|name, _| LEFT_OUT.iter().all(|key| key.name() != name));
        let hardware = format!("{}, serial {}, firmware {}", device.model, device.serial, device.firmware);
        Ok(Self { serial: device.serial, hardware, bandwidth: stream.bandwidth, settings })
    }
}

/// Keeps the origin up to date from a thread of its own, so that samples do not wait for the bus.
#[derive(Clone)]
pub struct OriginWatcher {
    client: Client,
    tuner: Tuner,
    /// What was looked up last, until it is taken. Locked during a look-up, which keeps them in order.
    latest: Arc<Mutex<Option<Origin>>>,
}

impl OriginWatcher {
    pub fn start(client: &Client, tuner: &Tuner) -> io::Result<Self> {
        let origin_watcher = Self { client: client.clone(), tuner: tuner.clone(), latest: Arc::default() };
        let own = origin_watcher.clone();
        thread::Builder::new().spawn(move || {
            let Ok(mut watcher) = own.client.watch() else { return };
            while let Ok(change) = watcher.read() {
                match change {
                    Change::Device { old: Some(old), new } if old.settings().eq(new.settings()) => {}
                    Change::Device { .. } => own.refresh(),
                    _ => {}
                }
            }
        })?;
        Ok(origin_watcher)
    }

    /// Asks the daemon now. If the daemon has just gone, the gap that follows causes another look-up.
    fn refresh(&self) {
        let mut latest = self.latest.lock();
        *latest = Origin::look_up(&self.client, &self.tuner).ok().or(latest.take());
    }

    /// The origin as it is now, which takes a round trip.
    pub fn look_up_now(&self) -> Option<Origin> {
        self.refresh();
        self.latest.lock().take()
    }

    /// The origin, if it has been looked up since the last call. Never waits.
    pub fn take_update(&self) -> Option<Origin> {
        self.latest.try_lock()?.take()
    }
}
