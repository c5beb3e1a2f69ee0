//! An [`Impairment`] is a way in which a receiver is not sound, whatever its state.

use derive_more::Display;

/// What is wrong with a receiver that may well be streaming.
#[derive(Clone, Copy, Debug, Display, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[display("{}", self.name())]
#[non_exhaustive]
pub enum Impairment {
    /// It hears none of its beacons, though another receiver does.
    Deaf,
    /// It keeps stalling or leaving the bus, or loses samples.
    Flaky,
    /// Its beacons lie over 1 ppm off.
    OffFrequency,
    /// An impairment from a later version of the daemon.
    Unknown,
}

impl Impairment {
    #[doc(hidden)]
    pub const KNOWN: [Self; 3] = [Self::Deaf, Self::Flaky, Self::OffFrequency];

    /// The name used on D-Bus.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Deaf => "deaf",
            Self::Flaky => "flaky",
            Self::OffFrequency => "off-frequency",
            Self::Unknown => "unknown",
        }
    }

    #[doc(hidden)]
    pub fn named(name: &str) -> Self {
        Self::KNOWN.into_iter().find(|impairment| impairment.name() == name).unwrap_or(Self::Unknown)
    }
}
