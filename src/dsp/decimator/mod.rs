//! The [`Decimator`] is a cascade of 2:1 half-band filters in Q15 arithmetic.
//!
//! With a branch b of N taps, each stage computes, for I and for Q:
//!
//! ```text
//! y[m] = saturate((Σ b[k]·x[2m − 2k] + 2^14·x[2m − N + 1] + 2^14) >> 15)
//! ```

#[cfg(target_arch = "aarch64")]
mod neon;
mod stage;
mod taps;
#[cfg(test)]
mod tests;

use num_complex::Complex;

use super::InstructionSet;
use stage::{Stage, TILE};

const MAX_FACTOR: u32 = 1 << 16;

/// Why a [`Decimator`] cannot be built. Taps are counted from 1.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum DecimatorError {
    /// The factor is not a supported power of two.
    #[error("cannot decimate by {factor}; use a power of two from 2 to {MAX_FACTOR}")]
    Factor {
        /// The factor asked for.
        factor: u32,
    },
    /// A tap is infinite or NaN.
    #[error("tap {position} is not a finite number; correct it")]
    NotANumber {
        /// Which tap.
        position: usize,
    },
    /// The branch does not read the same from both ends.
    #[error("the taps are not symmetric: tap {first} differs from tap {second}; give the whole branch")]
    NotSymmetric {
        /// The first tap that differs from its mirror.
        first: usize,
        /// That mirror.
        second: usize,
    },
    /// The branch is empty, odd or too long.
    #[error(
        "a half-band branch cannot have {taps} taps; give an even number from 2 to {}, \
         leaving out the centre tap and the zeros between the others",
        taps::MAX_BRANCH
    )]
    Length {
        /// The number of taps, without padding.
        taps: usize,
    },
    /// Loud input could overflow the 32-bit sum.
    #[error(
        "the taps could overflow: their magnitudes add up to {magnitudes:.3}, which must stay below 3; \
         scale the taps so that they sum to 1"
    )]
    Overflow {
        /// The sum of the taps' magnitudes.
        magnitudes: f64,
    },
    /// The branch does not match the centre tap, so the filter would stop nothing.
    #[error("the taps sum to {sum:.3}, which makes no half-band filter; scale them so that they sum to 1")]
    Scale {
        /// The sum of the taps.
        sum: f64,
    },
}

/// Divides the rate of `cs16` samples by a power of two. Every processor gives the same bits.
///
/// ```
/// # mod airspyd { pub use {airspyd_dsp as dsp, airspyd_model::*, num_complex::*}; }
/// use airspyd::{Complex, dsp::Decimator};
///
/// let mut decimator = Decimator::new(8)?;
/// let input = [Complex::new(1000, -1000); 800];
/// let mut output = vec![Complex::ZERO; decimator.max_output(input.len())];
/// assert_eq!(decimator.process(&input, &mut output), 100);
/// assert_eq!(output[99], input[799]);
/// # Ok::<(), airspyd::dsp::DecimatorError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Decimator {
    isa: InstructionSet,
    stages: Vec<Stage>,
}

impl Decimator {
    /// A decimator that is flat within 0.1 dB to ±0.4 of its output rate and 70 dB down beyond ±0.6 of it.
    pub fn new(factor: u32) -> Result<Self, DecimatorError> {
        Self::cascade(factor, taps::built_in)
    }

    /// A decimator whose every stage has the caller's FIR branch.
    ///
    /// `branch` is the symmetric non-zero taps, scaled to sum to about 1; zeros at its ends are padding.
    /// The decimator halves them and adds the centre tap.
    pub fn with_taps(factor: u32, branch: &[f64]) -> Result<Self, DecimatorError> {
        let branch = taps::quantise(branch)?;
        Self::cascade(factor, |_| branch.clone())
    }

    fn cascade(factor: u32, branch: impl Fn(u32) -> Vec<i16>) -> Result<Self, DecimatorError> {
        if !factor.is_power_of_two() || !(2..=MAX_FACTOR).contains(&factor) {
            return Err(DecimatorError::Factor { factor });
        }
        let stages = (0..factor.ilog2()).rev().map(|later| Stage::new(branch(later))).collect();
        Ok(Self { isa: InstructionSet::best(), stages })
    }

    /// Uses `isa` in place of the best, for tests and benchmarks.
    #[doc(hidden)]
    pub fn on(self, isa: InstructionSet) -> Self {
        Self { isa, ..self }
    }

    /// Forgets all input, as for a new stream.
    pub fn reset(&mut self) {
        self.stages.iter_mut().for_each(Stage::reset);
    }

    /// The most samples that one call of [`process`](Self::process) makes of `input` samples.
    pub fn max_output(&self, input: usize) -> usize {
        input.div_ceil(1 << self.stages.len())
    }

    /// Decimates `input`, which may be split anywhere, and returns the number of samples written.
    ///
    /// The first sample of a stream gives an output, and so does every `factor`-th after it. Give `out` room
    /// for [`max_output`](Self::max_output) samples: those that do not fit are dropped.
    /// Real-time safe: no lock, allocation or system call.
    pub fn process(&mut self, input: &[Complex<i16>], out: &mut [Complex<i16>]) -> usize {
        let mut written = 0;
        for mut samples in input.chunks(TILE) {
            for stage in &mut self.stages {
                samples = stage.halve(self.isa, samples);
            }
            let count = samples.len().min(out.len() - written);
            out[written..][..count].copy_from_slice(&samples[..count]);
            written += count;
        }
        written
    }

    /// The group delay, in input samples.
    #[doc(hidden)]
    pub fn delay(&self) -> f64 {
        self.stages.iter().rev().fold(0.0, |later, stage| 2.0 * later + stage.delay() as f64)
    }
}
