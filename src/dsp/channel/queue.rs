//! A [`Queue`] holds the samples that wait in front of a filter: its history, then what has newly come.
//!
//! Between two runs a channel keeps only the histories. The queues are shared, so they stay in the
//! L1 cache however many channels there are.

use num_complex::Complex32;

use crate::quads::Buffer;

/// The most new samples that a queue takes between two runs of its filter.
pub const PIECE: usize = 512;
/// No channel's plan has a filter that looks further back.
pub const MAX_HISTORY: usize = 512;
/// Kernels work in whole vectors, and may read or write this many samples beyond the last that counts.
pub const SLACK: usize = 64;

pub struct Queue {
    samples: Buffer,
    len: usize,
}

impl Queue {
    /// An empty queue with room for this many samples.
    pub fn new(capacity: usize) -> Self {
        Self { samples: Buffer::zeroed(capacity + SLACK), len: 0 }
    }

    /// Leaves nothing in it but `samples`.
    #[inline(always)]
    pub fn start_with(&mut self, samples: &[Complex32]) {
        self.samples[..samples.len()].copy_from_slice(samples);
        self.len = samples.len();
    }

    pub fn clear(&mut self) {
        self.len = 0;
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

    pub fn memory(&self) -> usize {
        self.samples.memory()
    }
}
