//! Client library and signal processing of airspyd, the service that shares Airspy receivers.

pub mod dsp;
mod model;
mod ring;

#[cfg(feature = "service")]
mod iqfile;
#[cfg(feature = "service")]
mod sim;
#[cfg(feature = "service")]
mod usb;

pub use model::{Band, BootTime, Filter, Format, Frequency, ParseError, SampleRate, Serial};
pub use num_complex::{Complex, Complex32};
