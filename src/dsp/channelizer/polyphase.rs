//! [`Polyphase`] is the filter bank proper: branch filters, then a transform for each frame.
//!
//! With M branches, a hop of D and L taps, frame n is made of the L samples before sample nD:
//!
//! ```text
//! bin[c] = Σ_j h[j] · x[nD - L + j] · e^(-j2π(cj + r(j - L))/M)
//! ```
//!
//! The branches run forward in time, as the samples lie in memory, so the textbook's inverse
//! transform becomes a forward one. The sum leaves each bin filtered and sampled, and the bank
//! also mixes the bin's centre down to 0 Hz.

use std::sync::Arc;

use fearless_simd::dispatch;
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::{
    branches::{Branches, FRAMES_AT_ONCE},
    history::History,
    offset::Offset,
};
use crate::{InstructionSet, quads::Buffer};

/// The most frames that are made at a time. A large bank's taps and history come from the L2 cache,
/// once for each batch.
const BATCH: usize = 4 * FRAMES_AT_ONCE;

/// A bank and its history.
pub struct Polyphase {
    branches: Branches,
    history: History,
    transform: Arc<dyn Fft<f32>>,
    scratch: Buffer,
    frames: Buffer,
    /// Whether the next frame, and the one after, go into the transform with their halves exchanged.
    /// The odd bins of an oversampled bank make half a turn in each hop, and exchanging the halves of every
    /// other frame undoes that for free.
    exchanged: [bool; 2],
}

impl Polyphase {
    /// A bank of `count` branches, each with a multiple of `TAPS_AT_ONCE` taps of the prototype.
    /// The hop is `count` or half of it.
    pub fn new(count: usize, hop: usize, prototype: &[f64], offset: Offset) -> Self {
        let transform = FftPlanner::new().plan_fft_forward(count);
        Self {
            branches: Branches::new(count, hop, prototype, offset),
            history: History::new(hop, prototype.len() / hop, BATCH),
            scratch: Buffer::zeroed(transform.get_inplace_scratch_len()),
            transform,
            frames: Buffer::zeroed(BATCH * count),
            exchanged: [true, false],
        }
    }

    /// Takes up to a batch off the front of `input`, and returns the frames that are now complete.
    pub fn advance(&mut self, isa: InstructionSet, input: &mut &[Complex32]) -> &[Complex32] {
        let count = self.branches.count;
        let (first, complete) = dispatch!(isa.level(), _simd => self.history.take(input));
        if complete > 0 {
            let frames = &mut self.frames[..complete.next_multiple_of(FRAMES_AT_ONCE) * count];
            dispatch!(isa.level(), simd => self.branches.filter(simd, &self.history, first, self.exchanged, frames));
            self.exchanged.rotate_left(complete % 2);
            // Short transforms are done in pairs on some processors, and a lone one may round differently.
            let paired = &mut frames[..complete.next_multiple_of(2) * count];
            self.transform.process_with_scratch(paired, &mut self.scratch);
        }
        &self.frames[..complete * count]
    }
}
