//! Client library and signal processing of airspyd, the service that shares Airspy receivers.

pub mod dsp;
mod model;
mod ring;

#[cfg(feature = "service")]
mod driver;
#[cfg(feature = "service")]
mod hotplug;
#[cfg(feature = "service")]
mod iqfile;
#[cfg(feature = "service")]
mod pool;
#[cfg(feature = "service")]
mod sim;
#[cfg(feature = "service")]
mod stream;
#[cfg(feature = "service")]
mod usb;

pub use model::{Band, BootTime, Filter, Format, Frequency, ParseError, SampleRate, Serial};
pub use num_complex::{Complex, Complex32};

/// What benchmarks and test rigs need. No part of the API: it may change in any release.
#[doc(hidden)]
pub mod unstable {
    pub use crate::dsp::{Channel, ChannelKind, ChannelOutput, ChannelSpec, IqCorrector, Splitter};

    /// Simulated receivers.
    #[cfg(feature = "service")]
    pub mod sim {
        pub use crate::{
            sim::{Controls, Device, Fault, Identity, Receiver, RecordingError, Spec, State},
            usb::{SAMPLE_ENDPOINT, Setup, UsbError},
        };
    }
}
