//! A channel that is mixed, filtered and resampled, from a bin of a bank or from the input itself.

use fearless_simd::dispatch;
use num_complex::Complex32;

use super::{
    ChannelSpec,
    bank::Bank,
    chain::{self, Chain},
    mixer::{Mixer, mix},
    queue::PIECE,
};
use crate::{SampleRate, dsp::InstructionSet};

pub struct Filtered {
    pub bank: Option<Bank>,
    bin: usize,
    mixer: Mixer,
    pub chain: Chain,
}

impl Filtered {
    pub fn new(spec: ChannelSpec) -> Self {
        let bank = Bank::holding(spec.input_rate, spec.bandwidth);
        let hop = bank.map_or(1, Bank::hop);
        Self { bank, bin: 0, mixer: Mixer::new(spec.input_rate, hop), chain: Chain::new(spec, hop) }
    }

    /// A bin is sampled but not turned down, so the mixer takes the whole offset whichever bin it reads.
    pub fn tune(&mut self, input_rate: SampleRate, offset_hz: i64) {
        self.bin = self.bank.map_or(0, |bank| bank.nearest_bin(input_rate, offset_hz));
        self.mixer.tune(offset_hz);
    }

    /// Starts afresh at `position`, and returns the first output's instant relative to that.
    pub fn start(&mut self, position: u64) -> i64 {
        self.mixer.restart();
        self.chain.reset();
        self.bank.map_or(0, |bank| bank.first_instant(position))
    }

    /// Clears the output. A wide channel then takes all of `input`; a narrow one waits for its bank.
    pub fn begin(&mut self, instructions: InstructionSet, input: &[Complex32], scratch: &mut [Complex32]) {
        self.chain.output.reset(0);
        if self.bank.is_none() {
            for piece in input.chunks(PIECE) {
                self.chain.input.grow(piece.len())[..piece.len()].copy_from_slice(piece);
                self.run(instructions, piece.len(), scratch);
            }
        }
    }

    /// Takes its bin out of `count` frames.
    #[inline(always)]
    pub fn gather(&mut self, frames: &[Complex32], bins: usize, count: usize) {
        for (frame, sample) in self.chain.input.grow(count)[..count].iter_mut().enumerate() {
            *sample = frames[frame * bins + self.bin];
        }
    }

    /// Works through the `count` samples that have come since the last run.
    pub fn run(&mut self, instructions: InstructionSet, count: usize, scratch: &mut [Complex32]) {
        dispatch!(instructions.level(), simd => {
            if !self.mixer.is_idle() {
                mix(simd, &mut self.mixer, self.chain.input.newest(count));
            }
            chain::run(simd, &mut self.chain, scratch);
        });
    }
}
