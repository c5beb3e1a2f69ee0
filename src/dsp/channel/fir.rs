//! A [`Fir`] is a filter that may halve the rate.
//!
//! Vectors run along time, so no sum crosses lanes. To halve, the even and odd samples are first
//! deinterleaved; after that a half-band filter, a sharp one and one that keeps its rate are the same loop.

use fearless_simd::{f32x8, f64x4, prelude::*};
use fearless_simd_macros::simd;
use num_complex::Complex32;

use super::queue::{MAX_HISTORY, PIECE, Queue, SLACK};
use crate::quads::{LANES, load, store};

/// Where the odd samples begin in the scratch space.
const ODD: usize = (MAX_HISTORY + PIECE) / 2 + SLACK;
/// The scratch space that [`filter`] needs, in samples.
pub const SCRATCH: usize = 2 * ODD;
/// Sums that are kept in registers together: enough to cover a multiply-add's latency.
const VECTORS: usize = 8;
const OUTPUTS: usize = VECTORS * LANES;
/// The taps in a [`TapGroup`]. With the sums, they fill the registers of a PC.
const GROUPED: usize = 3;

/// Taps whose samples lie one vector apart, so that each vector which is loaded serves them all.
struct TapGroup {
    /// The place of the first tap's sample.
    first: usize,
    taps: [f32; GROUPED],
}

pub struct Fir {
    decimation: usize,
    /// The taps on either side of the centre.
    reach: usize,
    groups: Box<[TapGroup]>,
}

impl Fir {
    /// Builds the filter from the taps of a low-pass of even length. `decimation` is 1 or 2.
    pub fn new(taps: &[f64], decimation: usize) -> Self {
        let (mut left, mut groups) = (taps[1..].to_vec(), Vec::new());
        while let Some(index) = left.iter().position(|&tap| tap != 0.0) {
            let take =
                |member| left.get_mut(index + member * LANES * decimation).map_or(0.0, std::mem::take) as f32;
            let first = index % decimation * ODD + index / decimation;
            groups.push(TapGroup { first, taps: std::array::from_fn(take) });
        }
        Self { decimation, reach: left.len() / 2, groups: groups.into() }
    }

    /// The number of zeros before the first input that make its instant that of the first output.
    pub fn lead_in(&self) -> usize {
        self.reach
    }

    pub fn decimation(&self) -> usize {
        self.decimation
    }

    /// Roughly what an input sample costs a desktop processor.
    pub fn nanoseconds_per_input(&self) -> f64 {
        (0.4 + 0.12 * self.groups.len() as f64) / self.decimation as f64
    }

    /// The most samples that stay in the filter's queue between two runs.
    pub fn history(&self) -> usize {
        2 * self.reach
    }
}

/// Filters as much of `input` as it can into `output`, and returns how many input samples are no longer needed.
#[simd]
pub fn filter<S: Simd>(
    simd: S,
    fir: &Fir,
    input: &Queue,
    output: &mut Queue,
    scratch: &mut [Complex32],
) -> usize {
    let count = input.len().saturating_sub(fir.history()).div_ceil(fir.decimation);
    let samples = if fir.decimation == 2 {
        deinterleave(simd, &input.padded()[..input.len().next_multiple_of(2 * LANES)], scratch);
        scratch
    } else {
        input.padded()
    };
    let room = &mut output.grow(count)[..count.next_multiple_of(OUTPUTS)];
    for (index, block) in room.chunks_exact_mut(OUTPUTS).enumerate() {
        for (vector, sum) in convolve(simd, &fir.groups, &samples[index * OUTPUTS..]).into_iter().enumerate()
        {
            store(sum, &mut block[vector * LANES..]);
        }
    }
    count * fir.decimation
}

#[inline(always)]
fn convolve<S: Simd>(simd: S, groups: &[TapGroup], samples: &[Complex32]) -> [f32x8<S>; VECTORS] {
    let mut sums = [f32x8::splat(simd, 0.0); VECTORS];
    for group in groups {
        let window = &samples[group.first..][..OUTPUTS + (GROUPED - 1) * LANES];
        for (vector, sum) in sums.iter_mut().enumerate() {
            for (member, &tap) in group.taps.iter().enumerate() {
                *sum = load(simd, &window[(vector + member) * LANES..]).mul_add(tap, *sum);
            }
        }
    }
    sums
}

#[inline(always)]
fn deinterleave<S: Simd>(simd: S, samples: &[Complex32], scratch: &mut [Complex32]) {
    let (evens, odds) = scratch.split_at_mut(ODD);
    let places = evens.as_chunks_mut::<LANES>().0.iter_mut().zip(odds.as_chunks_mut::<LANES>().0);
    for (eight, (evens, odds)) in samples.as_chunks::<{ 2 * LANES }>().0.iter().zip(places) {
        // A sample moves as one 64-bit lane.
        let first: f64x4<S> = load(simd, eight).bitcast();
        let (even, odd) = first.deinterleave(load(simd, &eight[LANES..]).bitcast::<f64x4<S>>());
        store(even.bitcast::<f32x8<S>>(), evens);
        store(odd.bitcast::<f32x8<S>>(), odds);
    }
}
