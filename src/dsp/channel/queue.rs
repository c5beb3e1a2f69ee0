//! The samples that wait in front of a filter: its history, then what has newly come.

use num_complex::Complex32;

use crate::dsp::quads::Buffer;

/// The most new samples that a queue takes between two runs of its filter. The whole chain then
/// stays in the first cache.
pub const PIECE: usize = 512;
/// Kernels work in whole vectors, and may read or write this many samples beyond the last that counts.
pub const SLACK: usize = 64;

pub struct Queue {
    samples: Buffer,
    len: usize,
}

impl Queue {
    /// An empty queue with room for so many samples.
    pub fn new(capacity: usize) -> Self {
        Self { samples: Buffer::zeroed(capacity + SLACK), len: 0 }
    }

    /// Leaves nothing in it but so many zeros.
    pub fn reset(&mut self, zeros: usize) {
        self.samples[..zeros].fill(Complex32::ZERO);
        self.len = zeros;
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn samples(&self) -> &[Complex32] {
        &self.samples[..self.len]
    }

    /// The samples, and after them at least `SLACK` stale ones.
    #[inline(always)]
    pub fn padded(&self) -> &[Complex32] {
        &self.samples
    }

    /// Adds `count` samples for the caller to fill in, and returns them with all the room after them.
    #[inline(always)]
    pub fn grow(&mut self, count: usize) -> &mut [Complex32] {
        self.len += count;
        &mut self.samples[self.len - count..]
    }

    /// The last `count` samples.
    pub fn newest(&mut self, count: usize) -> &mut [Complex32] {
        &mut self.samples[self.len - count..self.len]
    }

    /// Drops the first `count` samples.
    pub fn consume(&mut self, count: usize) {
        self.samples.copy_within(count..self.len, 0);
        self.len -= count;
    }

    pub fn memory(&self) -> usize {
        self.samples.memory()
    }
}
