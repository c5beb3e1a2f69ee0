//! The one owner of what runs for each receiver. [`Receivers`] has [`ReceiverParts`] for just those
//! receivers that the pool knows; dropping the parts ends their threads and frees their rings.

use std::{collections::BTreeMap, io};

use airspyd_model::Serial;

use super::{beacon_meter::BeaconMeter, event_log::EventLog};
use crate::{
    pool::Pool,
    stream::{OutputsBySerial, ReceiverOutputs, Runner},
};

pub struct ReceiverParts {
    pub outputs: ReceiverOutputs,
    /// Started with the first job, so that a receiver which is only configured has no thread.
    pub runner: Option<Runner>,
    /// There is one only while the receiver streams and covers a beacon.
    pub beacon_meter: Option<BeaconMeter>,
    pub log: EventLog,
}

pub struct Receivers(BTreeMap<Serial, ReceiverParts>);

impl Receivers {
    /// For a pool that has just been restored from an earlier run.
    pub fn resuming(pool: &Pool) -> Self {
        let mut receivers = Self(BTreeMap::new());
        receivers.add_missing(pool, true);
        receivers
    }

    /// Adds and removes parts to match the pool.
    pub fn follow(&mut self, pool: &Pool) {
        self.0.retain(|serial, _| pool.receivers().contains_key(serial));
        self.add_missing(pool, false);
    }

    fn add_missing(&mut self, pool: &Pool, is_resumed: bool) {
        for (&serial, receiver) in pool.receivers() {
            self.0.entry(serial).or_insert_with(|| ReceiverParts {
                outputs: ReceiverOutputs::new(serial, receiver.highest_rate()),
                runner: None,
                beacon_meter: None,
                log: EventLog::new(serial, is_resumed),
            });
        }
    }

    pub fn get(&mut self, serial: Serial) -> io::Result<&mut ReceiverParts> {
        self.0.get_mut(&serial).ok_or_else(|| io::Error::other(format!("there is no receiver {serial}")))
    }

    pub fn find(&self, serial: Serial) -> Option<&ReceiverParts> {
        self.0.get(&serial)
    }

    pub fn iter(&self) -> impl Iterator<Item = &ReceiverParts> {
        self.0.values()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Serial, &mut ReceiverParts)> {
        self.0.iter_mut().map(|(&serial, parts)| (serial, parts))
    }
}

impl OutputsBySerial for Receivers {
    fn outputs(&mut self, serial: Serial) -> io::Result<&mut ReceiverOutputs> {
        Ok(&mut self.get(serial)?.outputs)
    }
}
