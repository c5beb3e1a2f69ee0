//! Channels on demand: any frequency, bandwidth and rate out of one receiver's stream.
//!
//! ```text
//! input ─▶ FFT ─▶ passband ─▶ inverse FFT ─▶ mixer ─▶ filters, if it is narrow ─▶ resampler ─▶ output
//!          shared │ each channel's own
//! ```
//!
//! For an R2 or Mini the FFT takes the ADC's codes, so no filtered channel needs the converter.
//!
//! A [`Splitter`] holds the spectra that a receiver's channels share, and its state depends on no
//! channel. So opening, moving or closing one [`Channel`] cannot change another.

mod chain;
mod filtered;
mod fir;
mod mixer;
mod passband;
mod plain;
mod plan;
mod queue;
mod resampler;
mod spectra;
mod splitter;
#[cfg(test)]
mod tests;

use num_complex::{Complex, Complex32};

pub use self::splitter::Splitter;
use airspyd_model::{Frequency, SampleRate};

use self::{
    filtered::Filtered,
    plain::{Halved, Whole},
};
use super::InstructionSet;

/// The most samples that one call of [`Splitter::process`] takes.
pub const MAX_INPUT: usize = 65_536;
/// The share of the input rate that channels are served in.
const SERVED: f64 = 0.9;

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
            ChannelKind::Filtered | ChannelKind::Partial => Path::Filtered(Box::new(Filtered::new(spec))),
            ChannelKind::Halved { gain_db } => Path::Halved(Box::new(Halved::new(spec, gain_db))),
            ChannelKind::Whole => Path::Whole(Box::new(Whole::new(spec))),
        };
        Self { spec, path, last_input: None, output_offset: 0 }
    }

    /// Moves the channel to `offset_hz` from the receiver's centre, with no break in its samples. Real-time safe.
    pub fn tune(&mut self, offset_hz: i64) {
        match &mut self.path {
            Path::Filtered(filtered) => filtered.tune(offset_hz),
            Path::Halved(_) => {}
            Path::Whole(whole) => whole.tune(offset_hz),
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
        }
    }

    /// The instant that the first of [`output`](Self::output) stands for, in input samples from the
    /// first of the last input. The filters' delay makes it negative as a rule.
    pub fn output_offset(&self) -> f64 {
        self.output_offset as f64 / f64::from(self.spec.rate.get())
    }

    /// Whether it reads the splitter's spectra, rather than IQ samples. Every filtered or partial channel does.
    pub fn reads_spectra(&self) -> bool {
        matches!(self.path, Path::Filtered(_))
    }

    /// The released name of [`reads_spectra`](Self::reads_spectra).
    pub fn is_narrow(&self) -> bool {
        self.reads_spectra()
    }

    /// How many input samples on either side of its instant an output depends on.
    pub fn reach(&self) -> u64 {
        match &self.path {
            Path::Filtered(filtered) => filtered.chain.plan.reach as u64,
            Path::Halved(halved) => halved.reach(),
            Path::Whole(_) => 0,
        }
    }

    /// Roughly the share of a desktop processor's core that it takes, without the spectra.
    pub fn cost(&self) -> f64 {
        match &self.path {
            Path::Filtered(filtered) => filtered.chain.plan.cost,
            Path::Halved(_) | Path::Whole(_) => 1.5e-9 * f64::from(self.spec.input_rate.get()),
        }
    }

    /// The most samples that one input can yield.
    pub fn max_output(&self) -> usize {
        match &self.path {
            Path::Filtered(filtered) => filtered.chain.plan.max_output,
            Path::Halved(halved) => halved.max_output(),
            Path::Whole(_) => MAX_INPUT,
        }
    }

    /// The bytes that it holds, the tables that it shares with equal channels included.
    pub fn memory(&self) -> usize {
        match &self.path {
            Path::Filtered(filtered) => filtered.memory(),
            Path::Halved(halved) => halved.memory(),
            Path::Whole(whole) => size_of::<Whole>() + whole.output.memory(),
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

    /// Clears the output, and processes `input` unless the channel reads the spectra.
    fn take_iq(&mut self, isa: InstructionSet, input: &[Complex32]) {
        match &mut self.path {
            Path::Filtered(filtered) => filtered.chain.output.clear(),
            Path::Halved(halved) => halved.process(input),
            Path::Whole(whole) => whole.process(isa, input),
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
        }
    }

    #[inline(always)]
    fn filtered(&mut self) -> Option<&mut Filtered> {
        if let Path::Filtered(filtered) = &mut self.path { Some(filtered) } else { None }
    }
}
