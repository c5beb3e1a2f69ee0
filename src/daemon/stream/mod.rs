//! A running receiver: its threads, its rings and its channels.
//!
//! The [`StreamRouter`] connects each open stream to the [`ReceiverOutputs`] of its receiver. A [`Runner`]
//! carries out the pool's jobs for one receiver, and starts the threads that fill its rings. What counts as a
//! gap is decided in `continuity`, and which channels pause under load in `overload`.
//!
//! ```text
//! runner thread   control requests; starts and stops the USB and DSP threads
//! USB thread      reaps and resubmits transfers
//!   │ a fixed pool of buffers
//! DSP thread      decodes straight into the full-rate rings that have readers
//!   │ the history: the raw ring, or an HF+'s cf32 ring
//! channel workers extract channels from the history into rings of their own
//! ```
//!
//! Rings outlive every restart of a receiver. The DSP thread shares the full-rate rings with the control loop
//! through a mutex. The control loop prepares each change first, and holds the mutex only to put the change
//! in place. A channel worker owns its channels, and takes commands through its `mailbox`.

mod active_channel;
mod allocator;
mod analyser;
mod channel_meter;
mod channel_ring;
mod channel_set;
mod channel_worker;
mod clock;
mod continuity;
mod full_rate_rings;
mod heartbeat;
mod history;
mod mailbox;
mod meter;
mod overload;
mod reader_watch;
mod receiver_outputs;
mod ring_output;
mod router;
mod runner;
mod session;
mod shared;
#[cfg(test)]
mod tests;
mod time;
mod transfer_decoder;
mod usb_reader;
mod worker_thread;

pub use analyser::{Analyser, NoSpectrum};
pub use channel_meter::{ChannelMeter, Effort};
pub use history::Input;
pub use overload::Governor;
pub use receiver_outputs::{ReceiverOutputs, balance};
pub use ring_output::RingAccess;
pub use router::{Opened, OutputsBySerial, Route, StreamRouter};
pub use runner::{Alert, Opener, Runner};

/// How many nanoseconds UTC is ahead of `CLOCK_BOOTTIME`. Real-time safe.
fn utc_offset() -> i64 {
    let utc = rustix::time::clock_gettime(rustix::time::ClockId::Realtime);
    (utc.tv_sec * 1_000_000_000 + utc.tv_nsec)
        .wrapping_sub_unsigned(airspyd_model::BootTime::now().as_nanos())
}

/// Starts a thread under a name that `top -H` shows.
fn spawn<T: Send + 'static>(
    role: &str,
    serial: airspyd_model::Serial,
    body: impl FnOnce() -> T + Send + 'static,
) -> std::io::Result<std::thread::JoinHandle<T>> {
    std::thread::Builder::new().name(format!("{role}-{:08X}", serial.get() as u32)).spawn(body)
}
