//! The client's one error type.

use airspyd_model::{ErrorKind, Refusal, dbus, printable};
use airspyd_ring::RingError;
use zbus::{DBusError, fdo};

/// A failed call. The message names the cause and the remedy, and is safe to print.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, message: impl AsRef<str>) -> Self {
        Self { kind, message: printable(message.as_ref()) }
    }

    /// One of the library's own threads or tasks has panicked.
    pub(super) fn of_panic(part: &str) -> Self {
        let remedy = "please report the message on standard error, and restart the program";
        Self::new(
            ErrorKind::Failed,
            format!("{part} has ended because of a bug in airspyd's library; {remedy}"),
        )
    }

    /// What sort of error it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(super) fn of_call(error: zbus::Error) -> Self {
        let refusal =
            |name: &str, text: Option<&str>| Self::new(dbus::error_kind(name), text.unwrap_or(name));
        match error {
            zbus::Error::MethodError(name, text, _) => refusal(&name, text.as_deref()),
            zbus::Error::FDO(error) => match *error {
                fdo::Error::ServiceUnknown(_) | fdo::Error::NameHasNoOwner(_) | fdo::Error::NoReply(_) => {
                    Self::new(ErrorKind::NotRunning, "airspyd has stopped; see `systemctl status airspyd`")
                }
                error => refusal(&error.name(), error.description()),
            },
            zbus::Error::InputOutput(error) => {
                Self::new(ErrorKind::NotRunning, format!("the bus has gone: {error}"))
            }
            // The descriptors of the reply found no room.
            zbus::Error::UnknownFd => Self::new(
                ErrorKind::Failed,
                "this program cannot take another stream; close streams, or raise its limit on open files",
            ),
            error => Self::new(ErrorKind::Failed, format!("cannot talk to airspyd: {error}")),
        }
    }

    pub(super) fn of_refusal(Refusal { kind, message }: Refusal) -> Self {
        Self::new(kind, message)
    }

    pub(super) fn incomplete(object: &str) -> Self {
        Self::new(ErrorKind::Failed, format!("airspyd left out some of the {object}'s properties"))
    }

    pub(super) fn of_ring(error: impl Into<RingError>) -> Self {
        Self::new(ErrorKind::Failed, error.into().to_string())
    }
}
