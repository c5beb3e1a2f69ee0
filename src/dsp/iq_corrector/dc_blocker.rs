//! Subtracts a running mean: y\[n\] = x\[n\] − mean, and then mean += weight·y\[n\].

use std::f64::consts::TAU;

use airspyd_model::SampleRate;
use fearless_simd::{f32x8, prelude::*};
use num_complex::Complex64;

use super::Block;
use crate::blocks::Pass;

/// With this corner frequency, a tone 100 Hz from the LO loses 0.04 dB.
const CORNER_HZ: f64 = 10.0;
/// Keeps the mean of a silent input from decaying into subnormal numbers, which are slow.
const SUBNORMAL_GUARD: f64 = 1e-15;

pub struct DcBlocker {
    weight: f32,
    /// What is left of the mean after one to four samples.
    decay: [f32; 4],
    /// The mean's steps are too small for `f32`, which is used only for the drift within one block.
    mean: Complex64,
}

impl DcBlocker {
    pub fn new(rate: SampleRate) -> Self {
        // The limit only keeps the loop stable should a receiver claim an absurdly low rate.
        let weight = (TAU * CORNER_HZ / f64::from(rate.get())).min(0.01);
        let decay = [1, 2, 3, 4].map(|samples| (1.0 - weight).powi(samples) as f32);
        Self { weight: weight as f32, decay, mean: Complex64::ZERO }
    }

    pub fn reset(&mut self) {
        self.mean = Complex64::ZERO;
    }

    /// The recursion is linear, so it takes a vector at a time, as a decaying prefix sum.
    #[inline(always)]
    pub fn apply<S: Simd>(&mut self, simd: S, block: &mut Block, pass: Pass) {
        let (i, q) = (self.mean.re as f32, self.mean.im as f32);
        let mean = f32x8::simd_from(simd, [i, q, i, q, i, q, i, q]);
        let [p1, p2, p3, p4] = self.decay;
        let leak = -f32x8::simd_from(simd, [1.0, 1.0, p1, p1, p2, p2, p3, p3]);
        let mut drift = f32x8::splat(simd, 0.0);
        for vector in block {
            let centred = f32x8::load_array_ref(simd, vector) - mean;
            let sums = centred.shift_elements_right::<2>(0.0).mul_add(p1, centred);
            let sums = sums.shift_elements_right::<4>(0.0).mul_add(p2, sums);
            let earlier = sums.shift_elements_right::<2>(0.0);
            drift.mul_add(leak, earlier.mul_add(-self.weight, centred)).store_array(vector);
            let (i, q) = (sums[6], sums[7]);
            let total = f32x8::simd_from(simd, [i, q, i, q, i, q, i, q]);
            drift = drift.mul_add(p4, total * self.weight);
        }
        if pass == Pass::Commit {
            self.mean += Complex64::new(drift[0].into(), drift[1].into());
            self.mean += Complex64::new(SUBNORMAL_GUARD, SUBNORMAL_GUARD);
        }
    }
}
