//! Shifts the spectrum by the part of the tuning that the LO cannot do.
//!
//! The phase is a 64-bit fraction of a turn, which wraps exactly, and each block's phasor is computed from
//! it afresh. No error is carried from block to block, so neither level nor frequency can drift.

use std::f64::consts::TAU;

use airspyd_model::SampleRate;
use fearless_simd::{f32x8, prelude::*};
use num_complex::{Complex32, Complex64};

use super::{BLOCK_SAMPLES, Block};
use crate::{blocks::Pass, lanes::swap_parts};

const TURN: f64 = (1u128 << 64) as f64;

pub struct Rotator {
    rate: SampleRate,
    /// The phase at the first sample of the current block.
    phase: u64,
    step: u64,
    /// The cosine and sine of each sample's phase within a block, once for I and once for Q.
    cosines: Block,
    sines: Block,
}

impl Rotator {
    pub fn new(rate: SampleRate) -> Self {
        Self { rate, phase: 0, step: 0, cosines: [[1.0; _]; _], sines: [[0.0; _]; _] }
    }

    pub fn reset(&mut self) {
        self.phase = 0;
    }

    /// Moves `offset_hz` to the centre from sample `position` of the current block, whose phase stays.
    pub fn tune(&mut self, offset_hz: f64, position: usize) {
        // Dividing as floats would round the step by enough to show in the phase after a year.
        let step = ((-offset_hz * TURN) as i128 / i128::from(self.rate.get())) as u64;
        self.phase = self.phase.wrapping_add(self.step.wrapping_sub(step).wrapping_mul(position as u64));
        self.step = step;
        for index in 0..BLOCK_SAMPLES {
            let Complex32 { re, im } = phasor(step.wrapping_mul(index as u64));
            self.cosines.as_flattened_mut()[2 * index..][..2].fill(re);
            self.sines.as_flattened_mut()[2 * index..][..2].fill(im);
        }
    }

    #[inline(always)]
    pub fn apply<S: Simd>(&mut self, simd: S, block: &Block, out: &mut Block, pass: Pass) {
        let start = phasor(self.phase);
        let signs = f32x8::simd_from(simd, [-1., 1., -1., 1., -1., 1., -1., 1.]);
        let (signed_re, signed_im) = (signs * start.re, signs * start.im);
        for (index, out) in out.iter_mut().enumerate() {
            let cosine = f32x8::load_array_ref(simd, &self.cosines[index]);
            let sine = f32x8::load_array_ref(simd, &self.sines[index]);
            let re = cosine.mul_add(start.re, sine * -start.im);
            let im = cosine.mul_add(signed_im, sine * signed_re);
            let samples = f32x8::load_array_ref(simd, &block[index]);
            samples.mul_add(re, swap_parts(samples) * im).store_array(out);
        }
        if pass == Pass::Commit {
            self.advance(1);
        }
    }

    fn advance(&mut self, blocks: u64) {
        self.phase = self.phase.wrapping_add(self.step.wrapping_mul(blocks * BLOCK_SAMPLES as u64));
    }
}

fn phasor(phase: u64) -> Complex32 {
    let Complex64 { re, im } = Complex64::cis(phase.cast_signed() as f64 * (TAU / TURN));
    Complex32::new(re as f32, im as f32)
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;

    use super::*;
    use crate::InstructionSet;

    #[test]
    fn level_and_phase_are_right_after_a_year() {
        let mut rotator = Rotator::new(SampleRate::new(768_000).unwrap());
        rotator.tune(-120_401.0, 0);
        // A whole number of hertz is back at its first phase after every second.
        rotator.advance(365 * 86_400 * 768_000 / BLOCK_SAMPLES as u64);
        let (ones, mut out) = ([[1., 0., 1., 0., 1., 0., 1., 0.]; _], [[0.0; _]; _]);
        dispatch!(InstructionSet::best().level(), simd => rotator.apply(simd, &ones, &mut out, Pass::Commit));
        let first = Complex32::new(out[0][0], out[0][1]);
        assert!((first.norm() - 1.0).abs() < 1e-6 && first.arg().abs() < 1e-5, "{first}");
    }
}
