//! Which receiver is plugged in where.
//!
//! The [`Monitor`] waits for udev and yields a [`Sighting`] for each change. `libudev` turns udev's
//! devices into plain data, and `tracker` keeps the list and catches up when events were lost.

mod libudev;
mod tracker;

use std::{io, time::Duration};

use tokio::time::{Instant, sleep_until};

use airspyd_runtime::Watched;
use libudev::Libudev;
pub use tracker::Sighting;
use tracker::Tracker;

/// How often sysfs is searched while a receiver is awaited. Events can be lost without a trace, as
/// when udevd restarts, and in a container none may come at all.
const RESCAN_INTERVAL: Duration = Duration::from_secs(3);

/// Watches udev. It is not `Send`, as libudev is not.
pub struct Monitor {
    udev: Watched<Libudev>,
    tracker: Tracker,
    last_rescan: Instant,
}

impl Monitor {
    /// Starts listening before it enumerates, so that no change between the two steps is missed.
    pub fn new() -> io::Result<Self> {
        let udev = Watched::new(Libudev::listen()?)?;
        let mut tracker = Tracker::default();
        tracker.rescan(udev.get())?;
        Ok(Self { udev, tracker, last_rescan: Instant::now() })
    }

    /// Catches up with sysfs, whatever events were lost.
    pub fn rescan(&mut self) {
        self.last_rescan = Instant::now();
        // If the scan fails, the list of receivers stays as it was.
        let _ = self.tracker.rescan(self.udev.get());
    }

    /// The next sighting, if one is already queued.
    pub fn pending(&mut self) -> Option<Sighting> {
        self.tracker.next_sighting()
    }

    /// The next sighting. It polls only if a receiver `is_awaited`. Cancel safe.
    pub async fn next(&mut self, is_awaited: bool) -> io::Result<Sighting> {
        loop {
            if let Some(sighting) = self.pending() {
                return Ok(sighting);
            }
            tokio::select! {
                ready = self.udev.ready() => {
                    let mut ready = ready?;
                    if !self.tracker.take_event(self.udev.get())? {
                        ready.clear_ready();
                    }
                    continue;
                }
                () = sleep_until(self.last_rescan + RESCAN_INTERVAL), if is_awaited => {}
            }
            self.rescan();
        }
    }
}
