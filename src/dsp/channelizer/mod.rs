//! The [`Channelizer`] splits a stream into evenly spaced channels, all at once.

mod branches;
mod history;
mod offset;
mod polyphase;
#[cfg(test)]
mod tests;

use fearless_simd::{dispatch, prelude::*};
use num_complex::{Complex32, Complex64};

use self::{offset::Offset, polyphase::Polyphase};
use super::{
    InstructionSet,
    lowpass::LowPass,
    oscillator::Oscillator,
    quads::{Buffer, Factors, LANES, load, store},
};

const MAX_CHANNELS: usize = 16_384;
const MIN_BANDWIDTH: f64 = 0.05;
const DEFAULT_BANDWIDTH: f64 = 0.8;
/// The taps in each branch at the default bandwidth or more. A narrower filter is longer in proportion.
const DEPTH: f64 = 16.0;
/// The unit of the output rotator's phase. An offset is rounded by far less than an `f64` resolves.
const FULL_TURN: u64 = 1 << 63;

/// Why a [`Channelizer`] cannot be built.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ChannelizerError {
    /// Too few or too many channels.
    #[error("cannot cut a stream into {0} channels; ask for 2 to {MAX_CHANNELS}")]
    Channels(usize),
    /// An odd number of channels, oversampled.
    #[error(
        "cannot oversample {0} channels, which is an odd number; ask for an even one, or do not oversample"
    )]
    OddOversampled(usize),
    /// An offset that is not a number, or more than the whole band.
    #[error("an offset of {bins} bins is not within the band; give one from -{channels} to {channels}")]
    #[non_exhaustive]
    Offset {
        /// The offset that was asked for.
        bins: f64,
        /// The number of channels.
        channels: usize,
    },
    /// A bandwidth that is too narrow, or more than a channel's rate.
    #[error(
        "a channel cannot be {spacings} of the channel spacing wide; give from {MIN_BANDWIDTH} to {most} times the spacing"
    )]
    #[non_exhaustive]
    Bandwidth {
        /// The bandwidth that was asked for, in channel spacings.
        spacings: f64,
        /// The most that the channels' rate holds.
        most: f64,
    },
}

/// The choices for a [`Channelizer`].
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct ChannelizerBuilder {
    channels: usize,
    oversampled: bool,
    offset: f64,
    bandwidth: f64,
}

impl ChannelizerBuilder {
    /// Whether each channel's rate is twice the spacing, instead of equal to it.
    pub fn oversampled(self, oversampled: bool) -> Self {
        Self { oversampled, ..self }
    }

    /// Moves every channel up by this many channel spacings.
    pub fn offset(self, bins: f64) -> Self {
        Self { offset: bins, ..self }
    }

    /// The width between a channel's 6 dB points, in channel spacings. The default is 0.8.
    pub fn bandwidth(self, spacings: f64) -> Self {
        Self { bandwidth: spacings, ..self }
    }

    /// Designs the filter and allocates all that the channelizer will need.
    pub fn build(self) -> Result<Channelizer, ChannelizerError> {
        let Self { channels, oversampled, offset, bandwidth } = self;
        let oversampling = if oversampled { 2 } else { 1 };
        if !(2..=MAX_CHANNELS).contains(&channels) {
            return Err(ChannelizerError::Channels(channels));
        }
        if channels % oversampling != 0 {
            return Err(ChannelizerError::OddOversampled(channels));
        }
        if !(0.0..=channels as f64).contains(&offset.abs()) {
            return Err(ChannelizerError::Offset { bins: offset, channels });
        }
        if !(MIN_BANDWIDTH..=oversampling as f64).contains(&bandwidth) {
            return Err(ChannelizerError::Bandwidth { spacings: bandwidth, most: oversampling as f64 });
        }
        let (hop, prototype) = (channels / oversampling, self.prototype());
        let cheapest = Offset::cheapest(offset, channels);
        // The bank mixes each bin's centre down, so only its fractional offset is left to remove.
        let step = -cheapest.bins / oversampling as f64 * FULL_TURN as f64;
        Ok(Channelizer {
            isa: InstructionSet::best(),
            channels,
            hop,
            delay: prototype.len() / 2,
            bank: Polyphase::new(channels, hop, &prototype, cheapest),
            rotator: Rotator {
                first_bin: cheapest.first_bin,
                oscillator: Oscillator::new(0, step as i128, FULL_TURN),
                is_idle: cheapest == Offset::NONE,
                frame: Buffer::zeroed(channels),
            },
        })
    }

