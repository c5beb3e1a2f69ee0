//! A [`Heartbeat`] shows the watchdog that a thread is making progress.

use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use airspyd_model::BootTime;

/// When a thread last made progress, or zero while it has nothing to do.
#[derive(Default)]
pub struct Heartbeat(AtomicU64);

impl Heartbeat {
    pub fn beat(&self) {
        self.0.store(BootTime::now().as_nanos(), Ordering::Relaxed);
    }

    pub fn rest(&self) {
        self.0.store(0, Ordering::Relaxed);
    }

    /// Whether the thread is resting, or made progress within `limit`.
    pub fn responds(&self, limit: Duration) -> bool {
        let last = self.0.load(Ordering::Relaxed);
        last == 0 || BootTime::now().since(BootTime::from_nanos(last)) <= limit
    }
}
