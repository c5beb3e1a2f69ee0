//! Who asks, as a [`Caller`], and who keeps others from changing a receiver, as a [`Lock`].

use std::fmt;

use serde::{Deserialize, Serialize};

/// A connection to the bus.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Caller {
    /// Its unique bus name.
    pub name: String,
    pub uid: u32,
    /// Zero if the bus does not say.
    pub pid: u32,
    /// The name of its process, safe to print; empty if it cannot be read.
    pub program: String,
}

/// For a person to read.
impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.program.as_str(), self.pid) {
            (_, 0) => write!(f, "the program at {}", self.name),
            ("", pid) => write!(f, "the program with pid {pid}"),
            (program, pid) => write!(f, "{program} (pid {pid})"),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Lock {
    /// Its section of the file says `locked`.
    Configuration,
    /// It is a spare that stands in for the locked receiver with this name.
    StandIn(String),
    Program(Caller),
}

impl Lock {
    /// What the property `LockedBy` says.
    pub fn bus_name(&self) -> &str {
        match self {
            Self::Configuration | Self::StandIn(_) => "configuration",
            Self::Program(holder) => &holder.name,
        }
    }

    pub fn is_held_by(&self, bus_name: &str) -> bool {
        matches!(self, Self::Program(holder) if holder.name == bus_name)
    }
}

/// The holder, as it follows "locked by".
impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Configuration => f.write_str("the configuration file"),
            Self::StandIn(name) => write!(f, "the configuration file, as it stands in for {name}"),
            Self::Program(holder) => holder.fmt(f),
        }
    }
}
