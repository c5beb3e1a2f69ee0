//! The ways in which a simulated receiver can be made to misbehave.

use std::str::FromStr;

use airspyd_model::ParseError;

use super::options;

/// A fault. Each lasts until its own cure or a stronger one; a replug cures all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Data stops until the receiver mode is next switched on.
    Stall,
    /// Data stops until the interface is claimed anew.
    WedgeUntilReopen,
    /// Data stops until the port is reset.
    WedgeUntilReset,
    /// Data stops until the receiver loses power.
    WedgeUntilReplug,
    /// Transfers fail until the endpoint's halt is cleared.
    Halt,
    /// One USB packet is lost, which misaligns a packed stream until it is started again.
    LostPacket,
    /// Replies are random bytes until the receiver loses power.
    GarbageReplies,
    /// Replies are half as long as they should be until the receiver loses power.
    ShortReplies,
}

const NAMES: [(&str, Fault); 8] = [
    ("stall", Fault::Stall),
    ("wedge-until-reopen", Fault::WedgeUntilReopen),
    ("wedge-until-reset", Fault::WedgeUntilReset),
    ("wedge-until-replug", Fault::WedgeUntilReplug),
    ("halt", Fault::Halt),
    ("lost-packet", Fault::LostPacket),
    ("garbage-replies", Fault::GarbageReplies),
    ("short-replies", Fault::ShortReplies),
];

impl FromStr for Fault {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        options::choice(text, "a fault", &NAMES)
    }
}
