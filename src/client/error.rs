//! The client's one error type.

use crate::{
    model::{ErrorKind, dbus, printable},
    ring::RingError,
};

/// A failed call. The message names the cause and the remedy, and is safe to print.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl AsRef<str>) -> Self {
        Self { kind, message: printable(message.as_ref()) }
    }

    /// What sort of error it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(super) fn of_call(error: zbus::Error) -> Self {
        let is_absence = |name: &str| {
            [".ServiceUnknown", ".NameHasNoOwner", ".NoReply"].iter().any(|end| name.ends_with(end))
        };
        let stopped = "airspyd has stopped; see `systemctl status airspyd`";
        match error {
            zbus::Error::MethodError(name, ..) if is_absence(&name) => {
                Self::new(ErrorKind::NotRunning, stopped)
            }
            zbus::Error::MethodError(name, text, _) => {
                Self::new(dbus::error_kind(&name), text.as_deref().unwrap_or(&name))
            }
            zbus::Error::InputOutput(error) => {
                Self::new(ErrorKind::NotRunning, format!("the bus has gone: {error}"))
            }
            error => Self::new(ErrorKind::Failed, format!("cannot talk to airspyd: {error}")),
        }
    }

    pub(super) fn of_ring(error: impl Into<RingError>) -> Self {
        Self::new(ErrorKind::Failed, error.into().to_string())
    }
}
