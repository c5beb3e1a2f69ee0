//! A [`Profile`] is one receiver's section of the configuration file.

use serde::{Deserialize, Serialize};

use super::Choices;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Profile {
    pub alias: String,
    pub choices: Choices,
    /// Only an administrator, by force, may change its settings.
    pub locked: bool,
    /// It is never opened.
    pub ignore: bool,
}
