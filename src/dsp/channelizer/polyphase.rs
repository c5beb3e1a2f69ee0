//! The filter bank proper: branch filters, then a transform for each frame.
//!
//! With M branches, a hop of D and L taps, frame n is made of the L samples before sample nD:
//!
//! ```text
//! bin[c] = Σ_j h[j] · x[nD - L + j] · e^(-j2π(cj + r(j - L))/M)
//! ```
//!
//! The branches run forward in time, as the samples lie in memory, so the textbook's inverse
//! transform becomes a forward one. A bin is its band filtered and sampled, but not yet turned to zero.

use std::sync::Arc;

use fearless_simd::{dispatch, f32x8, prelude::*};
use fearless_simd_macros::simd;
use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use super::offset::{Case, Offset};
use crate::dsp::{
    InstructionSet,
    lanes::swap_parts,
    oscillator::turned,
    quads::{Buffer, Factors, LANES, Quad, Strided, both_parts, load, split, store},
};

/// Frames that are filtered together, each in a register of its own, so that they share a tap's load.
pub const FRAMES_AT_ONCE: usize = 8;
/// Taps that are held in registers together, so that they share a sample's load.
pub const TAPS_AT_ONCE: usize = 4;
/// The samples in a batch of frames, which should still be in the first cache when they are read.
const BATCH_SAMPLES: usize = 2048;

/// The branch filters. A column is four neighbouring branches, and its taps lie together.
struct Branches {
    count: usize,
    hop: usize,
    depth: usize,
    case: Case,
    taps: Buffer,
    /// For complex taps: what scales the swapped parts of the samples.
    crossed_taps: Buffer,
    /// For branches that need a rotation: the two halves of its factor.
    rotations: [Buffer; 2],
}

impl Branches {
    fn new(count: usize, hop: usize, prototype: &[f64], offset: Offset) -> Self {
        let depth = prototype.len() / count;
        let rotation = |index: f64| turned(-offset.bins * index / count as f64);
        let padded = count.next_multiple_of(LANES);
        let (mut taps, mut crossed_taps) = (Vec::new(), Vec::new());
        for slot in 0..padded * depth {
            let branch = slot / LANES / depth * LANES + slot % LANES;
            let index = slot / LANES % depth * count + branch;
            let tap = if branch < count {
                prototype[index] * rotation(index as f64 - prototype.len() as f64)
            } else {
                Complex64::ZERO
            };
            taps.push(match offset.case {
                Case::Rotations => both_parts((tap / rotation(branch as f64)).re),
                Case::QuarterTurns if branch % 2 == 1 => -split(tap).1,
                _ => split(tap).0,
            });
            crossed_taps.extend((offset.case == Case::ComplexTaps).then(|| split(tap).1));
        }
        let rotations = (0..padded).map(|branch| split(rotation(branch as f64)));
        Self {
            count,
            hop,
            depth,
            case: offset.case,
            taps: taps.into_iter().collect(),
            crossed_taps: crossed_taps.into_iter().collect(),
            rotations: [rotations.clone().map(|r| r.0).collect(), rotations.map(|r| r.1).collect()],
        }
    }

    /// One column's sums for each of the frames that begin at `samples`.
    #[inline(always)]
    fn sums<S: Simd>(&self, simd: S, taps: &[Quad], samples: &[Complex32]) -> [f32x8<S>; FRAMES_AT_ONCE] {
        if self.hop == self.count {
            self.sums_by_hops::<S, 1, { FRAMES_AT_ONCE + TAPS_AT_ONCE - 1 }>(simd, taps, samples)
        } else {
            self.sums_by_hops::<S, 2, { FRAMES_AT_ONCE + 2 * (TAPS_AT_ONCE - 1) }>(simd, taps, samples)
        }
    }

    /// Frames are one hop apart and taps `HOPS`, so all the products draw on only `PLACES` vectors.
    #[inline(always)]
    fn sums_by_hops<S: Simd, const HOPS: usize, const PLACES: usize>(
        &self,
        simd: S,
        taps: &[Quad],
        samples: &[Complex32],
    ) -> [f32x8<S>; FRAMES_AT_ONCE] {
        let mut sums = [f32x8::splat(simd, 0.0); FRAMES_AT_ONCE];
        let mut first = 0;
        for taps in taps.as_chunks::<TAPS_AT_ONCE>().0 {
            let places = Strided::<PLACES>::new(&samples[first..], self.hop as u16);
            first += TAPS_AT_ONCE * self.count;
            for (frame, sum) in sums.iter_mut().enumerate() {
                for (row, tap) in taps.iter().enumerate() {
                    *sum = load(simd, places.at(frame + HOPS * row)).mul_add(load(simd, tap), *sum);
                }
            }
        }
        sums
    }
}

