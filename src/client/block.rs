//! What reading a stream yields.

use std::{
    fmt,
    time::{Duration, SystemTime},
};

use airspyd_model::{BootTime, Format, Frequency, Gap, GapCause, SampleRate};
use airspyd_ring::BlockInfo;
use num_complex::{Complex, Complex32};

/// The next thing that happened on a stream.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Samples that follow on from the last block, or from the gap just reported.
    Samples(Block<'a>),
    /// Samples are missing here. The block after them has already come.
    Gap(Gap),
    /// Nothing is coming for now. When samples come again, a gap says how many are missing.
    Paused(GapCause),
}

/// About 5 ms of samples, or with a latency up to 50 ms. They are this reader's own copy, which nothing overwrites.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub(super) info: BlockInfo,
    pub(super) format: Format,
    /// Aligned for any format.
    pub(super) bytes: &'a [u8],
}

impl<'a> Block<'a> {
    /// The samples as they would be written to a file.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The samples, if the format is `cf32`.
    pub fn cf32(&self) -> Option<&'a [Complex32]> {
        self.cast(Format::Cf32)
    }

    /// The samples, if the format is `cs16`.
    pub fn cs16(&self) -> Option<&'a [Complex<i16>]> {
        self.cast(Format::Cs16)
    }

    /// The samples, if the format is `cu8`.
    pub fn cu8(&self) -> Option<&'a [Complex<u8>]> {
        self.cast(Format::Cu8)
    }

    /// The ADC's codes, if the format is `raw`.
    pub fn raw(&self) -> Option<&'a [u16]> {
        self.cast(Format::Raw)
    }

    /// How many samples there are.
    pub fn sample_count(&self) -> usize {
        self.info.samples
    }

    /// The number of the first sample. From block to block it rises by the samples delivered plus
    /// those reported missing, across restarts of the daemon too. It need not start at zero.
    pub fn index(&self) -> u64 {
        self.info.index
    }

    /// When the first sample was taken.
    pub fn time(&self) -> BootTime {
        self.info.stamp.time
    }

    /// When the first sample was taken, by the wall clock.
    pub fn utc(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH
            + Duration::from_nanos(self.time().shifted(self.info.stamp.utc_offset).as_nanos())
    }

    /// The centre frequency.
    pub fn frequency(&self) -> Frequency {
        self.info.stamp.frequency
    }

    /// How many of its first samples may be from before the receiver was tuned to that frequency.
    /// Always zero in a channel, which leaves such samples out.
    pub fn unsettled_samples(&self) -> usize {
        self.info.stamp.unsettled as usize
    }

    /// Samples a second; for `raw`, twice the receiver's IQ rate.
    pub fn sample_rate(&self) -> SampleRate {
        self.info.stamp.rate
    }

    /// The receiver's epoch.
    pub fn epoch(&self) -> u64 {
        self.info.stamp.epoch
    }

    fn cast<T: bytemuck::Pod>(&self, format: Format) -> Option<&'a [T]> {
        bytemuck::try_cast_slice(self.bytes).ok().filter(|_| self.format == format)
    }
}

impl fmt::Debug for Block<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let BlockInfo { samples, index, stamp, .. } = self.info;
        write!(f, "{samples} {} samples from {index}, {stamp:?}", self.format)
    }
}
