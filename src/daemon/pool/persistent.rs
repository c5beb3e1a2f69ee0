//! [`PersistentState`] is what a receiver keeps through a restart of the daemon.

use airspyd_model::{Capabilities, Choices, Key, Layers, Refusal, Serial, Settings, StreamId};
use serde::{Deserialize, Serialize};

use super::{health::Impairments, lock::Caller};

/// Later versions must read this from the state file, so add only fields that have defaults.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PersistentState {
    pub capabilities: Option<Capabilities>,
    pub layers: Layers,
    pub epoch: u64,
    pub released: bool,
    /// The program that holds the lock.
    pub lock: Option<Caller>,
    /// The tuner for which the lock is held, unless the program called `Lock` itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub controller: Option<StreamId>,
    /// The receiver that this spare took over from, for as long as the pool holds its tuning.
    pub stands_in_for: Option<Serial>,
    /// The linearity preset that automatic gain has come to.
    pub auto_gain_step: Option<i64>,
    #[serde(skip_serializing_if = "Impairments::is_empty")]
    pub impairments: Impairments,
}

impl PersistentState {
    /// The settings in force, and the choices that the receiver cannot take.
    pub(super) fn resolve(&self) -> (Settings, Vec<(Key, Refusal)>) {
        let mut choices = self.layers.effective();
        if let Some(step) = self.auto_gain_step {
            choices = choices.with_linearity(step);
        }
        let home = self.layers.chosen_by_owner().frequency().filter(|_| choices.is_on(Key::Standby));
        if home.is_some() {
            choices = choices.without(Key::Standby);
        }
        let (settings, mut misfits) = Settings::resolve(&choices, self.capabilities.as_ref());
        misfits.extend(home.map(|home| (Key::Standby, Refusal::standby_with_home(home))));
        (settings, misfits)
    }

    /// This state after an edit of its layers. A new gain resets automatic gain, and a new converter offset
    /// may displace a frequency.
    pub(super) fn edited(&self, edit: impl FnOnce(&mut Layers)) -> Self {
        let mut state = self.clone();
        edit(&mut state.layers);
        if self.layers.effective().gains() != state.layers.effective().gains() {
            state.auto_gain_step = None;
        }
        let (chosen, known) = (state.layers.as_chosen(), state.capabilities.as_ref());
        state.layers.displace(&self.layers, |frequency| {
            let choices = chosen.overlaid(&Choices::tuning(frequency, None));
            let (_, misfits) = Settings::resolve(&choices, known);
            misfits.iter().find(|(key, _)| *key == Key::Frequency)?;
            Settings::nearest_tunable(&choices, known)
        });
        state
    }
}
