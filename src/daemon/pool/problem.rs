//! A [`Problem`] is one thing that is amiss with a receiver. Its text, with the remedy, goes into
//! `StateReason`.

use airspyd_model::{Refusal, Serial};
use derive_more::Display;

#[derive(Clone, Debug, Display, PartialEq)]
pub enum Problem {
    #[display("the configuration file says `ignore = true`; remove that and reload to serve it")]
    Ignored,
    #[display("handed to another program; take it back with `airspyctl release {_0} --undo`")]
    Released(Serial),
    #[display("another program holds {node}; close it (`airspyctl doctor` names it)")]
    Busy { node: String },
    #[display("no permission to open {node}; install airspyd's udev rule and replug it")]
    Denied { node: String },
    #[display("{fault}")]
    Recovering { fault: String },
    #[display("{fault}, and resetting it does not help; check its cable and power, or replug it")]
    Failed { fault: String },
    #[display(
        "shortfall: {:.1}% of its samples do not arrive; give it a USB bus of its own, or lower the rate",
        _0 * 100.0
    )]
    Shortfall(f64),
    #[display("a setting is not applied: {_0}")]
    NotApplied(Refusal),
    /// Something that the firmware lacks, though the receiver streams.
    Caveat(String),
}
