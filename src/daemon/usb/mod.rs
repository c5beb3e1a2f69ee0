//! What a driver needs from USB: a [`Transport`] for control requests and a [`BulkQueue`] for samples.
//! libusb provides both here, and the simulator provides them too.

mod libusb;
mod queue;

use std::time::Duration;

pub use libusb::open;

/// The bulk IN endpoint that carries samples, in every family.
pub const SAMPLE_ENDPOINT: u8 = 0x81;
/// The size of the sample endpoint's packets.
pub const PACKET_BYTES: usize = 512;

/// Why a USB operation failed, sorted by what can be done about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UsbError {
    /// The device left the bus.
    #[error("the receiver is gone")]
    Gone,
    /// Another program has claimed the interface.
    #[error("another program holds the receiver")]
    Busy,
    /// The device node may not be opened.
    #[error("permission to open the receiver was denied")]
    Denied,
    /// The device refused the request, or halted the endpoint.
    #[error("the receiver stalled")]
    Stall,
    /// The device did not answer.
    #[error("the receiver did not answer in time")]
    Timeout,
    /// The machine's allowance for transfers in flight is spent.
    #[error("no USB buffer memory is left; raise usbcore.usbfs_memory_mb")]
    NoMemory,
    /// Anything else, such as a bad cable.
    #[error("USB input/output error")]
    Io,
}

/// The setup stage of a vendor request to the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setup {
    /// `bRequest`.
    pub request: u8,
    /// `wValue`.
    pub value: u16,
    /// `wIndex`.
    pub index: u16,
}

/// An opened receiver. Every call may block; dropping it releases the interface.
pub trait Transport: Send {
    /// Detaches any kernel driver, selects configuration 1 and claims interface 0 in this
    /// alternate setting.
    fn claim(&mut self, alternate_setting: u8) -> Result<(), UsbError>;

    /// A vendor IN request for up to `reply.len()` bytes. Returns how many came.
    fn control_in(&mut self, setup: Setup, reply: &mut [u8]) -> Result<usize, UsbError>;

    /// A vendor OUT request.
    fn control_out(&mut self, setup: Setup, data: &[u8]) -> Result<(), UsbError>;

    /// Clears a halt of the sample endpoint.
    fn clear_halt(&mut self) -> Result<(), UsbError>;

    /// Resets the USB port. Open the receiver again afterwards.
    fn reset_port(&mut self) -> Result<(), UsbError>;

    /// A queue of up to `depth` transfers from the sample endpoint, to be run on another thread
    /// while control requests go on here.
    fn bulk_queue(&mut self, depth: usize) -> Result<Box<dyn BulkQueue>, UsbError>;
}

/// Bulk transfers in flight, which complete in the order of their submission. No method allocates.
/// Dropping the queue cancels what is left.
pub trait BulkQueue: Send {
    /// Queues a transfer that fills `buffer`, whose length is a multiple of 512. The buffer comes
    /// back with its completion.
    fn submit(&mut self, buffer: Box<[u8]>) -> Result<(), UsbError>;

    /// Waits for the oldest transfer. `None` if it is still under way after `timeout`.
    fn reap(&mut self, timeout: Duration) -> Option<Completion>;

    /// Whether data is lost when no transfer is queued. If not, the USB thread needs no real-time priority.
    fn is_time_critical(&self) -> bool {
        true
    }
}

/// A finished transfer.
pub struct Completion {
    /// The buffer that was submitted.
    pub buffer: Box<[u8]>,
    /// How many bytes were received.
    pub result: Result<usize, UsbError>,
}
