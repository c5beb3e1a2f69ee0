//! Turns a bank's frames into a stream for each bin that is read.

use num_complex::Complex32;

use super::queue::PIECE;
use crate::dsp::{
    InstructionSet,
    channelizer::{BATCH, FRAMES_AT_ONCE, Polyphase},
    quads::{Buffer, Strided},
};

/// Longer than a piece, so that the streams do not all compete for the same cache sets.
const STREAM: usize = PIECE + FRAMES_AT_ONCE;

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

    /// Runs the front of `input` through a bank of so many `bins`, for up to `PIECE` frames.
    pub fn gather(
        &mut self,
        isa: InstructionSet,
        bank: &mut Polyphase,
        bins: usize,
        input: &mut &[Complex32],
    ) {
        self.gathered = 0;
        while !input.is_empty() && self.gathered + BATCH <= PIECE {
            let count = bank.advance(isa, input);
            for first in (0..count).step_by(FRAMES_AT_ONCE) {
                let (frames, streams) =
                    (&bank.frames()[first * bins..], &mut self.streams[self.gathered + first..]);
                for &bin in &self.wanted {
                    let samples = Strided::<FRAMES_AT_ONCE>::new(&frames[bin..], bins as u16);
                    let samples: [_; FRAMES_AT_ONCE] = std::array::from_fn(|frame| samples.at(frame)[0]);
                    streams[bin * STREAM..][..FRAMES_AT_ONCE].copy_from_slice(&samples);
                }
            }
            self.gathered += count;
        }
    }

    /// What was last gathered of a chosen bin.
    pub fn stream(&self, bin: usize) -> &[Complex32] {
        &self.streams[bin * STREAM..][..self.gathered]
    }
}
