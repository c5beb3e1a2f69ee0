//! One [`Driver`] for each family: its requests, their order, and its wire format. Preparing a
//! stream gives a [`Wire`], whose [`Decoder`] turns what arrives into samples.
//!
//! A driver names every request that it can send. Those that write flash, reset the
//! microcontroller or enter a bootloader are not among them.

mod control;
mod error;
mod hf_plus;
mod pause;
mod r2_mini;

#[cfg(test)]
mod tests;

use num_complex::Complex32;

pub use control::Control;
pub use error::DriverError;
pub use pause::PauseAllowance;

use airspyd_dsp::{AlignmentCheck, Levels};
use airspyd_model::{Capabilities, Family, Frequency, Plug, SampleRate, Settings};

use crate::usb::Transport;

/// Claims a receiver, stops whatever it was left doing, and asks what it can do.
pub fn open(plug: &Plug, transport: Box<dyn Transport>) -> Result<Box<dyn Driver>, DriverError> {
    let control = Control::new(transport);
    Ok(match plug.family {
        Family::R2Mini => Box::new(r2_mini::R2Mini::open(control, plug)?),
        Family::HfPlus => Box::new(hf_plus::HfPlus::open(control, &plug.product)?),
        _ => return Err(DriverError::NoDriver),
    })
}

/// A claimed receiver. Every call may block on USB.
pub trait Driver: Send {
    fn capabilities(&self) -> &Capabilities;

    /// What all families share: switching the stream off, and the bulk endpoint.
    fn control(&mut self) -> &mut Control;

    /// Writes the settings that fix the wire format, while stopped, and builds a fresh decoder.
    fn prepare(&mut self, settings: &Settings) -> Result<Wire, DriverError>;

    /// Writes the settings that [`prepare`](Self::prepare) does not, if they differ from `earlier` or that is `None`.
    fn adjust(&mut self, settings: &Settings, earlier: Option<&Settings>) -> Result<Tuned, DriverError>;

    /// Switches the stream on, once it is prepared and adjusted to these settings.
    fn start(&mut self, settings: &Settings) -> Result<(), DriverError>;

    fn set_bias_tee(&mut self, on: bool) -> Result<(), DriverError>;
}

/// How a prepared receiver will send.
pub struct Wire {
    pub rate: SampleRate,
    /// The fewest IQ samples that fill whole sample groups and whole USB packets, and their size in bytes.
    pub quantum_samples: usize,
    pub quantum_bytes: usize,
    /// How many bytes the firmware sends before its first real sample.
    pub stale_bytes: usize,
    pub decoder: Box<dyn Decoder>,
    /// The check on the framing, for a wire format that can lose its alignment.
    pub alignment: Option<AlignmentCheck>,
    pub pauses: PauseAllowance,
}

/// Where a receiver is tuned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuned {
    /// The centre that readers asked for and get.
    pub centre: Frequency,
    /// The offset of `centre` in the stream as the receiver sends it, in Hz.
    pub residual: f64,
    /// Whether the receiver's own oscillator was moved.
    pub lo_moved: bool,
}

/// Turns wire bytes into samples. Runs on the DSP thread, so nothing here allocates.
pub trait Decoder: Send {
    /// Decodes whole quanta. Returns the number of samples.
    fn decode(&mut self, wire: &[u8], out: &mut [Complex32]) -> usize;

    /// Extracts the ADC's codes, two for each IQ sample, in a family that sends them. Returns their number.
    fn codes(&mut self, _wire: &[u8], _out: &mut [u16]) -> usize {
        0
    }

    /// Does the part of the tuning that the receiver leaves to the host.
    fn retune(&mut self, _tuning: Tuned) {}

    /// Forgets the history, after input that was not decoded.
    fn reset(&mut self);

    /// By how many samples the output lags the wire.
    fn delay(&self) -> f64 {
        0.0
    }

    /// The levels of what was decoded since the last call.
    fn take_levels(&mut self) -> Levels;
}
