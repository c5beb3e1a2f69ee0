//! The vocabulary that every other part shares: units, formats and the table of settings.

mod family;
mod format;
mod quantity;
mod serial;
mod text;
mod units;

pub use family::Family;
pub use format::{Filter, Format};
pub use quantity::{ParseError, parse_duration, parse_hertz};
pub use serial::Serial;
pub use text::{list, printable};
pub use units::{Band, BootTime, Frequency, SampleRate};