/// Filters `FRAMES_AT_ONCE` frames. It reads and writes up to a vector beyond them.
#[simd]
fn filter<S: Simd>(simd: S, branches: &Branches, samples: &[Complex32], frames: &mut [Complex32]) {
    let (taps, crossed_taps) = (branches.taps.as_chunks().0, branches.crossed_taps.as_chunks().0);
    // Backwards, so that what the last column spills into the next frame is overwritten.
    for column in (0..branches.count.div_ceil(LANES)).rev() {
        let (first, rows) = (column * LANES, column * branches.depth..(column + 1) * branches.depth);
        let mut sums = branches.sums(simd, &taps[rows.clone()], &samples[first..]);
        match branches.case {
            Case::Signs => {}
            Case::QuarterTurns => {
                for sum in &mut sums {
                    let [a, b, c, d, e, f, g, h] = sum.to_array();
                    *sum = f32x8::load_array(simd, [a, b, d, c, e, f, h, g]);
                }
            }
            Case::Rotations => {
                let [straight, crossed] = &branches.rotations;
                let rotations = Factors::load(simd, &straight[first..], &crossed[first..]);
                for sum in &mut sums {
                    *sum = rotations.times(*sum);
                }
            }
            Case::ComplexTaps => {
                let crossed = branches.sums(simd, &crossed_taps[rows], &samples[first..]);
                for (sum, crossed) in sums.iter_mut().zip(crossed) {
                    *sum -= swap_parts(crossed);
                }
            }
        }
        for (frame, sum) in sums.into_iter().enumerate() {
            store(sum, &mut frames[frame * branches.count + first..]);
        }
    }
}

/// A bank and its history.
pub struct Polyphase {
    branches: Branches,
    transform: Arc<dyn Fft<f32>>,
    scratch: Buffer,
    /// `samples[start..end]` is what has come of the next frame.
    samples: Buffer,
    start: usize,
    end: usize,
    batch: usize,
    frames: Buffer,
}

impl Polyphase {
    /// A bank of `count` branches, each with a multiple of `TAPS_AT_ONCE` taps of the prototype.
    /// The hop is `count` or half of it, and fits 16 bits.
    pub fn new(count: usize, hop: usize, prototype: &[f64], offset: Offset) -> Self {
        let batch = (BATCH_SAMPLES / count).clamp(1, 64).next_multiple_of(FRAMES_AT_ONCE);
        let transform = FftPlanner::new().plan_fft_forward(count);
        Self {
            branches: Branches::new(count, hop, prototype, offset),
            scratch: Buffer::zeroed(transform.get_inplace_scratch_len()),
            transform,
            // With room to slide, the history need not be moved back after every batch.
            samples: Buffer::zeroed(4 * prototype.len() + batch * hop + LANES),
            start: 0,
            end: prototype.len() - hop,
            batch,
            frames: Buffer::zeroed(batch * count + LANES),
        }
    }

    /// The most frames that are made at a time; a multiple of `FRAMES_AT_ONCE`.
    pub fn batch(&self) -> usize {
        self.batch
    }

    /// Forgets the input, as if there had been only zeros up to `position`.
    pub fn reset(&mut self, position: u64) {
        let hop = self.branches.hop;
        (self.start, self.end) = (0, self.length() - hop + (position % hop as u64) as usize);
        self.samples[..self.end].fill(Complex32::ZERO);
    }

    /// Takes a batch's worth off the front of `input`, and returns how many frames that completes.
    pub fn advance(&mut self, isa: InstructionSet, input: &mut &[Complex32]) -> usize {
        let Branches { count, hop, .. } = self.branches;
        let (start, complete) = self.take(input);
        for first in (0..complete).step_by(FRAMES_AT_ONCE) {
            let (samples, frames) = (&self.samples[start + first * hop..], &mut self.frames[first * count..]);
            dispatch!(isa.level(), simd => filter(simd, &self.branches, samples, frames));
        }
        if complete > 0 {
            // Short transforms are done in pairs on some processors, and a lone one may round differently.
            let paired = &mut self.frames[..complete.next_multiple_of(2) * count];
            self.transform.process_with_scratch(paired, &mut self.scratch);
        }
        complete
    }

    /// Those frames, and after them stale ones: a whole batch and a vector more.
    pub fn frames(&self) -> &[Complex32] {
        &self.frames
    }

    /// Passes over `input`, keeping only what later frames need.
    pub fn skip(&mut self, input: &[Complex32]) {
        let hop = self.branches.hop;
        let mut needed = &input[input.len().saturating_sub(self.length()) / hop * hop..];
        while !needed.is_empty() {
            self.take(&mut needed);
        }
    }

    /// The samples that a frame is made of.
    pub fn length(&self) -> usize {
        self.branches.count * self.branches.depth
    }

    /// Returns where the frames that are now complete begin, and how many they are.
    fn take(&mut self, input: &mut &[Complex32]) -> (usize, usize) {
        let hop = self.branches.hop;
        let overlap = self.length() - hop;
        let wanted = overlap + self.batch * hop;
        if self.start + wanted + LANES > self.samples.len() {
            self.samples.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        let start = self.start;
        let taken;
        (taken, *input) = input.split_at(input.len().min(start + wanted - self.end));
        self.samples[self.end..][..taken.len()].copy_from_slice(taken);
        self.end += taken.len();
        let complete = (self.end - start - overlap) / hop;
        self.start += complete * hop;
        (start, complete)
    }
}
