//! What `airspyctl` and the page of `airspyctl serve` both say of a station, as text and as JSON.

pub mod changes;
pub mod doctor;
pub mod json;
pub mod readers;
pub mod settings;
pub mod terminal;
