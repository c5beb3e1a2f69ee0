//! A stand-in for libusb, to be preloaded, in which airspyd's receivers are USB devices.
//!
//! ```text
//! program ──▶ exports ──any other device──▶ the system's libusb
//!                └─a receiver─▶ Handle ─▶ Firmware ─settings─▶ virtual tuner ◀──▶ airspyd
//!                                  └────▶ Endpoint ◀─samples───────┘
//!   callbacks ◀── Context ◀─completions──────┘
//! ```
//!
//! Contexts and transfers are the system's own. The `exports` replace only the functions that may be given one
//! of our devices or handles, and pass on whatever is not ours. The system's libusb is a dependency of this library,
//! and so comes before any copy that a plug-in has built in, such as usb4java's. That copy is never entered, and the
//! structures of two versions never meet.
//!
//! Locks are taken in the order: endpoint, context. None is held during a callback or a call to the daemon.

mod context;
mod descriptors;
mod endpoint;
mod exports;
mod firmware;
mod handle;
mod hotplug;
mod listing;
mod pointer;
mod system;
mod transfer;
mod wire;

/// The error is one of libusb's codes.
type Result<T> = std::result::Result<T, std::ffi::c_int>;
