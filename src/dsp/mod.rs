//! Signal processing: no I/O, and no allocation once a block is built.
//!
//! The [`Converter`] makes IQ samples of an R2's or Mini's real ones, the [`Decimator`] halves a rate, and
//! the [`Channelizer`] splits a band into evenly spaced channels. Each block owns its history and gives
//! the same output however its input is split.

mod adc_synthesizer;
mod alignment;
mod blocks;
mod channel;
mod channelizer;
mod converter;
mod decimator;
mod demodulator;
mod equiripple;
mod iq_corrector;
mod isa;
mod lanes;
mod levels;
mod lowpass;
mod oscillator;
mod packing;
mod quads;
mod quantiser;
#[cfg(test)]
mod signals;
mod spectrum;
#[cfg(test)]
mod testing;

pub(crate) use adc_synthesizer::AdcSynthesizer;
pub(crate) use alignment::AlignmentCheck;
#[doc(hidden)]
pub use channel::{Channel, ChannelKind, ChannelOutput, ChannelSpec, MAX_INPUT, Splitter};
pub use channelizer::{Channelizer, ChannelizerBuilder, ChannelizerError};
pub use converter::Converter;
pub use decimator::{Decimator, DecimatorError};
pub(crate) use demodulator::{Demodulator, DemodulatorSpec, Modulation};
#[doc(hidden)]
pub use iq_corrector::IqCorrector;
#[doc(hidden)]
pub use isa::InstructionSet;
pub(crate) use levels::Levels;
pub use packing::Packing;
pub(crate) use packing::unpack;
pub(crate) use quads::Buffer;
pub(crate) use quantiser::Quantiser;
pub(crate) use spectrum::Spectrum;
