//! A receiver's [`Impairments`] with their causes, and the [`Grade`] by which receivers are compared.

use airspyd_model::{Frequency, Serial};
use serde::{Deserialize, Serialize};

use super::Flakiness;

/// They are kept in the state file, or a restart of the daemon would send channels back to a deaf receiver.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Impairments {
    pub deaf: Option<Deafness>,
    pub flaky: Option<Flakiness>,
    /// The setting `ppm` that its beacons called for, when they were found to be off.
    pub off_frequency: Option<f64>,
}

/// The evidence on which a receiver was found deaf.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Deafness {
    pub beacon: String,
    pub frequency: Frequency,
    /// The receiver that heard the beacon.
    pub witness: Serial,
    /// Whether the deaf receiver has since heard a beacon that another missed.
    pub is_recovering: bool,
}

/// How well a receiver can be expected to serve, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    Sound,
    OffFrequency,
    Flaky,
    /// It is deaf, but on the mend.
    Recovering,
    Deaf,
}

impl Impairments {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn grade(&self) -> Grade {
        match self {
            Self { deaf: Some(Deafness { is_recovering: false, .. }), .. } => Grade::Deaf,
            Self { deaf: Some(_), .. } => Grade::Recovering,
            Self { flaky: Some(_), .. } => Grade::Flaky,
            Self { off_frequency: Some(_), .. } => Grade::OffFrequency,
            _ => Grade::Sound,
        }
    }
}

impl Grade {
    /// The worst receiver for which channels leave one of this grade, if they leave it at all.
    pub fn worst_alternative(self, is_drained: bool) -> Option<Self> {
        match self {
            Self::Deaf => Some(Self::Recovering),
            Self::Recovering => Some(Self::Flaky),
            _ if is_drained => Some(Self::Flaky),
            // A flaky receiver loses some of a call, but one that is off frequency may lose all of it.
            Self::Flaky => Some(Self::Sound),
            Self::Sound | Self::OffFrequency => None,
        }
    }
}
