//! A receiver's settings, from what people ask for to what the driver writes.
//!
//! One [table](Key) drives the configuration file, `airspyctl set`, `Configure`, the properties
//! and the help text. [`Choices`] holds only what somebody set, which may be before the receiver
//! has been seen. [`Layers`] says whose choices hold, and a [`Change`] edits them. [`Settings`]
//! is complete, and fits one receiver's capabilities.

mod change;
mod choices;
mod layers;
mod names;
mod presets;
mod resolved;
mod table;
mod value;

pub use change::Change;
pub use choices::Choices;
pub use layers::{AfterHold, Layer, Layers};
pub use resolved::Settings;
pub use table::{Key, Kind};
pub use value::{Value, parse_switch};
