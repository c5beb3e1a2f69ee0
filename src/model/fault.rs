//! A [`Fault`] is what went wrong with a receiver, sorted by what the pool does about it.

/// Why a receiver could not be opened, set or kept streaming.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It left the bus; udev is about to say so.
    Gone,
    /// Another program has claimed it.
    Busy,
    /// Its device node may not be opened.
    Denied,
    /// Anything that a restart, a reopen or a port reset may mend.
    Broken(String),
}
