//! A receiver's [`State`], as D-Bus names it.

use derive_more::Display;

/// What a receiver is doing.
#[derive(Clone, Copy, Debug, Display, PartialEq, Eq, Hash)]
#[display("{}", self.name())]
#[non_exhaustive]
pub enum State {
    /// Not plugged in. Streams stay open and wait.
    Absent,
    /// Plugged in, and nobody reads. Other programs can open it.
    Idle,
    /// Sending samples.
    Streaming,
    /// Being restarted, reopened or reset after silence or a failed transfer.
    Recovering,
    /// Another program holds it.
    Busy,
    /// The daemon has no permission to open it.
    Denied,
    /// Handed to another program, and left alone.
    Released,
    /// Recovery keeps failing, and is retried slowly.
    Failed,
    /// A state from a later version of the daemon.
    Unknown,
}

impl State {
    #[doc(hidden)]
    pub const KNOWN: [Self; 8] = {
        use State::*;
        [Absent, Idle, Streaming, Recovering, Busy, Denied, Released, Failed]
    };

    /// The name used on D-Bus.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Absent => "absent",
            Self::Idle => "idle",
            Self::Streaming => "streaming",
            Self::Recovering => "recovering",
            Self::Busy => "busy",
            Self::Denied => "denied",
            Self::Released => "released",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
        }
    }

    #[doc(hidden)]
    pub fn named(name: &str) -> Self {
        Self::KNOWN.into_iter().find(|state| state.name() == name).unwrap_or(Self::Unknown)
    }
}
