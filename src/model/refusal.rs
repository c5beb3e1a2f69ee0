//! A [`Refusal`] says why a request was turned down: its [`ErrorKind`] for programs, its text for people.

/// The sort of an error, for programs to match on. Its message is for people.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A key, value or combination is wrong.
    Invalid,
    /// No receiver has that name, or there is none at all.
    NoSuchDevice,
    /// There are several receivers and none was named.
    AmbiguousDevice,
    /// Somebody else controls the receiver.
    Locked,
    /// The receiver has been handed to another program.
    Released,
    /// No receiver can cover the channel.
    NotCovered,
    /// The caller lacks the right.
    AccessDenied,
    /// The caller's user has too many streams, or too much ring memory.
    LimitsExceeded,
    /// The configuration file is faulty.
    BadConfiguration,
    /// The stream was closed by its opener or an administrator.
    Closed,
    /// The bus cannot be reached, or the daemon is not on it or does not answer.
    NotRunning,
    /// Anything else.
    Failed,
}

/// A request that was turned down, and changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    pub kind: ErrorKind,
    /// Names the cause and the remedy.
    pub message: String,
}

impl Refusal {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        /// A message may quote the caller, who must not be able to make it any size.
        const LONGEST: usize = 2000;
        let mut message = message.into();
        message.truncate(message.floor_char_boundary(LONGEST));
        Self { kind, message }
    }

    /// The daemon lacks the memory, descriptors or threads for `action`.
    pub fn out_of_resources(action: &str, cause: impl std::fmt::Display) -> Self {
        let remedy = "close streams, or raise the service's limits on memory, open files and tasks";
        Self::new(ErrorKind::Failed, format!("airspyd cannot {action}: {cause}; {remedy}"))
    }

    pub fn no_receiver() -> Self {
        let message = "there is no receiver; plug one in, or run `airspyctl doctor` if one is";
        Self::new(ErrorKind::NoSuchDevice, message)
    }

    pub fn standby_with_home(home: crate::Frequency) -> Self {
        Self::invalid(format!(
            "a standby has no home, so standby conflicts with frequency = {home}; keep one of the two"
        ))
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }
}
