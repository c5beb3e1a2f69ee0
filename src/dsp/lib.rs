//! Signal processing: no I/O, and no allocation once a block is built.
//!
//! Each block owns its history and gives the same output however its input is split. `docs/signal-processing.md` has the
//! designs. The package `airspyd` exports the [`Converter`], the [`Decimator`] and the [`Channelizer`].

mod adc_synthesizer;
mod alignment;
mod blocks;
mod channel;
mod channel_levels;
#[warn(missing_docs)]
mod channelizer;
#[warn(missing_docs)]
mod converter;
#[warn(missing_docs)]
mod decimator;
mod demodulator;
mod equiripple;
mod iq_corrector;
mod isa;
mod lanes;
mod levels;
mod lowpass;
mod oscillator;
#[warn(missing_docs)]
mod packing;
mod partial_spectrum;
mod quads;
mod quantiser;
mod spectrum;
#[cfg(test)]
mod testing;

pub use adc_synthesizer::AdcSynthesizer;
pub use alignment::AlignmentCheck;
pub use channel::{Channel, ChannelKind, ChannelOutput, ChannelSpec, MAX_INPUT, Splitter};
pub use channel_levels::{BandPowers, ChannelLevels};
pub use channelizer::{Channelizer, ChannelizerBuilder, ChannelizerError};
pub use converter::Converter;
pub use decimator::{Decimator, DecimatorError};
pub use demodulator::{Demodulator, DemodulatorSpec, Modulation};
pub use iq_corrector::IqCorrector;
pub use isa::InstructionSet;
pub use levels::Levels;
pub use packing::{Packing, unpack};
pub use partial_spectrum::PartialSpectrum;
pub use quads::Buffer;
pub use quantiser::Quantiser;
pub use spectrum::Spectrum;
