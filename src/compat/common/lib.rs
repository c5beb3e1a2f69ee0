//! What the stand-ins for libairspy, libairspyhf and libusb, and the SoapySDR driver share.
//!
//! A [`Receiver`] is what a program has opened: airspyd's virtual tuner, and a thread that cuts its
//! samples into the blocks that a C callback expects. [`discovery`] finds the receivers that a program
//! may open, and [`c`] holds the handles and the pointer work.

pub mod c;
mod connection;
pub mod discovery;
mod fork;
mod framer;
mod notice;
mod packing;
mod receiver;

use std::sync::{Mutex, MutexGuard, PoisonError};

use airspyd_client::{Error, virtual_tuner::VirtualTuner};
use airspyd_model::Frequency;
pub use connection::{Connection, ask_promptly};
pub use fork::{ForkSafeTuner, Notify};
pub use framer::Layout;
pub use notice::{say, say_once};
pub use packing::pack;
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

/// A centre as the program gave it, and the program's own correction, which no other program feels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dial {
    /// In Hz; none until the program tunes.
    pub hertz: Option<f64>,
    /// Tunes so many parts per billion higher than asked.
    pub correction_ppb: f64,
}

impl Dial {
    /// Tunes `tuner` to the corrected centre, unless the program has not given one yet.
    pub fn apply(self, tuner: &VirtualTuner) -> Result<(), Error> {
        let Some(hertz) = self.hertz else { return Ok(()) };
        tuner.tune(Frequency::from_hz((hertz * (1.0 + self.correction_ppb * 1e-9)).round() as u64))
    }
}

/// Locks even a poisoned mutex: the panic has been reported to the program, and left nothing half done.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
