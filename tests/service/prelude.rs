//! What nearly every test of the service uses.
#![allow(dead_code, unused_imports, reason = "`tests/timing` uses a part of it")]

pub use airspyd::{Complex32, ErrorKind, Format, GapCause, Serial, StreamRequest};
pub use rustix::process::Signal;

pub use crate::support::*;

pub const A1: Serial = Serial::new(0xA1);
pub const A1_PATH: &str = "/org/airspyd/Daemon1/devices/00000000000000A1";

/// A daemon with one simulated R2, A1, at 100 MHz and 2.5 MS/s, and a tone 200 kHz above that.
pub fn one_r2() -> Station {
    Station::prepare(&["r2,serial=A1,tone=100.2M@-20"]).configured(&slow(&["A1"])).started()
}

/// A daemon in a USB rig's environment, which runs the R2 A1 at the [slow] rate.
pub fn slow_on_rig<'a>(environment: impl IntoIterator<Item = (&'a str, &'a str)>) -> Station {
    Station::prepare(&[]).configured(&slow(&["A1"])).rigged(environment).started()
}

/// A configuration that runs these R2s at the rate that a busy machine keeps up with.
pub fn slow(serials: &[&str]) -> String {
    let section = |serial| format!("[device.r{serial}]\nserial = \"{serial}\"\nsample-rate = \"2.5M\"\n");
    serials.iter().map(section).collect()
}

pub fn whole(device: &str) -> StreamRequest {
    StreamRequest::new().device(device)
}

pub fn channel(centre: &str) -> StreamRequest {
    StreamRequest::new().channel(hz(centre))
}
