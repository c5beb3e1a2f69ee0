//! A [`FilterBank`] computes the frames of a [`Bank`]: the sums of `channelizer::polyphase`, for the one
//! shape that channels use.
//!
//! The daemon runs it every 5 ms, from cold caches as often as not, so it touches little memory. Each
//! hop of input is a row in a short buffer, and frames are transformed a few at a time, while
//! they are in the L1 cache.

use fearless_simd::{f32x8, prelude::*};
use fearless_simd_macros::simd;
use num_complex::Complex32;

use super::{
    bank::{Bank, DEPTH, MAX_BINS},
    transform::{Column, FRAMES_AT_ONCE, Transform},
};
use crate::{
    packing::MID_CODE,
    quads::{Buffer, LANES, Quad, load, store},
};

/// The rows that a frame shares with the one before.
const OVERLAP: usize = 2 * DEPTH - 1;
/// Frames slide down this many rows before the rows are moved back.
const SLIDE: usize = 4 * FRAMES_AT_ONCE;
/// Rows are a cache line longer than a hop, so that a column does not crowd into a few cache sets.
const ROW_PADDING: usize = 2 * LANES;

/// What a bank takes as input.
pub trait Sample: Copy {
    fn to_complex(self) -> Complex32;
}

impl Sample for Complex32 {
    #[inline(always)]
    fn to_complex(self) -> Complex32 {
        self
    }
}

/// Two successive ADC codes.
impl Sample for [u16; 2] {
    #[inline(always)]
    fn to_complex(self) -> Complex32 {
        Complex32::new(f32::from(self[0]) - f32::from(MID_CODE), f32::from(self[1]) - f32::from(MID_CODE))
    }
}

pub struct FilterBank {
    hop: usize,
    /// For each four branches of a frame's first half, their taps, and then those of the second half.
    taps: Buffer,
    rows: Buffer,
    /// The first row of the next frame, and how many samples have come of its last.
    first_row: usize,
    filled: usize,
    columns: Buffer,
    pub transform: Transform,
}

impl FilterBank {
    /// Each of the `prototype`'s taps has one factor for a sample's real part and one for its imaginary part.
    pub fn new(bank: Bank, prototype: &[Complex32]) -> Self {
        let (bins, hop) = (bank.bins(), bank.hop());
        let groups = (0..hop).step_by(LANES).flat_map(|first| [first, hop + first]);
        let taps = groups
            .flat_map(|first| (0..DEPTH).flat_map(move |tap| &prototype[tap * bins + first..][..LANES]));
        Self {
            hop,
            taps: taps.copied().collect(),
            rows: Buffer::zeroed((OVERLAP + SLIDE + 1) * (hop + ROW_PADDING)),
            first_row: 0,
            filled: 0,
            columns: Buffer::zeroed(FRAMES_AT_ONCE * bins),
            transform: Transform::new(bank.columns()),
        }
    }

    /// Forgets the input, as if there had been only zeros up to `position`.
    pub fn reset(&mut self, position: u64) {
        self.filled = (position % self.hop as u64) as usize;
        self.rows.fill(Complex32::ZERO);
    }

    /// Takes up to [`FRAMES_AT_ONCE`] hops off the front of `input`, and returns how many frames that completes.
    #[inline(always)]
    pub fn advance<S: Simd>(&mut self, simd: S, input: &mut &[impl Sample]) -> usize {
        let complete = self.take(input);
        if complete > 0 {
            self.filter(simd, complete);
            self.transform.run(simd, bytemuck::cast_slice_mut(&mut self.columns));
        }
        complete
    }

    /// The transforms of the frames that were last completed. Stale frames fill up each column.
    #[inline(always)]
    pub fn columns(&self) -> &[Column] {
        bytemuck::cast_slice(&self.columns)
    }

    /// Passes over `input`, keeping only what later frames need.
    pub fn skip(&mut self, input: &[impl Sample]) {
        let mut needed = &input[input.len().saturating_sub(self.length()) / self.hop * self.hop..];
        while !needed.is_empty() {
            self.take(&mut needed);
        }
    }

