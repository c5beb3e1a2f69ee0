//! [`Bins`] turns a bank's frames into a stream for each bin that is read.
//!
//! A frame of a bank of M bins is 2M real numbers in C = M/4 vectors, and the bank has transformed each
//! lane on its own, into Y. That leaves the last step of the FFT, which is done only for the bins that
//! are read:
//!
//! ```text
//! bin k = Σ over the lanes l of  w[l] · Y[k mod C][l]
//! ```
//!
//! With IQ samples, w\[l\] is e^(-j2πk⌊l/2⌋/M), times j in the odd lanes, which hold Q. With ADC codes
//! it is -e^(-jπ(k - M)l/M): the ADC's spectrum is inverted, so the band's lower edge is at half the
//! ADC's rate. That is just what the bank would give if the converter had made IQ samples first.

use fearless_simd::{dispatch, f32x8, prelude::*};
use fearless_simd_macros::simd;
use num_complex::{Complex32, Complex64};

use super::{
    bank::Bank,
    filter_bank::{FilterBank, Sample},
    queue::PIECE,
    transform::FRAMES_AT_ONCE,
};
use crate::{
    InstructionSet,
    lanes::sums,
    oscillator::turned,
    quads::{Buffer, LANES, load, store},
};

/// A stream's room is longer than a piece, so that the streams do not all compete for the same cache sets.
const STREAM: usize = PIECE + FRAMES_AT_ONCE;

/// The factors that combine the transformed columns into one bin.
struct Weights {
    /// The real and the imaginary part of each lane's factor.
    parts: [[f32; 2 * LANES]; 2],
    /// The columns with the real and the imaginary part of its Y, and the sign of the second.
    columns: [u16; 2],
    sign: f32,
}

impl Weights {
    fn new(bank: Bank, k: usize, factor: impl Fn(usize) -> Complex64) -> Self {
        let (columns, factors) = (bank.columns(), std::array::from_fn(factor));
        let (straight, mirrored) = (k % columns, (columns - k % columns) % columns);
        Self {
            parts: [factors.map(|w| w.re as f32), factors.map(|w| w.im as f32)],
            columns: [straight.min(mirrored), straight.max(mirrored)].map(|column| column as u16),
            sign: f32::from(mirrored.cmp(&straight) as i8),
        }
    }
}

/// A bank that is running.
pub struct ActiveBank {
    pub bank: Bank,
    pub filter: FilterBank,
    weights: Box<[Weights]>,
}

impl ActiveBank {
    pub fn for_iq(bank: Bank) -> Self {
        let weights = |bin: usize| {
            let k = bin + bank.bins() / 2;
            let turn = |lane: usize| (lane % 2) as f64 / 4.0 - (k * (lane / 2)) as f64 / bank.bins() as f64;
            Weights::new(bank, k, |lane| turned(turn(lane)))
        };
        Self { bank, filter: bank.build(), weights: (0..=bank.bins()).map(weights).collect() }
    }

    pub fn for_codes(bank: Bank) -> Self {
        let weights = |k: usize| {
            let turn = |lane: usize| ((bank.bins() - k) * lane) as f64 / (2 * bank.bins()) as f64;
            Weights::new(bank, k, |lane| -turned(turn(lane)))
        };
        Self { bank, filter: bank.build_for_codes(), weights: (0..=bank.bins()).map(weights).collect() }
    }
}

pub struct Bins {
    streams: Buffer,
    /// The bins that are read, in order.
    wanted: Vec<usize>,
    is_wanted: Box<[bool]>,
    gathered: usize,
}

impl Bins {
    /// Has room for a bank of this many bins.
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
        let results = self.wanted.iter().map(|&bin| usize::from(bank.weights[bin].columns[0]));
        bank.filter.transform.restrict_to(results);
        dispatch!(isa.level(), simd => {
            while !input.is_empty() && self.gathered + FRAMES_AT_ONCE <= PIECE {
                let count = bank.filter.advance(simd, input);
                if count > 0 {
                    finish(simd, bank, &self.wanted, &mut self.streams[self.gathered..]);
                }
                self.gathered += count;
            }
        });
    }

    /// What was last gathered of a chosen bin.
    pub fn stream(&self, bin: usize) -> &[Complex32] {
        &self.streams[bin * STREAM..][..self.gathered]
    }
}

/// Adds the `wanted` bins of the bank's latest frames to their streams.
#[simd]
fn finish<S: Simd>(simd: S, bank: &ActiveBank, wanted: &[usize], streams: &mut [Complex32]) {
    let columns = bank.filter.columns();
    for &bin in wanted {
        let Weights { parts: [re, im], columns: [re_at, im_at], sign } = &bank.weights[bin];
        let (re, im) = (f32x8::load_array_ref(simd, re), f32x8::load_array_ref(simd, im));
        let (y_re, y_im) = (&columns[usize::from(*re_at)], &columns[usize::from(*im_at)]);
        let (signed_re, signed_im) = (re * *sign, im * -*sign);
        let stream = &mut streams[bin * STREAM..][..FRAMES_AT_ONCE];
        for first in [0, LANES] {
            let mut terms = [re; 2 * LANES];
            for frame in 0..LANES {
                let (y_re, y_im) = (load(simd, &y_re[first + frame]), load(simd, &y_im[first + frame]));
                terms[2 * frame] = y_re.mul_add(re, y_im * signed_im);
                terms[2 * frame + 1] = y_re.mul_add(im, y_im * signed_re);
            }
            store(sums(terms), &mut stream[first..]);
        }
    }
}
