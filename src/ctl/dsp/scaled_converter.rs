//! Converts real samples that are finer than the 12-bit codes which [`Converter`] takes.
//!
//! The converter is linear. So each sample is split into its nearest code and the remainder, a second
//! converter takes the remainder magnified, and the two outputs are added. That keeps 23 bits.

use airspyd_dsp::{Buffer, Converter, Packing};
use airspyd_model::Filter;
use num_complex::Complex32;

use super::real_input::BLOCK_BYTES;

/// The code of zero, and the number of codes from there to full scale.
const MID_SCALE: f32 = 2048.0;

pub struct ScaledConverter {
    coarse: Converter,
    fine: Converter,
    codes: Vec<u16>,
    output: Buffer,
    fine_output: Buffer,
}

/// The nearest 12-bit code to a sample whose full scale is 1.
fn nearest_code(sample: f32) -> u16 {
    ((sample * MID_SCALE).round() + MID_SCALE).clamp(0.0, 4095.0) as u16
}

impl ScaledConverter {
    pub fn new(filter: Filter) -> Self {
        let converter = Converter::new(filter, Packing::Unpacked);
        let [output, fine_output] = [converter.max_output(BLOCK_BYTES); 2].map(Buffer::zeroed);
        Self { coarse: converter.clone(), fine: converter, codes: Vec::new(), output, fine_output }
    }

    pub fn nearest_codes(&mut self, samples: &[f32]) -> &[u16] {
        self.codes.clear();
        self.codes.extend(samples.iter().copied().map(nearest_code));
        &self.codes
    }

    /// Converts one block of samples whose full scale is 1. Any beyond it are clipped.
    pub fn process(&mut self, samples: &[f32]) -> &[Complex32] {
        self.nearest_codes(samples);
        let count = self.coarse.process(bytemuck::cast_slice(&self.codes), &mut self.output);

        for (code, sample) in self.codes.iter_mut().zip(samples) {
            *code = nearest_code(sample.clamp(-1.0, 1.0) * MID_SCALE - (f32::from(*code) - MID_SCALE));
        }
        self.fine.process(bytemuck::cast_slice(&self.codes), &mut self.fine_output);
        for (coarse, fine) in self.output[..count].iter_mut().zip(&self.fine_output[..count]) {
            *coarse += fine / MID_SCALE;
        }
        &self.output[..count]
    }
}
