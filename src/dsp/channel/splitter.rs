//! Feeds one receiver's samples to its channels.

use num_complex::Complex32;

use super::{Channel, MAX_INPUT, bank::Bank, bins::Bins, chain::Workspace};
use crate::{
    SampleRate,
    dsp::{InstructionSet, channelizer::Polyphase},
};

/// The filter banks that a receiver's narrow channels share, and scratch space for all of them.
///
/// Frames lie on a grid that the position alone fixes, and the only state is the last
/// [`history`](Self::history) samples. So a channel can move to another splitter that has seen those,
/// and go on bit for bit.
pub struct Splitter {
    isa: InstructionSet,
    banks: Vec<(Bank, Polyphase)>,
    bins: Bins,
    workspace: Workspace,
    next_position: u64,
    input_rate: SampleRate,
}

impl Splitter {
    /// A splitter for a receiver at this rate.
    pub fn new(input_rate: SampleRate) -> Self {
        let banks = Bank::all(input_rate).map(|bank| (bank, bank.build())).collect();
        let bins = Bins::new(Bank::all(input_rate).map(Bank::bins).max().unwrap_or(0));
        Self {
            isa: InstructionSet::best(),
            banks,
            bins,
            workspace: Workspace::default(),
            next_position: 0,
            input_rate,
        }
    }

    /// Uses `isa` in place of the best, for tests and benchmarks.
    pub fn on(self, isa: InstructionSet) -> Self {
        Self { isa, ..self }
    }

    /// How many of the latest samples it remembers; under 0.25 ms of them.
    pub fn history(&self) -> usize {
        self.banks.first().map_or(0, |(_, polyphase)| polyphase.length())
    }

    /// Roughly what its channels share of their [cost](Channel::cost).
    pub fn cost(&self) -> f64 {
        3e-9 * f64::from(self.input_rate.get())
    }

    /// Runs `input` through the channel of each entry for which `select` gives one. Real-time safe.
    ///
    /// `position` is the index of `input[0]`. Where it does not continue what the splitter or a channel
    /// last saw, that one forgets its history. Samples beyond [`MAX_INPUT`] are dropped. `select` is
    /// called several times for each entry, and must give the same answer.
    pub fn process<T>(
        &mut self,
        position: u64,
        input: &[Complex32],
        entries: &mut [T],
        select: impl Fn(&mut T) -> Option<&mut Channel>,
    ) {
        let input = &input[..input.len().min(MAX_INPUT)];
        if position != self.next_position {
            self.banks.iter_mut().for_each(|(_, polyphase)| polyphase.reset(position));
        }
        self.next_position = position.wrapping_add(input.len() as u64);

        for channel in entries.iter_mut().filter_map(&select) {
            channel.begin(self.isa, position, input, &mut self.workspace);
        }
        for (bank, polyphase) in &mut self.banks {
            let readers = entries.iter_mut().filter_map(|entry| select(entry)?.reading(*bank));
            if !self.bins.choose(readers.map(|reader| reader.bin)) {
                polyphase.skip(input);
                continue;
            }
            let mut rest = input;
            while !rest.is_empty() {
                self.bins.gather(self.isa, polyphase, bank.bins(), &mut rest);
                for reader in entries.iter_mut().filter_map(|entry| select(entry)?.reading(*bank)) {
                    reader.run(self.isa, self.bins.stream(reader.bin), &mut self.workspace);
                }
            }
        }
    }
}
