//! Client library and signal processing of airspyd, the service that shares Airspy receivers.
//!
//! [`client`] reads samples from the daemon and controls its receivers; [`dsp`] needs no daemon.
//! Programs depend on this crate with `default-features = false`, which leaves out the daemon,
//! libusb, udev and the terminal crates.
//!
//! ```no_run
#![doc = include_str!("../examples/power.rs")]
//! ```
// The shared modules hold some things that only the daemon uses.
#![cfg_attr(not(feature = "service"), allow(dead_code, unused_imports))]

pub mod client;
mod connection;
pub mod dsp;
mod model;
mod ring;
mod watched;

#[cfg(feature = "service")]
mod bus;
#[cfg(feature = "service")]
mod ctl;
#[cfg(feature = "service")]
mod daemon;
#[cfg(feature = "service")]
mod driver;
#[cfg(feature = "service")]
mod hotplug;
#[cfg(feature = "service")]
mod iqfile;
#[cfg(feature = "service")]
mod job;
#[cfg(feature = "service")]
mod log;
#[cfg(feature = "service")]
mod offload;
#[cfg(feature = "service")]
mod pool;
#[cfg(feature = "service")]
mod sim;
#[cfg(feature = "service")]
mod stream;
#[cfg(feature = "service")]
mod usb;

pub use model::{
    Band, BootTime, Bus, ErrorKind, Family, Filter, Format, Frequency, Gap, GapCause, ParseError,
    PowerSpectrum, SampleRate, Serial, State, Statistics, StreamRequest, Value,
};
pub use num_complex::{Complex, Complex32};

/// What our own libraries, benchmarks and test rigs need. No part of the API: it may change in any release.
#[doc(hidden)]
pub mod unstable {
    pub use crate::dsp::{Channel, ChannelKind, ChannelOutput, ChannelSpec, IqCorrector, Splitter};

    /// What the stand-ins and the SoapySDR driver are built on.
    pub mod virtual_tuner {
        pub use crate::client::virtual_tuner::{Chunk, Content, Options, Placement, Reader, VirtualTuner};
        pub use crate::model::Failover;
    }

    /// The `airspyctl` program.
    #[cfg(feature = "service")]
    pub mod ctl {
        pub use crate::ctl::{Arguments, main};
    }

    /// The `airspyd` program.
    #[cfg(feature = "service")]
    pub mod daemon {
        pub use crate::daemon::{Arguments, main};
    }

    /// Simulated receivers.
    #[cfg(feature = "service")]
    pub mod sim {
        pub use crate::{
            sim::{Controls, Device, Fault, Identity, Receiver, RecordingError, Spec, State},
            usb::{SAMPLE_ENDPOINT, Setup, UsbError},
        };
    }
}