    fn prototype(&self) -> Vec<f64> {
        let depth = (DEPTH * (DEFAULT_BANDWIDTH / self.bandwidth).max(1.0)).round() as usize;
        LowPass::new(
            self.bandwidth / 2.0 / self.channels as f64,
            depth.next_multiple_of(branches::TAPS_AT_ONCE) * self.channels,
        )
        .taps()
    }
}

/// A polyphase filter bank that splits a stream into M channels.
///
/// Channel `c` is centred on `(c + offset) / M` of the input rate, so the upper half of the channels
/// are the negative frequencies. Each equals the input mixed down, low-pass filtered with unity gain,
/// and decimated.
///
/// ```
/// # mod airspyd { pub use {airspyd_dsp as dsp, airspyd_model::*, num_complex::*}; }
/// use airspyd::{Complex32, dsp::Channelizer};
///
/// let mut channelizer = Channelizer::builder(8).oversampled(true).build()?;
/// let tone: Vec<_> = (0..400).map(|n| Complex32::cis(std::f32::consts::TAU * (3 * n % 8) as f32 / 8.0)).collect();
/// let mut third = Vec::new();
/// channelizer.process(&tone, |frame| third.push(frame[3]));
/// assert_eq!(third.len(), tone.len() / channelizer.decimation());
/// assert!((third[99] - 1.0).norm() < 1e-3);
/// # Ok::<(), airspyd::dsp::ChannelizerError>(())
/// ```
pub struct Channelizer {
    isa: InstructionSet,
    channels: usize,
    hop: usize,
    delay: usize,
    bank: Polyphase,
    rotator: Rotator,
}

impl Channelizer {
    /// Starts from this many critically sampled channels with no offset.
    pub fn builder(channels: usize) -> ChannelizerBuilder {
        ChannelizerBuilder { channels, oversampled: false, offset: 0.0, bandwidth: DEFAULT_BANDWIDTH }
    }

    /// Uses `isa` in place of the best, for tests and benchmarks.
    #[doc(hidden)]
    pub fn on(self, isa: InstructionSet) -> Self {
        Self { isa, ..self }
    }

    /// The number of channels.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// The input samples for each frame.
    pub fn decimation(&self) -> usize {
        self.hop
    }

    /// The filter's delay in input samples: frame `n`, counted from 0, stands for input sample
    /// `(n + 1) * decimation - delay`.
    pub fn delay(&self) -> usize {
        self.delay
    }

    /// Calls `each_frame` with one sample of every channel, as often as `input` allows. Real-time safe.
    pub fn process(&mut self, mut input: &[Complex32], mut each_frame: impl FnMut(&[Complex32])) {
        while !input.is_empty() {
            let frames = self.bank.advance(self.isa, &mut input).chunks_exact(self.channels);
            if self.rotator.is_idle {
                frames.for_each(&mut each_frame);
                continue;
            }
            dispatch!(self.isa.level(), simd => {
                for bins in frames {
                    each_frame(self.rotator.next_frame(simd, bins));
                }
            });
        }
    }
}

/// Takes the offset out at the output rate, and puts the channels in order.
struct Rotator {
    first_bin: usize,
    oscillator: Oscillator,
    /// With no offset, the bins are the channels.
    is_idle: bool,
    frame: Buffer,
}

impl Rotator {
    #[inline(always)]
    fn next_frame<S: Simd>(&mut self, simd: S, bins: &[Complex32]) -> &[Complex32] {
        self.oscillator.advance();
        let (frame, (last, first)) = (&mut self.frame[..bins.len()], bins.split_at(self.first_bin));
        rotate(simd, first, self.oscillator.value(), frame);
        rotate(simd, last, self.oscillator.value(), &mut frame[first.len()..]);
        frame
    }
}

#[inline(always)]
fn rotate<S: Simd>(simd: S, bins: &[Complex32], factor: Complex64, frame: &mut [Complex32]) {
    let factors = Factors::splat(simd, factor);
    let (quads, rest) = bins.as_chunks::<LANES>();
    for (quad, rotated) in quads.iter().zip(frame.as_chunks_mut::<LANES>().0) {
        store(factors.times(load(simd, quad)), rotated);
    }
    for (bin, rotated) in rest.iter().zip(&mut frame[quads.len() * LANES..]) {
        *rotated = bin * Complex32::new(factor.re as f32, factor.im as f32);
    }
}
