//! The [`Splitter`] feeds one receiver's samples to its channels.

use airspyd_model::SampleRate;
use num_complex::Complex32;

use super::{
    Channel, MAX_INPUT,
    bank::Bank,
    bins::{ActiveBank, Bins},
    chain::Workspace,
    filter_bank::Sample,
};
use crate::InstructionSet;

/// The filter banks that a receiver's narrow channels share, and scratch space for all of them.
///
/// Frames lie on a grid that the position alone fixes, and the only state is the last
/// [`history`](Self::history) samples. So a channel can move to another splitter that has seen those samples,
/// without any change in its output.
pub struct Splitter {
    isa: InstructionSet,
    input_rate: SampleRate,
    banks: Vec<ActiveBank>,
    bins: Bins,
    workspace: Workspace,
    /// The position after the last sample that the banks saw.
    next_position: u64,
}

impl Splitter {
    /// A splitter for a receiver that sends IQ samples at this rate. Feed it with [`process`](Self::process).
    pub fn new(input_rate: SampleRate) -> Self {
        Self::with_banks(input_rate, ActiveBank::for_iq)
    }

    /// A splitter for an R2 or Mini at this IQ rate, whose banks take the ADC's codes with no converter
    /// between. Feed it with [`process_codes`](Self::process_codes).
    pub fn for_codes(input_rate: SampleRate) -> Self {
        Self::with_banks(input_rate, ActiveBank::for_codes)
    }

    fn with_banks(input_rate: SampleRate, build: fn(Bank) -> ActiveBank) -> Self {
        Self {
            isa: InstructionSet::best(),
            input_rate,
            banks: Bank::all(input_rate).map(build).collect(),
            bins: Bins::new(Bank::all(input_rate).map(Bank::bins).max().unwrap_or(0)),
            workspace: Workspace::default(),
            next_position: 0,
        }
    }

    /// Uses `isa` in place of the best, for tests and benchmarks.
    pub fn on(self, isa: InstructionSet) -> Self {
        Self { isa, ..self }
    }

    /// The receiver's IQ rate.
    pub fn input_rate(&self) -> SampleRate {
        self.input_rate
    }

    /// How many of the latest samples the splitter remembers. They last under 0.25 ms.
    pub fn history(&self) -> usize {
        self.banks.first().map_or(0, |bank| bank.filter.length())
    }

    /// The approximate cost of the filter banks, in the unit of [`Channel::cost`].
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
        self.split(position, input, input, entries, select);
    }

    /// Like [`process`](Self::process), for ADC `codes`, two for each position, which
    /// [narrow](Channel::is_narrow) channels take. The other channels take `iq`, the converter's output for
    /// those codes, and share its delay. Either slice may be empty if no channel takes it.
    pub fn process_codes<T>(
        &mut self,
        position: u64,
        codes: &[u16],
        iq: &[Complex32],
        entries: &mut [T],
        select: impl Fn(&mut T) -> Option<&mut Channel>,
    ) {
        self.split(position, codes.as_chunks::<2>().0, iq, entries, select);
    }

    fn split<T>(
        &mut self,
        position: u64,
        narrow: &[impl Sample],
        wide: &[Complex32],
        entries: &mut [T],
        select: impl Fn(&mut T) -> Option<&mut Channel>,
    ) {
        let (narrow, wide) = (&narrow[..narrow.len().min(MAX_INPUT)], &wide[..wide.len().min(MAX_INPUT)]);
        for channel in entries.iter_mut().filter_map(&select) {
            channel.begin(position, if channel.is_narrow() { narrow.len() } else { wide.len() });
            channel.run_wide(self.isa, wide, &mut self.workspace);
        }
        if narrow.is_empty() {
            return;
        }
        if position != self.next_position {
            self.banks.iter_mut().for_each(|bank| bank.filter.reset(position));
        }
        self.next_position = position.wrapping_add(narrow.len() as u64);
        for active in &mut self.banks {
            let bank = active.bank;
            let readers = entries.iter_mut().filter_map(|entry| select(entry)?.reading(bank));
            if !self.bins.choose(readers.map(|reader| reader.bin)) {
                active.filter.skip(narrow);
                continue;
            }
            let mut rest = narrow;
            while !rest.is_empty() {
                self.bins.gather(self.isa, active, &mut rest);
                for reader in entries.iter_mut().filter_map(|entry| select(entry)?.reading(bank)) {
                    reader.run(self.isa, self.bins.stream(reader.bin), &mut self.workspace);
                }
            }
        }
    }
}
