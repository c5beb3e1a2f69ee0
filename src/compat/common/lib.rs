//! What the stand-ins for libairspy and libairspyhf share.
//!
//! ```text
//! program ──▶ Receiver ──wishes──▶ Desk ◀──▶ keeper ◀── D-Bus ──▶ airspyd
//!    ▲                              ▲ │ stream                       │
//!    └──── callback ◀── pump ─alarms┘ ▼ ◀─────────── ring ◀──────────┘
//! ```
//!
//! A program's calls only note what it wishes for. The keeper thread makes the daemon agree, now or
//! when the daemon is back, and the pump thread calls the callback. Only the keeper waits for the bus,
//! so a frozen daemon can hold up neither the zeros nor, for long, the program.

pub mod c;
mod desk;
mod framer;
mod keeper;
mod notice;
mod pump;
mod receiver;
mod survey;
mod wishes;

pub use framer::{Delivery, Layout};
pub use receiver::Receiver;

/// Why a call failed. Each library has its own codes for these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// A null pointer, a closed handle, or a value out of range.
    Invalid,
    /// There is no such receiver, or no daemon to ask.
    NotFound,
    /// Not while streaming.
    Busy,
    /// The stand-ins never do this.
    Unsupported,
    /// The receiver or the daemon turned it down.
    Rejected,
    /// A thread could not be started.
    Thread,
    /// A bug of ours.
    Panic,
}
