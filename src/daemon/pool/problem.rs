//! A [`Problem`] is one thing that is amiss with a receiver. Its text, with the remedy, goes into
//! `StateReason`.

use std::fmt;

use airspyd_model::{Refusal, Serial};

#[derive(Clone, Debug, PartialEq)]
pub enum Problem {
    /// The file says `ignore`.
    Ignored,
    Released(Serial),
    Busy {
        node: String,
    },
    Denied {
        node: String,
    },
    Recovering {
        fault: String,
    },
    Failed {
        fault: String,
    },
    /// This share of its samples does not arrive.
    Shortfall(f64),
    /// A choice that this receiver turned out unable to take.
    NotApplied(Refusal),
    /// Something that its firmware lacks. It streams all the same.
    Caveat(String),
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ignored => {
                f.write_str("the configuration file says `ignore = true`; remove that and reload to serve it")
            }
            Self::Released(serial) => {
                write!(f, "handed to another program; take it back with `airspyctl release {serial} --undo`")
            }
            Self::Busy { node } => {
                write!(f, "another program holds {node}; close it (`airspyctl doctor` names it)")
            }
            Self::Denied { node } => {
                write!(f, "no permission to open {node}; install airspyd's udev rule and replug it")
            }
            Self::Recovering { fault } | Self::Caveat(fault) => f.write_str(fault),
            Self::Failed { fault } => {
                write!(f, "{fault}, and resetting it does not help; check its cable and power, or replug it")
            }
            Self::Shortfall(share) => write!(
                f,
                "shortfall: {:.1}% of its samples do not arrive; give it a USB bus of its own, or lower the rate",
                share * 100.0
            ),
            Self::NotApplied(refusal) => write!(f, "a setting is not applied: {refusal}"),
        }
    }
}
