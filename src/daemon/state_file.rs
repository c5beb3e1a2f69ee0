//! The format of `state.json`: [`Saved`] as it is written now, and the way from each earlier version.

use std::collections::BTreeMap;

use airspyd_model::{Beacon, BootTime, Capabilities, Choices, Layers, Serial};
use serde::{Deserialize, Serialize};

use super::config::{Configuration, Profiles};
use crate::pool::{Caller, PersistentState};

/// Raise it when an earlier daemon could misread the file. A new field with a default needs none.
const VERSION: u64 = 2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Saved {
    version: u64,
    /// The bus on which the names of lock holders mean something.
    pub bus_id: String,
    /// No stream has had a higher number since boot.
    pub streams_reserved: u64,
    pub receivers: BTreeMap<Serial, PersistentState>,
    /// The last configuration that was valid.
    pub profiles: Option<Profiles>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub beacons: Vec<Beacon>,
}

impl Default for Saved {
    fn default() -> Self {
        Self {
            version: VERSION,
            bus_id: String::new(),
            streams_reserved: 0,
            receivers: BTreeMap::new(),
            profiles: None,
            beacons: Vec::new(),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    #[error("it is damaged ({0})")]
    Damaged(#[from] serde_json::Error),
    #[error("it has format version {0}, and this airspyd reads up to {VERSION}")]
    UnknownVersion(u64),
}

impl Saved {
    /// For when an earlier run has left no record of its streams. None opens a stream in a millisecond
    /// for long, so its numbers are all below the milliseconds since boot.
    pub fn after_unknown_run(now: BootTime) -> Self {
        Self { streams_reserved: now.as_nanos() / 1_000_000, ..Self::default() }
    }

    pub fn configuration(&self) -> Option<Configuration> {
        Some(Configuration { profiles: self.profiles.clone()?, beacons: self.beacons.clone() })
    }

    pub fn parse(json: &[u8], now: BootTime) -> Result<Self, Unreadable> {
        // As a map, since serde would take a list for a struct too.
        let fields: serde_json::Map<String, serde_json::Value> = serde_json::from_slice(json)?;
        let version = fields.get("version").cloned().map(serde_json::from_value).transpose()?;
        let saved = match version.unwrap_or(1) {
            1 => serde_json::from_value::<Version1>(fields.into())?.migrate(now),
            VERSION => serde_json::from_value(fields.into())?,
            other => return Err(Unreadable::UnknownVersion(other)),
        };
        saved.check()?;
        Ok(saved)
    }

    /// Refuses what no daemon wrote, and what the rest of this one takes for granted.
    fn check(&self) -> Result<(), serde_json::Error> {
        const HIGHEST_COUNT: u64 = 1 << 62;
        let flaw = if self.streams_reserved > HIGHEST_COUNT
            || self.receivers.values().any(|state| state.epoch > HIGHEST_COUNT)
        {
            "a counter is out of range"
        } else if self
            .receivers
            .values()
            .flat_map(|state| &state.capabilities)
            .any(|known| known.mode(known.default_mode.rate).is_none())
        {
            "a receiver lacks its default rate"
        } else {
            return Ok(());
        };
        Err(serde::de::Error::custom(flaw))
    }
}

/// The first format, which had no version field.
#[derive(Deserialize)]
struct Version1 {
    #[serde(default)]
    bus_id: String,
    #[serde(default)]
    receivers: BTreeMap<Serial, Receiver1>,
    #[serde(default)]
    profiles: Option<Profiles>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Receiver1 {
    capabilities: Option<Capabilities>,
    configured: Choices,
    changes: Choices,
    epoch: u64,
    released: bool,
    lock: Option<String>,
}

impl Version1 {
    fn migrate(self, now: BootTime) -> Saved {
        let receivers = self.receivers.into_iter().map(|(serial, old)| {
            let state = PersistentState {
                capabilities: old.capabilities,
                layers: Layers::from_changes(old.configured, old.changes),
                epoch: old.epoch,
                released: old.released,
                lock: old.lock.map(|name| Caller { name, ..Caller::default() }),
                ..PersistentState::default()
            };
            (serial, state)
        });
        Saved {
            bus_id: self.bus_id,
            receivers: receivers.collect(),
            profiles: self.profiles,
            ..Saved::after_unknown_run(now)
        }
    }
}
