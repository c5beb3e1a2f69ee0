//! The vocabulary that every other part shares. It does no I/O, but for reading the clock.
//!
//! Quantities are [`Frequency`], [`SampleRate`] and [`BootTime`]. A receiver has a [`Serial`], its
//! [`Capabilities`] and its [`Settings`]. A program asks with a [`StreamRequest`], and gets a stream
//! of some [`StreamKind`], with its [`Gap`]s, or else a [`Refusal`]. [`dbus`] has their names on the bus.

mod adc_rate;
#[warn(missing_docs)]
mod beacon;
#[warn(missing_docs)]
mod bus;
mod capabilities;
mod converter;
pub mod dbus;
#[warn(missing_docs)]
mod family;
mod fault;
#[warn(missing_docs)]
mod format;
#[warn(missing_docs)]
mod gap;
#[warn(missing_docs)]
mod impairment;
mod plug;
mod profile;
pub mod protocol;
mod quantity;
mod refusal;
#[warn(missing_docs)]
mod request;
#[warn(missing_docs)]
mod serial;
mod settings;
mod spectrum;
#[warn(missing_docs)]
mod state;
#[warn(missing_docs)]
mod statistics;
mod stream;
mod testing;
mod text;
mod tuner;
#[warn(missing_docs)]
mod units;

#[cfg(test)]
mod fuzz;

pub use adc_rate::AdcRate;
pub use beacon::{Beacon, BeaconStatus, Reception};
pub use bus::Bus;
pub use capabilities::{Capabilities, Mode};
pub use converter::{ConverterOffset, TunerFrequency};
pub use family::{Board, Family, FamilyFacts};
pub use fault::Fault;
pub use format::{Filter, Format, standard_format_name};
pub use gap::{Gap, GapCause};
pub use impairment::Impairment;
pub use plug::Plug;
pub use profile::Profile;
pub use quantity::{
    ParseError, parse_count, parse_decibels, parse_duration, parse_hertz, parse_number, parse_size,
};
pub use refusal::{ErrorKind, Refusal};
pub use request::StreamRequest;
pub use serial::Serial;
pub use settings::{AfterHold, Change, Choices, Key, Kind, Layer, Layers, Settings, Value, parse_switch};
pub use spectrum::{PowerSpectrum, SpectrumRequest};
pub use state::State;
pub use statistics::{ChannelStatistics, Statistics};
pub use stream::{CHANNEL_RATES, ChannelParams, Encoding, StreamId, StreamKind};
pub use text::{list, nearest, printable};
pub use tuner::{Adjustment, Failover, FormerStream, Role, TunerRequest};
pub use units::{Band, BootTime, Frequency, SampleRate};
