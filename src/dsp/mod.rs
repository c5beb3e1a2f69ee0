//! Signal processing: no I/O, and no allocation once a block is built.
//!
//! Each block owns its history and gives the same output however its input is cut.

mod blocks;
mod converter;
mod decimator;
mod iq_corrector;
mod isa;
mod lanes;
mod levels;
mod packing;
mod quantiser;

pub use converter::Converter;
pub use decimator::{Decimator, DecimatorError};
#[doc(hidden)]
pub use iq_corrector::IqCorrector;
#[doc(hidden)]
pub use isa::InstructionSet;
pub(crate) use levels::Levels;
pub use packing::Packing;
pub(crate) use packing::unpack;
pub(crate) use quantiser::Quantiser;
