//! [`PauseAllowance`]: how a driver tells the USB thread that a silence is no stall.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use airspyd_model::BootTime;

/// Until when the receiver may send nothing, because of a request that is known to pause it.
/// Clones share that time.
#[derive(Clone, Default)]
pub struct PauseAllowance(Arc<AtomicU64>);

impl PauseAllowance {
    /// Allows silence for `duration` from now. Call it before the request that causes the silence.
    pub(super) fn extend(&self, duration: Duration) {
        self.0.fetch_max((BootTime::now() + duration).as_nanos(), Ordering::Relaxed);
    }

    /// Whether the receiver may still be silent at `time`. Real-time safe.
    pub fn covers(&self, time: BootTime) -> bool {
        time.as_nanos() < self.0.load(Ordering::Relaxed)
    }
}
