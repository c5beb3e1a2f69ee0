//! Receivers in software, behind the same `Transport` as real ones.
//!
//! A family's firmware answers vendor requests and says how it is tuned. The air adds up what can
//! be heard at that tuning, and the firmware encodes it as wire bytes. A [`Device`] paces those by
//! its sample clock and can be made to misbehave; a [`Receiver`] shares one among threads.
//!
//! There is no thread here: samples are made by whoever collects them, in blocks of a fixed size,
//! so every start gives the same bytes however they are collected. The requests are written from
//! the protocol and share nothing with the drivers, so that each checks the other.

mod air;
mod block;
pub mod condition;
mod device;
mod fault;
mod firmware;
mod hf_plus;
mod noise;
mod options;
mod quirk;
mod r2_mini;
mod receiver;
mod recording;
mod spec;
#[cfg(test)]
mod tests;

pub use condition::Condition;
pub use device::{Device, State};
pub use fault::Fault;
pub use firmware::{Controls, Identity};
pub use receiver::Receiver;
pub use recording::RecordingError;
pub use spec::Spec;

pub use crate::usb::{SAMPLE_ENDPOINT, Setup, UsbError};
