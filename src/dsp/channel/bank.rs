//! A [`Bank`] describes one of the twice-oversampled filter banks that a receiver's narrow channels share.
//!
//! A channel may lie midway between two bins, so a bin is flat for half a spacing plus half the widest
//! channel. What is left up to the first alias is the transition, and that sets the prototype's length.

use airspyd_model::{Frequency, SampleRate};
use num_complex::Complex32;

use super::filter_bank::FilterBank;
use crate::{
    lowpass::LowPass,
    packing::MID_CODE,
    quads::{LANES, both_parts},
};

/// The widest channel, in bin spacings.
const WIDEST: f64 = 0.32;
/// The taps in each branch. It is even, so that every bin has the same phase at the filter's centre.
pub const DEPTH: usize = 8;
/// The prototype's 6 dB point, in bin spacings.
const CUTOFF: f64 = 0.965;
/// The widest channel of each bank that a receiver has: one for voice, one for most other things.
const BANDWIDTHS: [f64; 2] = [12_500.0, 100_000.0];
/// With fewer bins than this a bank saves nothing.
const MIN_BINS: usize = 8;
/// More bins would not fit in the cache, so this limit holds whatever rate a firmware reports.
pub const MAX_BINS: usize = 1024;

/// The size of a bank, from which all else about it follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bank {
    bins: usize,
}

impl Bank {
    /// The banks for a receiver, the finest first.
    pub fn all(input_rate: SampleRate) -> impl Iterator<Item = Self> {
        BANDWIDTHS.into_iter().filter_map(move |bandwidth| {
            let most = (WIDEST * f64::from(input_rate.get()) / bandwidth) as usize;
            (most >= MIN_BINS).then(|| Self { bins: 1 << most.ilog2() }).filter(|bank| bank.bins <= MAX_BINS)
        })
    }

    /// The finest bank that holds such a channel, if any does.
    pub fn holding(input_rate: SampleRate, bandwidth: Frequency) -> Option<Self> {
        Self::all(input_rate)
            .find(|bank| bandwidth.hz() as f64 * bank.bins as f64 <= WIDEST * f64::from(input_rate.get()))
    }

    pub fn bins(self) -> usize {
        self.bins
    }

    /// The input samples from one frame to the next.
    pub fn hop(self) -> usize {
        self.bins / 2
    }

    /// The vectors in a frame.
    pub fn columns(self) -> usize {
        self.bins / LANES
    }

    /// The input samples on either side of its instant that a frame is made of.
    pub fn reach(self) -> usize {
        DEPTH * self.bins / 2
    }

    /// The bin whose centre is nearest to `offset_hz`. They count from the band's lower edge, which
    /// is bin 0, to its upper edge, which is bin [`bins`](Self::bins).
    pub fn nearest_bin(self, input_rate: SampleRate, offset_hz: i64) -> usize {
        let bin = (offset_hz as f64 * self.bins as f64 / f64::from(input_rate.get())).round();
        ((bin + self.hop() as f64) as usize).min(self.bins)
    }

    /// The instant of the first frame that input from `position` on completes, relative to `position`.
    pub fn first_instant(self, position: u64) -> i64 {
        let hop = self.hop() as i64;
        hop - (position % hop as u64) as i64 - self.reach() as i64
    }

    pub fn build(self) -> FilterBank {
        let prototype = LowPass::new(CUTOFF / self.bins as f64, DEPTH * self.bins).taps();
        FilterBank::new(self, &Vec::from_iter(prototype.into_iter().map(both_parts)))
    }

    /// Builds the bank for the ADC's codes, which come at twice the rate and are taken in pairs.
    pub fn build_for_codes(self) -> FilterBank {
        let prototype = LowPass::new(CUTOFF / (2 * self.bins) as f64, 2 * DEPTH * self.bins).taps();
        let pair = |&[even, odd]: &[f64; 2]| Complex32::new(even as f32, odd as f32) / f32::from(MID_CODE);
        FilterBank::new(self, &Vec::from_iter(prototype.as_chunks().0.iter().map(pair)))
    }
}
