//! Channels on demand: any frequency, bandwidth and rate out of one receiver's stream.
//!
//! ```text
//! input ─┬─▶ bank ─▶ one bin ─┬─▶ mixer ─▶ half-bands ─▶ sharp filter ─▶ resampler ─▶ output
//!        └─ a wide channel ───┘
//! ```
//!
//! For an R2 or Mini the banks take the ADC's codes, and only wide channels need the converter.
//!
//! A [`Splitter`] holds the filter banks that a receiver's channels share, and its state depends on no
//! channel. So opening, moving or closing one [`Channel`] cannot change another.

mod bank;
mod bins;
mod chain;
mod filter_bank;
mod filtered;
mod fir;
mod mixer;
mod partial;
mod plain;
mod queue;
mod resampler;
mod splitter;
#[cfg(test)]
mod tests;
mod transform;

use num_complex::{Complex, Complex32};

pub use self::splitter::Splitter;
use airspyd_model::{Frequency, SampleRate};

use self::{
    bank::Bank,
    chain::Workspace,
    filtered::Filtered,
    partial::Partial,
    plain::{Halved, Whole},
};
use super::InstructionSet;

/// The most samples that one call of [`Splitter::process`] takes.
pub const MAX_INPUT: usize = 65_536;

/// What a channel is made from and into.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ChannelSpec {
    /// The receiver's rate.
    pub input_rate: SampleRate,
    /// The channel's rate, from 8 kS/s up to the receiver's. A partial channel's may be higher.
    pub rate: SampleRate,
    /// The width that is flat, from 200 Hz up to the channel's rate.
    pub bandwidth: Frequency,
    /// How it is made.
    pub kind: ChannelKind,
}

/// How a channel is made.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ChannelKind {
    /// Mixed, filtered and resampled.
    Filtered,
    /// `cs16` around the centre at the input rate over a power of two. It cannot be tuned.
    Halved {
        /// Applied before the samples are rounded to 16 bits.
        gain_db: f64,
    },
    /// At the input rate: a plain copy at offset 0, and only mixed otherwise.
    Whole,
    /// Only the part within ±0.45 of the input rate, in place, and nothing in the rest. Its width counts up to 0.8
    /// of its rate.
    Partial,
}

/// A channel's latest samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ChannelOutput<'a> {
    /// The samples of any channel but a halved one.
    Float(&'a [Complex32]),
    /// The samples of a halved channel.
    Q15(&'a [Complex<i16>]),
}

impl ChannelOutput<'_> {
    /// The number of samples.
    pub fn len(self) -> usize {
        match self {
            Self::Float(samples) => samples.len(),
            Self::Q15(samples) => samples.len(),
        }
    }

    /// The samples after the first `count`.
    pub fn skip(self, count: usize) -> Self {
        match self {
            Self::Float(samples) => Self::Float(samples.get(count..).unwrap_or_default()),
            Self::Q15(samples) => Self::Q15(samples.get(count..).unwrap_or_default()),
        }
    }

    /// Whether there are no samples.
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }
}

enum Path {
    Filtered(Box<Filtered>),
    Halved(Box<Halved>),
    Whole(Box<Whole>),
    Partial(Box<Partial>),
}

/// One channel's oscillator, filters and latest output. A [`Splitter`] feeds it.
pub struct Channel {
    spec: ChannelSpec,
    path: Path,
    /// The last input's position and length, unless the channel has yet to start.
    last_input: Option<(u64, usize)>,
    /// The instant of the first output relative to that position, in input samples times the channel's
    /// rate. That is a whole number, so it stays exact for ever.
    output_offset: i128,
}

impl Channel {
    /// A channel at offset 0. It allocates, and designs filters unless an equal channel exists.
    pub fn new(spec: ChannelSpec) -> Self {
        let path = match spec.kind {
            ChannelKind::Filtered => Path::Filtered(Box::new(Filtered::new(spec))),
            ChannelKind::Halved { gain_db } => Path::Halved(Box::new(Halved::new(spec, gain_db))),
            ChannelKind::Whole => Path::Whole(Box::new(Whole::new(spec))),
            ChannelKind::Partial => Path::Partial(Box::new(Partial::new(spec))),
        };
        Self { spec, path, last_input: None, output_offset: 0 }
    }

    /// Moves the channel to `offset_hz` from the receiver's centre, with no break in its samples. Real-time safe.
    pub fn tune(&mut self, offset_hz: i64) {
        match &mut self.path {
            Path::Filtered(filtered) => filtered.tune(self.spec.input_rate, offset_hz),
            Path::Halved(_) => {}
            Path::Whole(whole) => whole.tune(offset_hz),
            Path::Partial(partial) => partial.tune(offset_hz),
        }
    }

