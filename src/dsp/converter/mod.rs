//! The [`Converter`] turns the real samples of an R2 or Mini into IQ at half the rate.
//!
//! With x = (code − 2048) / 2048 and a half-band filter h:
//!
//! ```text
//! w[n] = x[n] − x[n−1] + 0.99·w[n−1]      remove DC
//! z[n] = w[n] · (−1, −j, +1, +j, …)       shift up by a quarter of the ADC rate
//! y[m] = Σ h[k]·z[2m − k]                 filter and halve
//! ```

mod kernel;
mod taps;
#[cfg(test)]
mod tests;

use airspyd_model::Filter;
use fearless_simd::dispatch;
use kernel::Kernel;
use num_complex::Complex32;

use super::{
    InstructionSet, Levels, Packing,
    blocks::{Blocks, Shape},
    packing::BLOCK_CODES,
};

/// Converts an R2's or Mini's wire bytes to IQ samples. A sine that fills the ADC gives a magnitude of 0.5.
///
/// ```
/// # mod airspyd { pub use {airspyd_dsp as dsp, airspyd_model::*, num_complex::*}; }
/// use airspyd::{Complex32, Filter, dsp::{Converter, Packing}};
///
/// let mut converter = Converter::new(Filter::Sharp, Packing::Packed);
/// let wire = [0x80; 1200];
/// let mut iq = vec![Complex32::ZERO; converter.max_output(wire.len())];
/// assert_eq!(converter.process(&wire, &mut iq), 400);
/// ```
#[derive(Clone, Debug)]
pub struct Converter {
    isa: InstructionSet,
    blocks: Blocks,
    kernel: Box<Kernel>,
}

impl Converter {
    /// A converter whose past is silence.
    pub fn new(filter: Filter, packing: Packing) -> Self {
        let group_outputs = match packing {
            Packing::Unpacked => 1,
            Packing::Packed => 4,
        };
        let group_bytes = packing.bytes_for(2 * group_outputs);
        Self {
            isa: InstructionSet::best(),
            blocks: Blocks::new(Shape { group_bytes, group_outputs, block_outputs: BLOCK_CODES / 2 }),
            kernel: Box::new(Kernel::new(filter, packing)),
        }
    }

    /// Uses `isa` in place of the best, for tests and benchmarks.
    #[doc(hidden)]
    pub fn on(self, isa: InstructionSet) -> Self {
        Self { isa, ..self }
    }

    /// Forgets all input, as for a new stream.
    pub fn reset(&mut self) {
        self.blocks.reset();
        *self.kernel = Kernel::new(self.kernel.filter, self.kernel.packing);
    }

    /// The most samples that one call of [`process`](Self::process) makes of `wire_bytes` bytes.
    pub fn max_output(&self, wire_bytes: usize) -> usize {
        self.blocks.max_output(wire_bytes)
    }

    /// Converts `wire`, which may be split at any byte, and returns the number of samples written.
    ///
    /// Every 4 unpacked bytes give one sample at once, and every 12 packed bytes four. Give `out` room
    /// for [`max_output`](Self::max_output) samples: those that do not fit are dropped.
    /// Real-time safe: no lock, allocation or system call.
    pub fn process(&mut self, wire: &[u8], out: &mut [Complex32]) -> usize {
        self.blocks.feed(wire, out, |wire, out, pass| {
            dispatch!(self.isa.level(), simd => self.kernel.run(simd, wire, out, pass));
        })
    }

    /// The filter's group delay, in output samples.
    #[doc(hidden)]
    pub fn delay(&self) -> f64 {
        let half = match self.kernel.filter {
            Filter::Classic => taps::CLASSIC.len(),
            _ => taps::SHARP.len(),
        };
        half as f64 - 0.5
    }

    /// The levels since the last call. Codes are counted 64 at a time, so up to 63 wait for the next.
    #[doc(hidden)]
    pub fn take_levels(&mut self) -> Levels {
        std::mem::take(&mut self.kernel.levels)
    }
}
