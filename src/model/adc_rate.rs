//! [`AdcRate`], and the one place that knows how an ADC's rate relates to the IQ rate.

use super::{Format, SampleRate};

/// An R2 or Mini makes one IQ sample of so many real ones.
const CODES_PER_IQ_SAMPLE: u32 = 2;

/// Real samples per second at an R2's or Mini's ADC. A [`SampleRate`] in settings is the IQ rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AdcRate {
    iq_rate: SampleRate,
}

impl AdcRate {
    /// The ADC rate that gives this IQ rate.
    pub const fn of(iq_rate: SampleRate) -> Self {
        Self { iq_rate }
    }

    /// Real samples per second.
    pub const fn get(self) -> u32 {
        self.iq_rate.get().saturating_mul(CODES_PER_IQ_SAMPLE)
    }
}

impl Format {
    /// How many samples of this format last as long as one IQ sample.
    pub const fn samples_per_iq_sample(self) -> u32 {
        if matches!(self, Self::Raw) { CODES_PER_IQ_SAMPLE } else { 1 }
    }

    /// The rate at which samples of this format come from a receiver at `iq_rate`.
    pub const fn rate_at(self, iq_rate: SampleRate) -> SampleRate {
        if matches!(self, Self::Raw) { SampleRate::literal(AdcRate::of(iq_rate).get()) } else { iq_rate }
    }
}
