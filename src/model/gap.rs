//! A [`Gap`] is a break in a stream, and its [`GapCause`] says why samples are missing.

use derive_more::Display;

/// Why samples are missing.
#[derive(Clone, Copy, Debug, Display, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[display("{}", self.name().replace('-', " "))]
#[non_exhaustive]
pub enum GapCause {
    /// The receiver was unplugged.
    Unplug = 1,
    /// The receiver fell silent, a transfer failed, or the machine slept.
    Stall = 2,
    /// The daemon could not keep up.
    Overload = 3,
    /// This reader could not keep up.
    SlowReader = 4,
    /// The receiver's sample rate was changed.
    RateChange = 5,
    /// The receiver was tuned away from the channel.
    OutOfBand = 6,
    /// The channel moved to another receiver.
    Failover = 7,
    /// The receiver or the daemon was restarted.
    Restart = 8,
    /// The receiver was released, held by another program, or could not be opened.
    Unavailable = 9,
    /// The receiver or the channel was retuned, and what straddled that was left out.
    Retune = 10,
    /// A cause from a later version of the daemon.
    Unknown = 255,
}

impl GapCause {
    #[doc(hidden)]
    pub const KNOWN: [Self; 10] = {
        use GapCause::*;
        [Unplug, Stall, Overload, SlowReader, RateChange, OutOfBand, Failover, Restart, Unavailable, Retune]
    };

    /// The name used in statistics and JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Unplug => "unplug",
            Self::Stall => "stall",
            Self::Overload => "overload",
            Self::SlowReader => "slow-reader",
            Self::RateChange => "rate-change",
            Self::OutOfBand => "out-of-band",
            Self::Failover => "failover",
            Self::Restart => "restart",
            Self::Unavailable => "unavailable",
            Self::Retune => "retune",
            Self::Unknown => "unknown",
        }
    }

    /// The cause with this number in a ring, where zero is none.
    #[doc(hidden)]
    pub fn numbered(number: u64) -> Option<Self> {
        let known = Self::KNOWN.into_iter().find(|&cause| cause as u64 == number);
        (number != 0).then(|| known.unwrap_or(Self::Unknown))
    }
}

/// Samples that are missing just before the next block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gap {
    /// Why they are missing.
    pub cause: GapCause,
    /// How many, at the rate of the next block. The index skips by just so many.
    pub samples: u64,
    /// Whether they were counted, rather than estimated from the clock.
    pub exact: bool,
}

#[doc(hidden)]
impl Gap {
    pub const fn new(cause: GapCause, samples: u64, exact: bool) -> Self {
        Self { cause, samples, exact }
    }

    pub const fn with_samples(self, samples: u64) -> Self {
        Self { samples, ..self }
    }
}
