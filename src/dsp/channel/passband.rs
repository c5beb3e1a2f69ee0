//! A [`Passband`] is a channel's filter as a weight for each bin: one between its edges, and zero outside them.
//!
//! An edge is the integral of a Kaiser window. So the impulse response is a sinc under that window's transform,
//! which has died away within a frame's overlap if the edge is wide enough. The weights are read off a table for
//! any centre and width, so tuning designs nothing and allocates nothing.

use std::{ops::Range, sync::LazyLock};

use fearless_simd::prelude::*;
use num_complex::Complex32;

use super::{SERVED, spectra::Grid};
use crate::{
    lowpass::bessel_i0,
    quads::{Buffer, LANES, both_parts, load, store},
};

/// With the narrowest edge and this window, what wraps round a frame is 84 dB down at its worst, and 94 on average.
const NARROWEST_EDGE_BINS: f64 = 22.0;
const BETA: f64 = 8.64;
/// The share of an edge that droops by less than 0.02 dB, and so may lie in the pass band.
const FLAT: f64 = 0.085;
/// The share from there to where it is 86 dB down.
const TRANSITION: f64 = 0.904;
/// The fewest bins between a pass band and its stop band.
pub const STEEPEST_BINS: f64 = TRANSITION * NARROWEST_EDGE_BINS;

/// A shift by so many bins makes whole turns from a frame's start to its kept part, and to the next frame. So the
/// frames join up with no correction of their phase, also when the channel is retuned between two.
const SHIFT_STEP: usize = 8;

const STEPS: usize = 1024;
static EDGE: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let window =
        |step: usize| bessel_i0(BETA * (1.0 - ((2 * step + 1) as f64 / STEPS as f64 - 1.0).powi(2)).sqrt());
    let mut sums = vec![0.0];
    (0..STEPS).for_each(|step| sums.push(sums[step] + window(step)));
    sums.iter().map(|sum| sum / sums[STEPS]).collect()
});

/// Rises from 0 to 1 as `x` does.
fn edge(x: f64) -> f64 {
    let place = x.clamp(0.0, 1.0) * STEPS as f64;
    let step = (place as usize).min(STEPS - 1);
    EDGE[step] + (EDGE[step + 1] - EDGE[step]) * (place - step as f64)
}

/// All its frequencies are in bins.
pub struct Passband {
    grid: Grid,
    half_width: f64,
    edge_width: f64,
    /// Whole vectors of bins, outside which every weight is zero.
    bins: Range<usize>,
    weights: Buffer,
}

impl Passband {
    /// It passes nothing until it is tuned.
    pub fn new(grid: Grid, half_width: f64, transition: f64) -> Self {
        LazyLock::force(&EDGE);
        let edge_width = transition.max(STEEPEST_BINS) / TRANSITION;
        let most = ((2.0 * (half_width + edge_width)) as usize + SHIFT_STEP + LANES).min(grid.bins());
        Self { grid, half_width, edge_width, bins: 0..0, weights: Buffer::zeroed(most) }
    }

    /// Centres it on `offset` from the receiver's centre. What lies outside the served band is cut off.
    pub fn tune(&mut self, offset: f64) {
        let (count, width) = (self.grid.bins() as f64, self.edge_width);
        let low = count / 2.0 + (offset - self.half_width).max(-SERVED * count / 2.0);
        let high = count / 2.0 + (offset + self.half_width).min(SERVED * count / 2.0);
        let (rises_from, falls_from) = (low - (1.0 - FLAT) * width, high - FLAT * width);
        let end = ((falls_from + width).min(count).ceil() as usize).next_multiple_of(LANES);
        self.bins =
            if low <= high { rises_from.ceil() as usize / SHIFT_STEP * SHIFT_STEP..end } else { 0..0 };
        for (weight, bin) in self.weights.iter_mut().zip(self.bins.clone().map(|bin| bin as f64)) {
            // The inverse transform does not divide by the length.
            *weight =
                both_parts((edge((bin - rises_from) / width) - edge((bin - falls_from) / width)) / count);
        }
    }

    pub fn bins(&self) -> Range<usize> {
        self.bins.clone()
    }

    pub fn memory(&self) -> usize {
        self.weights.memory()
    }

    /// The signed number of the bin that [`apply`](Self::apply) moves to zero hertz.
    pub fn shift(&self) -> i64 {
        self.bins.start as i64 - self.grid.bins() as i64 / 2
    }

    /// Makes `folded` the spectrum of the filtered frame, shifted down and sampled at that length's rate.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, spectrum: &[Complex32], folded: &mut [Complex32]) {
        let folded = folded.as_chunks_mut::<LANES>().0;
        let (mut bins, mut weights) =
            (spectrum[self.bins()].as_chunks::<LANES>().0, self.weights.as_chunks::<LANES>().0);
        for ((product, bin), weight) in folded.iter_mut().zip(bins).zip(weights) {
            store(load(simd, bin) * load(simd, weight), product);
        }
        if bins.len() < folded.len() {
            folded[bins.len()..].as_flattened_mut().fill(Complex32::ZERO);
        }
        while bins.len() > folded.len() {
            (bins, weights) = (&bins[folded.len()..], &weights[folded.len()..]);
            for ((sum, bin), weight) in folded.iter_mut().zip(bins).zip(weights) {
                store(load(simd, bin).mul_add(load(simd, weight), load(simd, sum)), sum);
            }
        }
    }
}
