//! [`Statistics`] are a receiver's running figures, and [`ChannelStatistics`] are a channel's.

use std::{collections::BTreeMap, time::Duration};

use super::{Frequency, GapCause};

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
    /// How long those gaps lasted in all, whatever the rate was at each.
    pub lost_time: Duration,
    /// Gaps by cause. One of the receiver counts once, however many streams had it. Each channel adds
    /// its own overloads, as they begin, and its retunes and failovers.
    pub gaps: BTreeMap<GapCause, u64>,
    /// The CPU time that its channels take, in cores.
    pub channel_load: f64,
    /// How many of its channels are paused for want of CPU time.
    pub paused_channels: u64,
    /// How often it came back after being unplugged.
    pub replugs: u64,
    /// The value of the setting `ppm` that its beacons call for, once it has heard one for a moment.
    pub beacon_ppm: Option<f64>,
    /// The beacon's frequency that last went into that.
    pub beacon_frequency: Option<Frequency>,
}

impl Statistics {
    /// Fewer clipped samples than this share come from an occasional spark or pager burst.
    #[doc(hidden)]
    pub const TOLERABLE_CLIPPING: f64 = 1e-4;
}

/// What a channel has carried in about the last 200 ms. A channel that gets no samples has only its counts.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ChannelStatistics {
    /// The power within its bandwidth.
    pub level_dbfs: Option<f64>,
    /// The power that this bandwidth would have at the noise floor nearby.
    pub noise_dbfs: Option<f64>,
    /// The difference between the two, which is about 0 on an empty channel.
    pub snr_db: Option<f64>,
    /// How far the signal's centre lies above the channel's. A signal below 10 dB has none.
    pub offset_hz: Option<f64>,
    /// Its gaps since it was opened, apart from those of a reader that is too slow.
    pub gaps: u64,
    /// The samples missing in those gaps, at its own rate.
    pub lost_samples: u64,
}
