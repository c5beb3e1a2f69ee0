//! Client library and signal processing of airspyd, the service that shares Airspy receivers.
//!
//! [`client`] reads samples from the daemon and controls its receivers; [`dsp`] needs no daemon.
//! Programs depend on this crate with `default-features = false`, which leaves out the daemon,
//! libusb, udev and the terminal crates.
//!
//! ```no_run
#![doc = include_str!("../examples/power.rs")]
//! ```
//!
//! What is exported here is the API. The crates behind it may change in any release.

pub use airspyd_model::{
    Band, Beacon, BeaconStatus, BootTime, Bus, ChannelStatistics, ErrorKind, Family, Filter, Format,
    Frequency, Gap, GapCause, Impairment, ParseError, PowerSpectrum, Reception, SampleRate, Serial, State,
    Statistics, StreamRequest, Value,
};
pub use num_complex::{Complex, Complex32};

/// What a program links: find receivers, control them, and read their samples.
///
/// [`Client`](client::Client) suits tokio; [`blocking::Client`](client::blocking::Client) is the same for
/// plain threads. Both ride out a restart of the daemon or of the bus: streams are reopened and report a
/// gap, and locks are taken again. Other calls fail with [`ErrorKind::NotRunning`] meanwhile.
pub mod client {
    pub use airspyd_client::{
        Block, Change, Client, Device, Error, Event, LockHolder, Options, SettingDescription, Stream,
        StreamInfo, Tuner, ValidValues, Watcher, blocking,
    };
}

/// Signal processing: no I/O, and no allocation once a block is built.
///
/// The [`Converter`](dsp::Converter) makes IQ samples of an R2's or Mini's real ones, the
/// [`Decimator`](dsp::Decimator) halves a rate, and the [`Channelizer`](dsp::Channelizer) splits a band into
/// evenly spaced channels. Each block owns its history and gives the same output however its input is split.
pub mod dsp {
    pub use airspyd_dsp::{
        Channelizer, ChannelizerBuilder, ChannelizerError, Converter, Decimator, DecimatorError, Packing,
    };
    // Earlier releases exported these, though not as part of the API.
    #[doc(hidden)]
    pub use airspyd_dsp::{
        Channel, ChannelKind, ChannelOutput, ChannelSpec, InstructionSet, IqCorrector, MAX_INPUT, Splitter,
    };
}
