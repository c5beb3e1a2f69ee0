//! [`Bus`] says which message bus the daemon is on.

use std::{convert::Infallible, str::FromStr};

use derive_more::Display;

/// Which message bus the daemon is on.
#[derive(Clone, Debug, Default, Display, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bus {
    /// The system bus, where the installed service lives.
    #[default]
    #[display("the system bus")]
    System,
    /// The user's session bus.
    #[display("the session bus")]
    Session,
    /// The bus at a D-Bus address, such as `unix:path=/run/radio/bus`.
    #[display("the bus at {_0:?}")]
    Address(String),
}

impl Bus {
    /// The bus that `AIRSPYD_BUS` names, or else the system bus.
    pub fn from_env() -> Self {
        std::env::var("AIRSPYD_BUS").ok().and_then(|name| name.parse().ok()).unwrap_or_default()
    }
}

impl FromStr for Bus {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(match text {
            "" | "system" => Self::System,
            "session" => Self::Session,
            address => Self::Address(address.to_owned()),
        })
    }
}
