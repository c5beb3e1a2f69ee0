//! The sample threads get the time through [`Time`], so that tests can run them on a simulated clock.

use std::time::Duration;

use airspyd_model::BootTime;
use rustix::time::{ClockId, clock_gettime};

pub trait Time {
    fn now(&self) -> BootTime;

    /// The CPU time of the calling thread. Reading it takes a system call.
    fn cpu_time(&self) -> Duration;
}

#[derive(Clone, Copy)]
pub struct RealTime;

impl Time for RealTime {
    fn now(&self) -> BootTime {
        BootTime::now()
    }

    fn cpu_time(&self) -> Duration {
        clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
    }
}
