//! [`Bins`] turns a bank's frames into a stream for each bin that is read.
//!
//! A bank of M branches that takes ADC codes in pairs stands for a real bank of 2M. Bin k of that
//! real bank follows from two bins of a frame P, with w = e^(-jπk/M):
//!
//! ```text
//! X[k] = (1 - jw)/2 · P[k] + (1 + jw)/2 · conj(P[-k])
//! ```
//!
//! The ADC's spectrum is inverted, so the band's lower edge is k = -M and its upper edge k = 0. And
//! -X[k] is just what the bank would give if the converter had made IQ samples first.

use fearless_simd::{dispatch, prelude::*};
use fearless_simd_macros::simd;
use num_complex::{Complex32, Complex64};

use super::{
    bank::Bank,
    filter_bank::{FRAMES_AT_ONCE, FilterBank, MOST_FRAMES, Sample},
    queue::PIECE,
};
use crate::dsp::{
    InstructionSet,
    oscillator::turned,
    quads::{Buffer, Factors, LANES, Strided, load, split, store},
};

/// Longer than a piece, so that the streams do not all compete for the same cache sets.
const STREAM: usize = PIECE + FRAMES_AT_ONCE;

/// A bank that is running.
pub struct ActiveBank {
    pub bank: Bank,
    pub filter: FilterBank,
    /// For a bank of ADC codes: each bin's factors for P[k] and P[-k], as [`Factors`] holds them.
    separation: Box<[[Complex32; 4]]>,
}

impl ActiveBank {
    pub fn for_iq(bank: Bank) -> Self {
        Self { bank, filter: bank.build(), separation: Box::default() }
    }

    pub fn for_codes(bank: Bank) -> Self {
        let factors = |bin: usize| {
            let jw = Complex64::I * turned((bank.bins() - bin) as f64 / (2 * bank.bins()) as f64);
            let ((straight, crossed), mirror) = (split((jw - 1.0) / 2.0), -(jw + 1.0) / 2.0);
            let (re, im) = (mirror.re as f32, mirror.im as f32);
            [straight, crossed, Complex32::new(re, -re), Complex32::new(im, im)]
        };
        Self { bank, filter: bank.build_for_codes(), separation: (0..=bank.bins()).map(factors).collect() }
    }
}

pub struct Bins {
    streams: Buffer,
    /// The bins that are read, in order, so that neighbours share cache lines.
    wanted: Vec<usize>,
    is_wanted: Box<[bool]>,
    gathered: usize,
}

impl Bins {
    /// Has room for a bank of so many bins.
    pub fn new(most: usize) -> Self {
        // Each edge of the band has a bin of its own.
        let most = most + 1;
        Self {
            streams: Buffer::zeroed(most * STREAM),
            wanted: Vec::with_capacity(most),
            is_wanted: vec![false; most].into(),
            gathered: 0,
        }
    }

    /// Chooses the bins to gather, and says whether there are any.
    pub fn choose(&mut self, bins: impl Iterator<Item = usize>) -> bool {
        self.wanted.drain(..).for_each(|bin| self.is_wanted[bin] = false);
        bins.for_each(|bin| self.is_wanted[bin] = true);
        self.wanted.extend((0..self.is_wanted.len()).filter(|&bin| self.is_wanted[bin]));
        !self.wanted.is_empty()
    }

    /// Runs the front of `input` through a bank, for up to `PIECE` frames.
    pub fn gather(&mut self, isa: InstructionSet, bank: &mut ActiveBank, input: &mut &[impl Sample]) {
        self.gathered = 0;
        while !input.is_empty() && self.gathered + MOST_FRAMES <= PIECE {
            let count = bank.filter.advance(isa, input);
            let streams = &mut self.streams[self.gathered..];
            dispatch!(isa.level(), simd => copy_out(simd, bank, count, &self.wanted, streams));
            self.gathered += count;
        }
    }

    /// What was last gathered of a chosen bin.
    pub fn stream(&self, bin: usize) -> &[Complex32] {
        &self.streams[bin * STREAM..][..self.gathered]
    }
}

/// Copies the `wanted` bins of the bank's latest `count` frames to their streams.
#[simd]
fn copy_out<S: Simd>(simd: S, bank: &ActiveBank, count: usize, wanted: &[usize], streams: &mut [Complex32]) {
    let bins = bank.bank.bins();
    // The number of bins is a power of two.
    let wrapped = |bin: usize| bin & (bins - 1);
    for first in (0..count).step_by(FRAMES_AT_ONCE) {
        let frames = &bank.filter.frames()[first * bins..];
        for &bin in wanted {
            let stream = &mut streams[bin * STREAM + first..][..FRAMES_AT_ONCE];
            let Some(&[straight, crossed, mirror_straight, mirror_crossed]) = bank.separation.get(bin) else {
                stream.copy_from_slice(&column(frames, wrapped(bin + bins / 2), bins));
                continue;
            };
            let own_factors = Factors::load(simd, &[straight; LANES], &[crossed; LANES]);
            let mirror_factors = Factors::load(simd, &[mirror_straight; LANES], &[mirror_crossed; LANES]);
            let (own, mirror) =
                (column(frames, wrapped(bin), bins), column(frames, wrapped(bins - bin), bins));
            for at in [0, LANES] {
                let sum = own_factors.times(load(simd, &own[at..]))
                    + mirror_factors.times(load(simd, &mirror[at..]));
                store(sum, &mut stream[at..]);
            }
        }
    }
}

/// One place in each of the first few frames.
#[inline(always)]
fn column(frames: &[Complex32], place: usize, bins: usize) -> [Complex32; FRAMES_AT_ONCE] {
    const { assert!(FRAMES_AT_ONCE == 2 * LANES) };
    let samples = Strided::<FRAMES_AT_ONCE>::new(&frames[place..], bins as u16);
    let mut column = [Complex32::ZERO; FRAMES_AT_ONCE];
    for (frame, sample) in column.iter_mut().enumerate() {
        *sample = samples.at(frame)[0];
    }
    column
}
