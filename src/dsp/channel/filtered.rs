//! A [`Filtered`] channel is mixed, filtered and resampled, from a bin of a bank or from the input itself.

use airspyd_model::SampleRate;
use fearless_simd::dispatch;
use num_complex::Complex32;

use super::{
    ChannelSpec,
    bank::Bank,
    chain::{self, Chain, Workspace},
    mixer::Mixer,
    queue::PIECE,
};
use crate::InstructionSet;

pub struct Filtered {
    pub bank: Option<Bank>,
    pub bin: usize,
    mixer: Mixer,
    pub chain: Chain,
}

impl Filtered {
    pub fn new(spec: ChannelSpec) -> Self {
        let bank = Bank::holding(spec.input_rate, spec.bandwidth);
        let hop = bank.map_or(1, Bank::hop);
        let bin = bank.map_or(0, |bank| bank.nearest_bin(spec.input_rate, 0));
        Self { bank, bin, mixer: Mixer::new(spec.input_rate, hop), chain: Chain::new(spec, hop) }
    }

    /// A bin is sampled but not mixed down, so the mixer takes the whole offset whichever bin it reads.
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

    pub fn reach(&self) -> u64 {
        (self.bank.map_or(0, Bank::reach) + self.chain.reach()) as u64
    }

    /// Clears the output. A wide channel then takes all of `input`; a narrow one waits for its bank.
    pub fn begin(&mut self, isa: InstructionSet, input: &[Complex32], workspace: &mut Workspace) {
        self.chain.output.clear();
        if self.bank.is_none() {
            for piece in input.chunks(PIECE) {
                self.run(isa, piece, workspace);
            }
        }
    }

    /// Works through up to `PIECE` samples of its bin, or of the input if it has none.
    pub fn run(&mut self, isa: InstructionSet, piece: &[Complex32], workspace: &mut Workspace) {
        dispatch!(isa.level(), simd => chain::run(simd, piece, &mut self.mixer, &mut self.chain, workspace));
    }
}
