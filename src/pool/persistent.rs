//! [`PersistentState`] is what a receiver keeps through a restart of the daemon.

use serde::{Deserialize, Serialize};

use super::lock::Caller;
use crate::model::{Capabilities, Layers, Serial};

/// It is stored in the state file, so a later version must read it: add only fields with defaults.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PersistentState {
    pub capabilities: Option<Capabilities>,
    pub layers: Layers,
    pub epoch: u64,
    pub released: bool,
    /// The program that holds the lock.
    pub lock: Option<Caller>,
    /// The receiver that this spare took over from, for as long as the pool holds its tuning.
    pub stands_in_for: Option<Serial>,
}
