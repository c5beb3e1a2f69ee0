//! The [`Splitter`] feeds one receiver's samples to its channels.

use airspyd_model::SampleRate;
use num_complex::Complex32;

use super::{
    Channel, MAX_INPUT,
    filtered::Workspace,
    spectra::{Grid, Sample, Spectra},
};
use crate::InstructionSet;

/// The spectra that a receiver's filtered channels share, and scratch space for all of them.
///
/// Frames lie on a grid that the position alone fixes, and the only state is the last
/// [`history`](Self::history) samples. So a channel can move to another splitter that has seen those samples,
/// without any change in its output.
pub struct Splitter {
    isa: InstructionSet,
    input_rate: SampleRate,
    spectra: Spectra,
    workspace: Workspace,
    /// The position after the last sample that the spectra saw.
    next_position: u64,
}

impl Splitter {
    /// A splitter for a receiver at this IQ rate. Feed it with [`process`](Self::process), or for an R2 or Mini
    /// with [`process_codes`](Self::process_codes).
    pub fn new(input_rate: SampleRate) -> Self {
        let isa = InstructionSet::best();
        let spectra = Spectra::new(Grid::of(input_rate), isa);
        Self { isa, input_rate, spectra, workspace: Workspace::default(), next_position: 0 }
    }

    /// The same as [`new`](Self::new).
    pub fn for_codes(input_rate: SampleRate) -> Self {
        Self::new(input_rate)
    }

    /// Uses `isa` in place of the best, for tests and benchmarks.
    pub fn on(self, isa: InstructionSet) -> Self {
        Self { isa, spectra: Spectra::new(self.spectra.grid, isa), next_position: 0, ..self }
    }

    /// The receiver's IQ rate.
    pub fn input_rate(&self) -> SampleRate {
        self.input_rate
    }

    /// How many of the latest samples the splitter remembers. At any receiver's rate they last under 3 ms.
    pub fn history(&self) -> usize {
        self.spectra.grid.bins()
    }

    /// The approximate cost of the spectra, in the unit of [`Channel::cost`].
    pub fn cost(&self) -> f64 {
        2.5e-9 * f64::from(self.input_rate.get())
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

    /// Like [`process`](Self::process), for ADC `codes`, two for each position, which the
    /// channels take that [read the spectra](Channel::reads_spectra). The other channels take `iq`, the converter's output for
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
        framed: &[impl Sample],
        iq: &[Complex32],
        entries: &mut [T],
        select: impl Fn(&mut T) -> Option<&mut Channel>,
    ) {
        let (framed, iq) = (&framed[..framed.len().min(MAX_INPUT)], &iq[..iq.len().min(MAX_INPUT)]);
        let is_read = self.spectra.choose(entries.iter_mut().filter_map(&select).filter_map(|channel| {
            channel.begin(position, if channel.reads_spectra() { framed.len() } else { iq.len() });
            channel.take_iq(self.isa, iq);
            Some(channel.filtered()?.bins())
        }));
        if framed.is_empty() {
            return;
        }
        if position != self.next_position {
            self.spectra.reset(position);
        }
        self.next_position = position.wrapping_add(framed.len() as u64);
        while is_read && self.spectra.advance(framed) {
            for channel in entries.iter_mut().filter_map(|entry| select(entry)?.filtered()) {
                channel.run(self.isa, &self.spectra, &mut self.workspace);
            }
        }
        self.spectra.finish(framed);
    }
}
