//! What outlives a restart of the service but not a reboot, kept under `$RUNTIME_DIRECTORY`.

use std::{
    collections::BTreeMap,
    env, fs, io,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::config::Profiles;
use crate::{
    model::Serial,
    pool::{PersistentState, Pool},
};

/// An upgrade restarts the service, so a later version reads this: add only fields with defaults.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Saved {
    /// The bus on which the names of lock holders mean something.
    bus_id: String,
    pub receivers: BTreeMap<Serial, PersistentState>,
    /// The last configuration that was valid.
    pub profiles: Option<Profiles>,
}

pub struct Store {
    path: Option<PathBuf>,
    saved: Saved,
    failing: bool,
}

impl Store {
    pub fn open(bus_id: String) -> Self {
        let directory = env::var_os("RUNTIME_DIRECTORY").filter(|list| !list.is_empty());
        let path = directory
            .and_then(|list| env::split_paths(&list).next())
            .map(|directory| directory.join("state.json"));
        let mut saved = path.as_deref().map(read).unwrap_or_default();
        if saved.bus_id != bus_id {
            saved.receivers.values_mut().for_each(|memory| memory.lock = None);
        }
        Self { path, saved: Saved { bus_id, ..saved }, failing: false }
    }

    pub fn saved(&self) -> &Saved {
        &self.saved
    }

    /// Writes the file if anything has changed. It is in memory, so this takes microseconds.
    pub fn save(&mut self, pool: &Pool, profiles: &Profiles) {
        let Some(path) = &self.path else { return };
        let memories = || pool.receivers().iter().map(|(serial, receiver)| (serial, receiver.persistent()));
        if !self.failing
            && memories().eq(&self.saved.receivers)
            && self.saved.profiles.as_ref() == Some(profiles)
        {
            return;
        }
        self.saved.receivers = memories().map(|(&serial, memory)| (serial, memory.clone())).collect();
        self.saved.profiles = Some(profiles.clone());
        let outcome = write(path, &self.saved);
        if let (Err(error), false) = (&outcome, self.failing) {
            tracing::warn!("cannot write {path:?}: {error}; run-time settings will not survive a restart");
        }
        self.failing = outcome.is_err();
    }
}

fn read(path: &Path) -> Saved {
    match fs::read(path).and_then(|json| Ok(serde_json::from_slice(&json)?)) {
        Ok(saved) => return saved,
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => tracing::warn!("cannot read {path:?}: {error}; starting without the run-time settings"),
    }
    Saved::default()
}

/// Atomically, so that a kill leaves either the old file or the new.
fn write(path: &Path, saved: &Saved) -> io::Result<()> {
    let draft = path.with_extension("new");
    fs::write(&draft, serde_json::to_vec_pretty(saved)?)?;
    fs::rename(draft, path)
}
