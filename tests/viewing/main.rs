//! Seeing and recording the band: `record`, `listen`, `spectrum`, `monitor` and the Python example.

#[path = "../support/mod.rs"]
mod support;

mod fill;
mod listen;
mod monitor;
mod pty;
mod python;
mod record;
mod spectrum;
mod sweep;

use support::{Run, Station, eventually};

/// An R2 called A1, at 100 MHz and 2.5 MS/s, with a tone 300 kHz above that reads -26 dBFS.
fn r2() -> Station {
    let station = Station::simulating(&["r2,serial=A1,tone=100.3M@-20"]);
    station.ctl("set sample-rate=2.5M").ok();
    station
}

/// An HF+ called B2, at 10 MHz and 192 kS/s, with a tone 20 kHz above that reads -20 dBFS.
fn hf() -> Station {
    let station = Station::simulating(&["hf,serial=B2,tone=10.02M@-20"]);
    station.ctl("set sample-rate=192k").ok();
    station
}
