//! The [`Store`] keeps what outlives a restart of the service but not a reboot, in `state.json`
//! under `$RUNTIME_DIRECTORY`.

use std::{
    env, fs, io,
    path::{Path, PathBuf},
};

use airspyd_model::{BootTime, printable};

use super::{config::Configuration, state_file::Saved};
use crate::pool::Pool;

/// Stream numbers are reserved so many at a time, so that opening a stream seldom writes the file.
const STREAMS_AT_A_TIME: u64 = 1000;

pub struct Store {
    path: Option<PathBuf>,
    saved: Saved,
    is_written: bool,
    failing: bool,
}

impl Store {
    pub fn open(bus_id: String) -> Self {
        let path = runtime_file("state.json");
        let mut saved = path.as_deref().map(read).unwrap_or_default();
        if saved.bus_id != bus_id {
            for receiver in saved.receivers.values_mut() {
                (receiver.lock, receiver.controller) = (None, None);
            }
        }
        saved.bus_id = bus_id;
        // The first save writes the file in any case, which may have been of an earlier version.
        Self { path, saved, is_written: false, failing: false }
    }

    pub fn saved(&self) -> &Saved {
        &self.saved
    }

    /// Writes the file if anything has changed. It is in memory, so this takes microseconds.
    pub fn save(&mut self, pool: &Pool, Configuration { profiles, beacons }: &Configuration) {
        let Some(path) = &self.path else { return };
        let states = || pool.receivers().iter().map(|(serial, receiver)| (serial, receiver.persistent()));
        if self.is_written
            && pool.last_stream() <= self.saved.streams_reserved
            && states().eq(&self.saved.receivers)
            && self.saved.profiles.as_ref() == Some(profiles)
            && self.saved.beacons == *beacons
        {
            return;
        }
        self.saved.receivers = states().map(|(&serial, state)| (serial, state.clone())).collect();
        self.saved.streams_reserved = pool.last_stream().next_multiple_of(STREAMS_AT_A_TIME);
        self.saved.profiles = Some(profiles.clone());
        self.saved.beacons.clone_from(beacons);
        let outcome = write(path, &self.saved);
        if let (Err(error), false) = (&outcome, self.failing) {
            tracing::warn!("cannot write {path:?}: {error}; run-time settings will not survive a restart");
        }
        (self.is_written, self.failing) = (outcome.is_ok(), outcome.is_err());
    }
}

/// The path of a file that is to outlive a restart, if there is a folder for such files.
pub fn runtime_file(name: &str) -> Option<PathBuf> {
    let directories = env::var_os("RUNTIME_DIRECTORY").filter(|list| !list.is_empty())?;
    Some(env::split_paths(&directories).next()?.join(name))
}

/// A file that cannot be used is set aside, so that nothing in it is lost to the next save.
fn read(path: &Path) -> Saved {
    let now = BootTime::now();
    let flaw = match fs::read(path).map(|json| Saved::parse(&json, now)) {
        Ok(Ok(saved)) => return saved,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Saved::default(),
        Ok(Err(unreadable)) => unreadable.to_string(),
        Err(error) => error.to_string(),
    };
    let aside = path.with_extension("json.rejected");
    let fate = match fs::rename(path, &aside) {
        Ok(()) => format!("it is set aside as {aside:?}"),
        Err(error) => format!("it could not be set aside ({error})"),
    };
    tracing::warn!(
        "cannot read {path:?}: {}; {fate}, and the run-time settings start afresh",
        printable(&flaw)
    );
    Saved::after_unknown_run(now)
}

/// Atomically, so that a kill leaves either the old file or the new.
fn write(path: &Path, saved: &Saved) -> io::Result<()> {
    let draft = path.with_extension("new");
    fs::write(&draft, serde_json::to_vec_pretty(saved)?)?;
    fs::rename(draft, path)
}
