//! The messages between the pool and a receiver's runner thread: the pool sends a [`Job`], and the
//! runner answers with a [`Report`].

use airspyd_model::{BootTime, Capabilities, Fault, GapCause, Key, Plug, Settings};

/// Blocking USB work. A receiver has at most one job under way.
#[derive(Clone, Debug, PartialEq)]
pub enum Job {
    /// Drops any handle, resets the port if asked to, claims the receiver and identifies it.
    Open { plug: Plug, reset_port: bool },
    /// Stops any stream, writes every setting and starts afresh. Done once samples have come.
    Start { settings: Settings, epoch: u64, gap: Option<GapCause> },
    /// Writes what changed, without stopping.
    Adjust { settings: Settings },
    /// Stops any stream, leaves the bias tee as given, and lets go of the receiver. With `None`
    /// nothing is sent, as nothing is there to hear it.
    Close { bias_tee: Option<bool> },
}

impl Job {
    pub fn switches_bias_tee_on(&self) -> bool {
        match self {
            Self::Start { settings, .. } | Self::Adjust { settings } => settings.is_on(Key::BiasTee),
            Self::Close { bias_tee } => *bias_tee == Some(true),
            Self::Open { .. } => false,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "reports are rare, and never stored")]
pub enum Report {
    /// `Open` succeeded.
    Opened(Capabilities),
    /// Any other job succeeded.
    Done,
    /// The job failed, and no stream is running.
    Failed(Fault),
    /// The stream ended by itself, between jobs. If the daemon `was_held_up`, the receiver is not to blame.
    Broke { fault: Fault, last_samples: BootTime, was_held_up: bool },
}