    /// The samples that a frame is made of.
    pub fn length(&self) -> usize {
        2 * self.hop * DEPTH
    }

    /// Stores input until a column's worth of frames is complete, and returns how many frames are.
    #[inline(always)]
    fn take(&mut self, input: &mut &[impl Sample]) -> usize {
        let stride = self.hop + ROW_PADDING;
        if self.first_row + FRAMES_AT_ONCE > SLIDE {
            self.rows.copy_within(self.first_row * stride..(self.first_row + OVERLAP + 1) * stride, 0);
            self.first_row = 0;
        }
        let mut complete = 0;
        while complete < FRAMES_AT_ONCE && !input.is_empty() {
            let samples = input.split_off(..input.len().min(self.hop - self.filled)).unwrap_or_default();
            let start = (self.first_row + OVERLAP) * stride + self.filled;
            for (place, sample) in self.rows[start..][..samples.len()].iter_mut().zip(samples) {
                *place = sample.to_complex();
            }
            self.filled += samples.len();
            if self.filled == self.hop {
                (self.first_row, self.filled, complete) = (self.first_row + 1, 0, complete + 1);
            }
        }
        complete
    }

    /// Runs the branch filters for the latest `count` frames. With the hop a constant, so is every address.
    #[inline(always)]
    fn filter<S: Simd>(&mut self, simd: S, count: usize) {
        match self.hop / LANES {
            1 => filter::<S, 1>(simd, self, count),
            2 => filter::<S, 2>(simd, self, count),
            4 => filter::<S, 4>(simd, self, count),
            8 => filter::<S, 8>(simd, self, count),
            16 => filter::<S, 16>(simd, self, count),
            32 => filter::<S, 32>(simd, self, count),
            64 => filter::<S, 64>(simd, self, count),
            _ => filter::<S, { MAX_BINS / 2 / LANES }>(simd, self, count),
        }
    }
}

/// A row has `COLUMNS` columns of four samples, and a frame twice as many.
#[simd]
fn filter<S: Simd, const COLUMNS: usize>(simd: S, bank: &mut FilterBank, count: usize) {
    let stride = COLUMNS + ROW_PADDING / LANES;
    let taps = &bank.taps.as_chunks::<LANES>().0.as_chunks::<DEPTH>().0.as_chunks::<2>().0[..COLUMNS];
    let rows = &bank.rows.as_chunks().0[(bank.first_row - count) * stride..];
    let rows = &rows[..(OVERLAP + FRAMES_AT_ONCE) * stride];
    let columns = &mut bytemuck::cast_slice_mut::<_, Column>(&mut bank.columns)[..2 * COLUMNS];
    // The count is hidden from the compiler, which would otherwise unroll the loop and run out of registers.
    let rounds = std::hint::black_box(DEPTH / 2);
    for (column, taps) in taps.iter().enumerate() {
        let place = Transform::place(column, 2 * COLUMNS);
        // The second half of a frame is made of the rows after those of the first.
        for (half, taps) in taps.iter().enumerate() {
            let sums = convolve(simd, &taps.as_chunks().0[..rounds], &rows[half * stride + column..], stride);
            for (sum, quad) in sums.into_iter().zip(&mut columns[place + half]) {
                store(sum, quad);
            }
        }
    }
}

/// A branch's outputs. Frames are one row apart and taps two, so they share loads.
#[inline(always)]
fn convolve<S: Simd>(
    simd: S,
    taps: &[[Quad; 2]],
    mut rows: &[Quad],
    stride: usize,
) -> [f32x8<S>; FRAMES_AT_ONCE] {
    let mut sums = [f32x8::splat(simd, 0.0); FRAMES_AT_ONCE];
    for [early, late] in taps {
        let window = &rows[..=(FRAMES_AT_ONCE + 1) * stride];
        for (frame, sum) in sums.iter_mut().enumerate() {
            *sum = load(simd, &window[frame * stride]).mul_add(load(simd, early), *sum);
            *sum = load(simd, &window[(frame + 2) * stride]).mul_add(load(simd, late), *sum);
        }
        rows = &rows[4 * stride..];
    }
    sums
}
