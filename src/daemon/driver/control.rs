//! [`Control`] sends vendor requests, each named by a [`Request`] so that errors can say what failed.

use airspyd_model::{printable, protocol};

use super::error::DriverError;
use crate::usb::{BulkQueue, Setup, Transport, UsbError};

/// A vendor request's number, and the words that follow "could not" in its error messages.
#[derive(Clone, Copy)]
pub struct Request {
    number: u8,
    doing: &'static str,
}

/// The one request that every family has.
const RECEIVER_MODE: Request = Request::new(protocol::RECEIVER_MODE, "switch the stream");
/// A longer list is taken for garbage, since no firmware has nearly this many rates or steps.
const LONGEST_LIST: u32 = 32;

impl Request {
    pub const fn new(number: u8, doing: &'static str) -> Self {
        Self { number, doing }
    }

    pub fn nonsense(self) -> DriverError {
        DriverError::Nonsense { doing: self.doing }
    }
}

pub struct Control(Box<dyn Transport>);

impl Control {
    pub(super) fn new(transport: Box<dyn Transport>) -> Self {
        Self(transport)
    }

    /// Claims the receiver and stops it, because an earlier program may have left it streaming.
    pub(super) fn claim_and_stop(&mut self, alternate_setting: u8) -> Result<(), DriverError> {
        self.0.claim(alternate_setting).map_err(DriverError::usb("claim the receiver"))?;
        self.stop()
    }

    /// Switches the stream on.
    ///
    /// Each mode request frees one of up to two blocks that the firmware holds from a stream that nobody read
    /// to its end. The mode was switched off once when that stream ended or the receiver was claimed.
    /// Switching it off again here keeps the second block out of the new stream.
    ///
    /// Clearing the halt resets the host's data toggle, and switching the mode on resets the receiver's. So
    /// the two requests go together, and in this order.
    pub(super) fn start(&mut self) -> Result<(), DriverError> {
        self.stop()?;
        // Some receivers and virtual hosts refuse to clear the halt, but still stream. The vendor's libraries
        // ignore that error too.
        if self.0.clear_halt() == Err(UsbError::Gone) {
            return Err(DriverError::usb("clear the sample endpoint")(UsbError::Gone));
        }
        self.send(RECEIVER_MODE, 1, 0, &[])
    }

    /// Switches the stream off. Do this before cancelling its transfers.
    pub fn stop(&mut self) -> Result<(), DriverError> {
        self.send(RECEIVER_MODE, 0, 0, &[])
    }

    pub fn bulk_queue(&mut self, depth: usize) -> Result<Box<dyn BulkQueue>, DriverError> {
        self.0.bulk_queue(depth).map_err(DriverError::usb("queue transfers"))
    }

    pub(super) fn send(
        &mut self,
        request: Request,
        value: u16,
        index: u16,
        data: &[u8],
    ) -> Result<(), DriverError> {
        self.0
            .control_out(Setup { request: request.number, value, index }, data)
            .map_err(DriverError::usb(request.doing))
    }

    /// Reads an answer of at least one and up to `most` bytes.
    pub(super) fn ask(&mut self, request: Request, index: u16, most: usize) -> Result<Vec<u8>, DriverError> {
        let mut reply = vec![0; most];
        let setup = Setup { request: request.number, value: 0, index };
        let length = self.0.control_in(setup, &mut reply).map_err(DriverError::usb(request.doing))?;
        reply.truncate(length);
        if reply.is_empty() { Err(DriverError::Empty { doing: request.doing }) } else { Ok(reply) }
    }

    /// Reads an answer of exactly `N` bytes.
    pub(super) fn read<const N: usize>(&mut self, request: Request) -> Result<[u8; N], DriverError> {
        self.ask(request, 0, N)?.try_into().map_err(|_| request.nonsense())
    }

    /// Reads text of up to `most` bytes, and makes it safe to print.
    pub(super) fn read_text(&mut self, request: Request, most: usize) -> Result<String, DriverError> {
        let reply = match self.ask(request, 0, most) {
            Err(DriverError::Empty { .. }) => Vec::new(),
            other => other?,
        };
        let text = reply.split(|&byte| byte == 0).next().unwrap_or_default();
        Ok(printable(String::from_utf8_lossy(text).trim()))
    }

    /// Reads a list of words. Index 0 asks how many there are, and index n asks for the first n.
    pub(super) fn read_list(&mut self, request: Request) -> Result<Vec<u32>, DriverError> {
        let count = u32::from_le_bytes(self.read(request)?);
        if !(1..=LONGEST_LIST).contains(&count) {
            return Err(request.nonsense());
        }
        let reply = self.ask(request, count as u16, 4 * count as usize)?;
        let words: Vec<u32> = reply.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect();
        if words.len() == count as usize { Ok(words) } else { Err(request.nonsense()) }
    }
}
