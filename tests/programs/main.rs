//! Unmodified programs on the stand-ins for libairspy, libairspyhf and libusb, and beside the real libraries.
//!
//! `cargo build --workspace` must have run: `cargo test` does not build C libraries.
#![cfg(feature = "service")]

#[path = "../support/mod.rs"]
mod support;

mod callbacks;
mod desktop;
mod harness;
mod interface;
mod launcher;
mod never_deaf;
mod outages;
mod panics;
mod replays;
mod sandboxes;
mod screen;
mod sharing;
mod soapy;
mod standby;
mod station;
mod tools;
mod usb;
