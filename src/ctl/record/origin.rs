//! Which receiver a stream comes from, and how that is set.

use std::{io, sync::Arc, thread};

use parking_lot::Mutex;
use serde_json::{Map, Value as Json};

use crate::{
    client::{
        Error,
        blocking::{Client, Tuner},
        watch::{Change, Watcher},
    },
    ctl::json,
    model::{Frequency, Key, Serial},
};

/// Each block tells the first two exactly, and the others do not touch the samples.
const LEFT_OUT: [Key; 4] = [Key::Frequency, Key::SampleRate, Key::KeepRunning, Key::Bands];

#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub serial: Serial,
    /// The receiver in words.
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
pub struct Follower {
    client: Client,
    tuner: Tuner,
    /// What was looked up last, until it is taken. Locked during a look-up, which keeps them in order.
    news: Arc<Mutex<Option<Origin>>>,
}

impl Follower {
    pub fn start(client: &Client, tuner: &Tuner) -> io::Result<Self> {
        let follower = Self { client: client.clone(), tuner: tuner.clone(), news: Arc::default() };
        let own = follower.clone();
        thread::Builder::new().spawn(move || {
            let Ok(mut watcher) = own.client.run(Watcher::new) else { return };
            loop {
                match own.client.run(async |_| watcher.next().await) {
                    Change::Device(Some(old), new) if old.settings().eq(new.settings()) => {}
                    Change::Device(..) => own.refresh(),
                    _ => {}
                }
            }
        })?;
        Ok(follower)
    }

    /// Asks the daemon now. If that has just gone, the gap that follows brings another try.
    fn refresh(&self) {
        let mut news = self.news.lock();
        *news = Origin::look_up(&self.client, &self.tuner).ok().or(news.take());
    }

    /// The origin as it is now, which takes a round trip.
    pub fn fresh(&self) -> Option<Origin> {
        self.refresh();
        self.news.lock().take()
    }

    /// The origin, if it has been looked up since the last call. Never waits.
    pub fn news(&self) -> Option<Origin> {
        self.news.try_lock()?.take()
    }
}
