//! Vendor requests, with errors that name the request.

use crate::{
    model::{Fault, printable},
    usb::{BulkQueue, Setup, Transport, UsbError},
};

/// A vendor request's number, and what it does, as that follows "could not".
#[derive(Clone, Copy)]
pub struct Request(pub u8, pub &'static str);

/// The one request that every family has.
const RECEIVER_MODE: Request = Request(1, "switch the stream");
/// No firmware lists nearly so many of anything.
const LONGEST_LIST: u32 = 32;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum DriverError {
    #[error("could not {doing}: {source}")]
    Usb { doing: &'static str, source: UsbError },
    #[error("could not {doing}: the receiver's answer makes no sense")]
    Nonsense { doing: &'static str },
}

impl DriverError {
    pub fn usb(doing: &'static str) -> impl Fn(UsbError) -> Self {
        move |source| Self::Usb { doing, source }
    }
}

impl From<DriverError> for Fault {
    fn from(error: DriverError) -> Self {
        match error {
            DriverError::Usb { source: UsbError::Gone, .. } => Self::Gone,
            DriverError::Usb { source: UsbError::Busy, .. } => Self::Busy,
            DriverError::Usb { source: UsbError::Denied, .. } => Self::Denied,
            other => Self::Broken(other.to_string()),
        }
    }
}

impl Request {
    pub fn nonsense(self) -> DriverError {
        DriverError::Nonsense { doing: self.1 }
    }
}

/// `None` for a request that this firmware does not have, which it says by stalling.
pub fn optional<T>(outcome: Result<T, DriverError>) -> Result<Option<T>, DriverError> {
    match outcome {
        Err(DriverError::Usb { source: UsbError::Stall, .. }) => Ok(None),
        other => other.map(Some),
    }
}

pub struct Control(Box<dyn Transport>);

impl Control {
    pub(super) fn new(transport: Box<dyn Transport>) -> Self {
        Self(transport)
    }

    /// Settings outlive the program that made them, and so does a running stream.
    pub(super) fn claim_and_stop(&mut self, alternate_setting: u8) -> Result<(), DriverError> {
        self.0.claim(alternate_setting).map_err(DriverError::usb("claim the receiver"))?;
        self.stop()
    }

    /// Clearing the halt resets the host's data toggle and switching on resets the receiver's,
    /// so they go together, in this order, with the stream off.
    pub fn start(&mut self) -> Result<(), DriverError> {
        self.0.clear_halt().map_err(DriverError::usb("clear the sample endpoint"))?;
        self.send(RECEIVER_MODE, 1, 0, &[])
    }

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
            .control_out(Setup { request: request.0, value, index }, data)
            .map_err(DriverError::usb(request.1))
    }

    /// An answer of up to `most` bytes.
    pub(super) fn ask(&mut self, request: Request, index: u16, most: usize) -> Result<Vec<u8>, DriverError> {
        let mut reply = vec![0; most];
        let setup = Setup { request: request.0, value: 0, index };
        let length = self.0.control_in(setup, &mut reply).map_err(DriverError::usb(request.1))?;
        reply.truncate(length);
        Ok(reply)
    }

    /// An answer of exactly `N` bytes.
    pub(super) fn read<const N: usize>(&mut self, request: Request) -> Result<[u8; N], DriverError> {
        self.ask(request, 0, N)?.try_into().map_err(|_| request.nonsense())
    }

    /// Text of up to `most` bytes, made safe to print.
    pub(super) fn read_text(&mut self, request: Request, most: usize) -> Result<String, DriverError> {
        let reply = self.ask(request, 0, most)?;
        let text = reply.split(|&byte| byte == 0).next().unwrap_or_default();
        Ok(printable(String::from_utf8_lossy(text).trim()))
    }

    /// A list of words: index 0 asks how many there are, and index n for the first n.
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
