//! A blind IQ balancer.
//!
//! Unequal I and Q paths turn a signal s into s + k·s̄, which adds an image at the mirrored frequency.
//! Subtracting k times the conjugate removes it. This file applies k and gathers the spectra from which
//! [`Imbalance`] learns it.

use std::sync::Arc;

use airspyd_model::SampleRate;
use fearless_simd::{f32x8, prelude::*};
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::{
    BLOCK_SAMPLES, Block,
    imbalance::{Imbalance, MirrorPair, ROUND_FRAMES},
};
use crate::{blocks::Pass, lanes::swap_parts, spectrum::blackman_harris};

/// Bins are at most this wide, so that a round takes about 0.1 s at every rate.
const BIN_HZ: u32 = 250;
/// Bins this near DC hold their own mirror's main lobe, and the LO's noise.
const DC_BINS: usize = 8;
/// Once k is known, this many frames pass unexamined after each one that is examined.
const SKIPPED_WHEN_SETTLED: usize = 3;

pub struct Balancer {
    fft: Arc<dyn Fft<f32>>,
    /// Each weight twice, for I and for Q.
    window: Vec<f32>,
    frame: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// Samples since the current frame began. Beyond its length they are being skipped.
    position: usize,
    frames: usize,
    pairs: Vec<MirrorPair>,
    imbalance: Imbalance,
}

impl Balancer {
    pub fn new(rate: SampleRate) -> Self {
        let size = (rate.get() / BIN_HZ).next_power_of_two().clamp(256, 8192) as usize;
        let fft = FftPlanner::new().plan_fft_forward(size);
        Self {
            window: (0..2 * size).map(|index| blackman_harris(index / 2, size) as f32).collect(),
            frame: vec![Complex32::ZERO; size],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            position: 0,
            frames: 0,
            // Towards the band's edges the receiver's filters add an imbalance of their own, and aliases.
            pairs: vec![MirrorPair::default(); size * 15 / 32 - DC_BINS],
            imbalance: Imbalance::new(),
            fft,
        }
    }

    pub fn reset(&mut self) {
        self.measure_afresh();
        self.imbalance = Imbalance::new();
    }

    /// Drops the measurements but keeps the correction, which is still the best guess.
    pub fn measure_afresh(&mut self) {
        (self.position, self.frames) = (0, 0);
        self.pairs.fill(MirrorPair::default());
        self.imbalance.forget_confidence();
    }

    #[inline(always)]
    pub fn apply<S: Simd>(&mut self, simd: S, block: &mut Block, pass: Pass) {
        let k = self.imbalance.get();
        if pass == Pass::Commit {
            self.observe(block.as_flattened());
        }
        let direct = f32x8::simd_from(simd, [-1., 1., -1., 1., -1., 1., -1., 1.]) * k.re + 1.0;
        for vector in block {
            let samples = f32x8::load_array_ref(simd, vector);
            samples.mul_add(direct, swap_parts(samples) * -k.im).store_array(vector);
        }
    }

    #[inline(always)]
    fn observe(&mut self, parts: &[f32]) {
        let size = self.frame.len();
        if self.position < size {
            let frame: &mut [f32] = bytemuck::cast_slice_mut(&mut self.frame[self.position..]);
            for ((windowed, part), weight) in
                frame.iter_mut().zip(parts).zip(&self.window[2 * self.position..])
            {
                *windowed = part * weight;
            }
        }
        self.position += BLOCK_SAMPLES;
        if self.position == size {
            self.examine_frame();
        }
        let skipped = if self.imbalance.is_settled() { SKIPPED_WHEN_SETTLED } else { 0 };
        if self.position >= size * (1 + skipped) {
            self.position = 0;
        }
    }

    #[inline(always)]
    fn examine_frame(&mut self) {
        self.fft.process_with_scratch(&mut self.frame, &mut self.scratch);
        let above = &self.frame[DC_BINS..];
        let below = self.frame[..=self.frame.len() - DC_BINS].iter().rev();
        for ((pair, above), below) in self.pairs.iter_mut().zip(above).zip(below) {
            pair.add(*above, *below);
        }
        self.frames += 1;
        if self.frames == ROUND_FRAMES {
            self.imbalance.learn(&self.pairs);
            self.pairs.fill(MirrorPair::default());
            self.frames = 0;
        }
    }
}
