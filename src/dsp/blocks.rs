//! [`Blocks`] lets a kernel that works on whole blocks take bytes split anywhere, without holding output back.
//!
//! Blocks lie at fixed places in the stream, so each sample meets the same arithmetic however the input
//! is split. An unfinished block is run as a *preview*, which leaves the kernel's state alone, and again
//! when more of it has come. The kernel must be causal: the rest of a preview's block is stale bytes.

use num_complex::Complex32;

const MAX_BLOCK_BYTES: usize = 512;
const MAX_BLOCK_OUTPUTS: usize = 128;

/// Whether a kernel's state moves on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    /// One unfinished block, which will come again.
    Preview,
    /// Any number of finished blocks.
    Commit,
}

/// How bytes map to samples. A group is the fewest bytes that give any output.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub group_bytes: usize,
    pub group_outputs: usize,
    pub block_outputs: usize,
}

/// The unfinished block.
#[derive(Clone, Debug)]
pub struct Blocks {
    shape: Shape,
    pending: [u8; MAX_BLOCK_BYTES],
    filled: usize,
}

impl Blocks {
    pub fn new(shape: Shape) -> Self {
        let blocks = Self { shape, pending: [0; MAX_BLOCK_BYTES], filled: 0 };
        assert!(blocks.block_bytes() <= MAX_BLOCK_BYTES && shape.block_outputs <= MAX_BLOCK_OUTPUTS);
        blocks
    }

    pub fn reset(&mut self) {
        self.filled = 0;
    }

    /// The most samples that `bytes` more can give, whatever came before.
    pub fn max_output(&self, bytes: usize) -> usize {
        bytes.div_ceil(self.shape.group_bytes) * self.shape.group_outputs
    }

    /// How many samples of the unfinished block have been handed out.
    pub fn position(&self) -> usize {
        self.filled / self.shape.group_bytes * self.shape.group_outputs
    }

    /// Runs `kernel` over `wire` and returns the number of samples written. Those that do not fit are dropped.
    pub fn feed(
        &mut self,
        mut wire: &[u8],
        out: &mut [Complex32],
        mut kernel: impl FnMut(&[u8], &mut [Complex32], Pass),
    ) -> usize {
        let (block_bytes, block_outputs) = (self.block_bytes(), self.shape.block_outputs);
        let mut written = 0;
        while !wire.is_empty() {
            let room = &mut out[written..];
            let whole = (wire.len() / block_bytes).min(room.len() / block_outputs);
            let (taken, given) = if self.filled == 0 && whole > 0 {
                kernel(&wire[..whole * block_bytes], &mut room[..whole * block_outputs], Pass::Commit);
                (whole * block_bytes, whole * block_outputs)
            } else {
                let taken = wire.len().min(block_bytes - self.filled);
                (taken, self.extend_pending(&wire[..taken], room, &mut kernel))
            };
            wire = &wire[taken..];
            written += given;
        }
        written
    }

    fn extend_pending(
        &mut self,
        bytes: &[u8],
        out: &mut [Complex32],
        kernel: &mut impl FnMut(&[u8], &mut [Complex32], Pass),
    ) -> usize {
        let block_bytes = self.block_bytes();
        let from = self.position();
        self.pending[self.filled..][..bytes.len()].copy_from_slice(bytes);
        self.filled += bytes.len();
        let count = (self.position() - from).min(out.len());

        let mut samples = [Complex32::ZERO; MAX_BLOCK_OUTPUTS];
        let pass = if self.filled == block_bytes { Pass::Commit } else { Pass::Preview };
        kernel(&self.pending[..block_bytes], &mut samples[..self.shape.block_outputs], pass);
        self.filled %= block_bytes;
        out[..count].copy_from_slice(&samples[from..][..count]);
        count
    }

    fn block_bytes(&self) -> usize {
        self.shape.block_outputs / self.shape.group_outputs * self.shape.group_bytes
    }
}
