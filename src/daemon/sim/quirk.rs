//! A [`Quirk`] is something that real receivers do, by their firmware's source or an owner's report,
//! and that a driver must cope with. Unlike a fault it is there from power-on and has no cure.

use airspyd_model::{Family, ParseError};

use super::options;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quirk {
    /// If the host stops reading while the mode is on, the firmware holds two blocks. Each mode request frees
    /// one, and a block that is freed by switching the mode on is sent at the start of the next stream.
    HeldBlock,
    /// While stopped, a frequency is judged against the last run's IF, and dropped if that fails.
    StaleIf,
    /// The AGC and preamplifier requests stall. The other controls work.
    NoAgc,
    /// A read that the firmware lacks is answered with no bytes, and does not stall.
    EmptyReplies,
    /// A read that the firmware lacks times out. Behind a rig it stalls as usual.
    NoReplies,
    /// Clearing the halt of an endpoint that is not halted stalls.
    NoClearHalt,
    /// While no transfer is queued, what does not fit the receiver's own buffer is lost.
    Overrun,
}

impl Quirk {
    pub fn parse(text: &str, family: Family) -> Result<Self, ParseError> {
        let own: &[_] = match family {
            Family::R2Mini => &[("held-block", Self::HeldBlock), ("stale-if", Self::StaleIf)],
            Family::HfPlus => &[("no-agc", Self::NoAgc)],
            _ => &[],
        };
        let common = [
            ("empty-replies", Self::EmptyReplies),
            ("no-replies", Self::NoReplies),
            ("no-clear-halt", Self::NoClearHalt),
            ("overrun", Self::Overrun),
        ];
        options::choice(text, "a quirk of this model", &[own, &common].concat())
    }
}
