//! [`DriverError`] names what the driver was doing when a receiver failed it.

use airspyd_model::Fault;

use crate::usb::UsbError;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum DriverError {
    #[error("could not {doing}: {source}")]
    Usb { doing: &'static str, source: UsbError },
    #[error("could not {doing}: the receiver's answer is empty")]
    Empty { doing: &'static str },
    #[error("could not {doing}: the receiver's answer makes no sense")]
    Nonsense { doing: &'static str },
    #[error("could not set the sample rate: the receiver does not have that rate")]
    NoSuchRate,
    #[error("could not open it: there is no driver for its family")]
    NoDriver,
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

/// `None` for a request that this firmware does not have, which it says with a stall or an empty answer.
pub fn optional<T>(outcome: Result<T, DriverError>) -> Result<Option<T>, DriverError> {
    match outcome {
        Err(DriverError::Usb { source: UsbError::Stall, .. } | DriverError::Empty { .. }) => Ok(None),
        other => other.map(Some),
    }
}
