//! [`Statistics`] are a receiver's running figures.

use std::collections::BTreeMap;

use super::GapCause;

/// Figures that change too often to be properties. Counts run from the start of the daemon.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// IQ samples a second over the last three seconds, by this machine's clock.
    pub measured_rate: Option<f64>,
    /// The share of the nominal rate that is missing, once that is beyond doubt; otherwise zero.
    /// It is the only sign of samples lost inside the receiver.
    pub shortfall: f64,
    /// The power of the whole band over the last quarter of a second.
    pub level_dbfs: Option<f64>,
    /// The share of ADC samples that clipped in the last quarter of a second.
    pub clipping: f64,
    /// ADC samples that clipped.
    pub clipped_samples: u64,
    /// IQ samples received.
    pub samples: u64,
    /// IQ samples missing in the receiver's own gaps.
    pub lost_samples: u64,
    /// Gaps by cause. One of the receiver counts once, however many streams had it. Each channel adds
    /// its own overloads, as they begin, and its retunes and failovers.
    pub gaps: BTreeMap<GapCause, u64>,
    /// The CPU time that its channels take, in cores.
    pub channel_load: f64,
    /// How many of its channels are paused for want of CPU time.
    pub paused_channels: u64,
    /// How often it came back after being unplugged.
    pub replugs: u64,
}