    /// Makes the channel forget its history and begin wherever the next input does. Real-time safe.
    pub fn restart(&mut self) {
        self.last_input = None;
    }

    /// The channel's output for the last input, which may be empty.
    pub fn output(&self) -> ChannelOutput<'_> {
        match &self.path {
            Path::Filtered(filtered) => ChannelOutput::Float(filtered.chain.output.samples()),
            Path::Halved(halved) => ChannelOutput::Q15(halved.output()),
            Path::Whole(whole) => ChannelOutput::Float(whole.output.samples()),
            Path::Partial(partial) => ChannelOutput::Float(partial.output.samples()),
        }
    }

    /// The instant that the first of [`output`](Self::output) stands for, in input samples from the
    /// first of the last input. The filters' delay makes it negative as a rule.
    pub fn output_offset(&self) -> f64 {
        self.output_offset as f64 / f64::from(self.spec.rate.get())
    }

    /// Whether it reads from a bank, rather than from the input itself.
    pub fn is_narrow(&self) -> bool {
        matches!(&self.path, Path::Filtered(filtered) if filtered.bank.is_some())
    }

    /// How many input samples on either side of its instant an output depends on.
    pub fn reach(&self) -> u64 {
        match &self.path {
            Path::Filtered(filtered) => filtered.reach(),
            Path::Halved(halved) => halved.reach(),
            Path::Whole(_) => 0,
            Path::Partial(partial) => partial.chain.reach() as u64,
        }
    }

    /// Roughly the share of a desktop processor's core that it takes, without the banks.
    pub fn cost(&self) -> f64 {
        let [input_rate, rate] = [self.spec.input_rate, self.spec.rate].map(|rate| f64::from(rate.get()));
        let nanoseconds_per_input = match &self.path {
            Path::Filtered(filtered) => filtered.chain.nanoseconds_per_input(),
            Path::Halved(_) | Path::Whole(_) => 1.5,
            Path::Partial(partial) => {
                partial.chain.nanoseconds_per_input() + chain::MIXER_NANOSECONDS * rate / input_rate
            }
        };
        1e-9 * nanoseconds_per_input * input_rate
    }

    /// The most samples that one input can yield.
    pub fn max_output(&self) -> usize {
        match &self.path {
            Path::Filtered(filtered) => filtered.chain.max_output(),
            Path::Halved(halved) => halved.max_output(),
            Path::Whole(_) => MAX_INPUT,
            Path::Partial(partial) => partial.output.capacity(),
        }
    }

    /// The bytes that it holds, the tables that it shares with equal channels included.
    pub fn memory(&self) -> usize {
        match &self.path {
            Path::Filtered(filtered) => size_of::<Filtered>() + filtered.chain.memory(),
            Path::Halved(halved) => halved.memory(),
            Path::Whole(whole) => size_of::<Whole>() + whole.output.memory(),
            Path::Partial(partial) => size_of::<Partial>() + partial.chain.memory() + partial.output.memory(),
        }
    }

    /// Gets ready for `length` samples from `position` on.
    fn begin(&mut self, position: u64, length: usize) {
        let [input_rate, rate] = [self.spec.input_rate, self.spec.rate].map(|rate| i128::from(rate.get()));
        self.output_offset = match self.last_input.replace((position, length)) {
            Some((last, length)) if last.wrapping_add(length as u64) == position => {
                self.output_offset + self.output().len() as i128 * input_rate - length as i128 * rate
            }
            _ => i128::from(self.start(position)) * rate,
        };
    }

    /// Clears the output, and processes `input` unless the channel reads from a bank.
    fn run_wide(&mut self, isa: InstructionSet, input: &[Complex32], workspace: &mut Workspace) {
        match &mut self.path {
            Path::Filtered(filtered) => filtered.begin(isa, input, workspace),
            Path::Halved(halved) => halved.process(input),
            Path::Whole(whole) => whole.process(isa, input),
            Path::Partial(partial) => partial.process(isa, input, workspace),
        }
    }

    /// Returns the first output's instant relative to `position`.
    fn start(&mut self, position: u64) -> i64 {
        match &mut self.path {
            Path::Filtered(filtered) => filtered.start(position),
            Path::Halved(halved) => halved.start(),
            Path::Whole(whole) => {
                whole.mixer.restart();
                0
            }
            Path::Partial(partial) => {
                partial.start();
                0
            }
        }
    }

    /// Its filters, if it reads from `bank`.
    #[inline(always)]
    fn reading(&mut self, bank: Bank) -> Option<&mut Filtered> {
        match &mut self.path {
            Path::Filtered(filtered) if filtered.bank == Some(bank) => Some(filtered),
            _ => None,
        }
    }
}
