//! [`Shared`] is what a receiver's threads share with the control loop. It outlives those threads.

use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;

use super::{
    continuity::{Continuity, GapCounts, Retune},
    heartbeat::Heartbeat,
    meter::Meter,
    ring_output::RingOutput,
};
use crate::driver::Tuned;

#[derive(Default)]
pub struct Shared {
    pub outputs: Mutex<Outputs>,
    pub gaps: GapCounts,
    /// Set when the daemon stops, so that no start goes on waiting for its first samples.
    pub abandons_starts: AtomicBool,
    /// Set by the USB thread when a transfer is long overdue, until the next one comes or a new stream starts.
    pub is_overdue: AtomicBool,
    pub runner_heartbeat: Heartbeat,
    pub usb_heartbeat: Heartbeat,
    pub dsp_heartbeat: Heartbeat,
}

/// What the DSP thread keeps locked while it delivers a transfer.
#[derive(Default)]
pub struct Outputs {
    /// The full-rate rings, one for each encoding in use.
    pub rings: Vec<RingOutput>,
    pub continuity: Continuity,
    pub meter: Meter,
    pub retune: Option<Retune>,
    /// The tuning that the decoder is to take over when the retune reaches the samples.
    pub tuning: Option<Tuned>,
}
