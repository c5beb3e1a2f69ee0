//! [`Choices`] are the settings that somebody chose. The gain keys count as one key throughout.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    Key, Value,
    presets::{self, AGCS, PRESETS, STAGES},
};
use crate::{ConverterOffset, Frequency, Refusal, SampleRate};

/// Accepted values that do not conflict with each other.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Choices(BTreeMap<Key, Value>);

impl Choices {
    /// A centre, and perhaps a rate.
    pub fn tuning(centre: Frequency, rate: Option<SampleRate>) -> Self {
        let rate = rate.map(|rate| (Key::SampleRate, rate.into()));
        Self([(Key::Frequency, centre.into())].into_iter().chain(rate).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds a choice made together with those already here. Settings as they were read can be added
    /// again: a preset that is not in force is passed over, and one that is takes the place
    /// of the stage gains that agree with it.
    pub fn add(&mut self, key: Key, value: &Value) -> Result<(), Refusal> {
        if key.is_preset() && value.to_string().trim().parse() == Ok(Key::UNUSED_PRESET) {
            return Ok(());
        }
        let value = key.accept(value)?;
        if let Some((other, earlier)) = self.iter().find(|&earlier| disagree((key, &value), earlier)) {
            let remedy = if other == key { "give it once" } else { "give either one preset or stage gains" };
            return Err(Refusal::invalid(format!(
                "{key} = {value} conflicts with {other} = {earlier}; {remedy}"
            )));
        }
        if STAGES.contains(&key) && self.has_any(&PRESETS) {
            return Ok(());
        }
        if key.is_preset() {
            self.0.retain(|other, _| !(other.is_preset() || STAGES.contains(other)));
        }
        let is_auto = |key: Key, value: &Value| key == Key::AutoGain && *value == Value::Switch(true);
        let rivals_auto = |&(other, earlier): &(Key, &Value)| {
            (is_auto(key, &value) && ends_auto_gain(other, earlier))
                || (is_auto(other, earlier) && ends_auto_gain(key, &value))
        };
        if let Some((other, earlier)) = self.iter().find(rivals_auto) {
            let remedy = "auto-gain takes only linearity-gain beside it, as its starting point";
            return Err(Refusal::invalid(format!(
                "{key} = {value} conflicts with {other} = {earlier}; {remedy}"
            )));
        }
        self.0.insert(key, value);
        Ok(())
    }

    /// The value chosen for `key`, if any.
    pub fn get(&self, key: Key) -> Option<&Value> {
        self.0.get(&key)
    }

    /// Every choice, in the order of the table.
    pub fn iter(&self) -> impl Iterator<Item = (Key, &Value)> {
        self.0.iter().map(|(&key, value)| (key, value))
    }

    /// These choices with `later` ones on top. A preset replaces the stage gains; a stage gain
    /// ends the preset and leaves the other stages where it had put them.
    fn then(&self, later: &Self) -> Self {
        let mut merged = self.0.clone();
        if later.has_any(&PRESETS) {
            merged.retain(|key, _| !is_gain(*key));
        } else if later.has_any(&STAGES) {
            merged.retain(|key, _| !PRESETS.contains(key));
            merged.extend(STAGES.into_iter().zip(self.stages().map(Value::Integer)));
        }
        if later.is_on(Key::AutoGain) {
            merged.retain(|&key, value| !ends_auto_gain(key, value));
        } else if later.iter().any(|(key, value)| ends_auto_gain(key, value)) {
            merged.remove(&Key::AutoGain);
        }
        merged.extend(later.0.clone());
        Self(merged)
    }

    /// `change`, with all the gain keys if it has any: those that it leaves alone come from here.
    pub(super) fn completed(&self, change: &Self) -> Self {
        let mut completed = self.then(change);
        completed.0.retain(|&key, _| change.decides(key));
        completed
    }

    /// These choices under a `stronger` layer, whose gain keys replace all of these.
    pub fn overlaid(&self, stronger: &Self) -> Self {
        let mut merged = self.clone();
        merged.remove_all(stronger);
        merged.0.extend(stronger.0.clone());
        merged
    }

    /// Whether these choices settle the value of `key`.
    pub(super) fn decides(&self, key: Key) -> bool {
        self.0.keys().any(|&own| is_same_key(own, key))
    }

    pub(super) fn remove(&mut self, key: Key) {
        self.0.retain(|&own, _| !is_same_key(own, key));
    }

    pub fn without(mut self, key: Key) -> Self {
        self.remove(key);
        self
    }

    /// Removes every key that `other` decides.
    pub(super) fn remove_all(&mut self, other: &Self) {
        self.0.retain(|&own, _| !other.decides(own));
    }

    /// The gain preset in force, if any.
    pub(super) fn preset(&self) -> Option<(Key, i64)> {
        let chosen = PRESETS.into_iter().find_map(|key| Some((key, self.integer(key)?)));
        chosen.or((!self.has_any(&STAGES)).then_some(presets::DEFAULT))
    }

    /// The three stage gains, in the order of [`STAGES`].
    pub(super) fn stages(&self) -> [i64; 3] {
        let preset = presets::stages(self.preset().unwrap_or(presets::DEFAULT));
        std::array::from_fn(|stage| self.integer(STAGES[stage]).unwrap_or(preset[stage]))
    }

    pub fn is_on(&self, key: Key) -> bool {
        self.get(key) == Some(&Value::Switch(true))
    }

    pub fn frequency(&self) -> Option<Frequency> {
        self.integer(Key::Frequency).map(|hertz| Frequency::from_hz(hertz as u64))
    }

    pub fn converter_offset(&self) -> ConverterOffset {
        ConverterOffset::from_hz(self.integer(Key::ConverterOffset).unwrap_or(0))
    }

    /// The choices of gain alone.
    pub fn gains(&self) -> Self {
        Self(
            self.0
                .iter()
                .filter(|&(&key, _)| is_gain(key))
                .map(|(&key, value)| (key, value.clone()))
                .collect(),
        )
    }

    /// With the linearity preset at this step, as automatic gain has it.
    pub fn with_linearity(mut self, step: i64) -> Self {
        self.0.insert(Key::LinearityGain, Value::Integer(step));
        self
    }

    /// The whole number chosen for `key`, if any.
    pub fn integer(&self, key: Key) -> Option<i64> {
        match self.get(key) {
            Some(&Value::Integer(number)) => Some(number),
            _ => None,
        }
    }

    fn has_any(&self, keys: &[Key]) -> bool {
        keys.iter().any(|key| self.0.contains_key(key))
    }
}

/// Whether two choices give one key, or one gain stage, different values.
fn disagree(a: (Key, &Value), b: (Key, &Value)) -> bool {
    let stages = |(key, value): (Key, &Value)| match *value {
        Value::Integer(index) if key.is_preset() => presets::stages((key, index)).map(Some),
        Value::Integer(step) => STAGES.map(|stage| (stage == key).then_some(step)),
        _ => [None; 3],
    };
    let differs = |(a, b): (Option<i64>, Option<i64>)| a.zip(b).is_some_and(|(a, b)| a != b);
    (a.0 == b.0 && a.1 != b.1) || stages(a).into_iter().zip(stages(b)).any(differs)
}

fn is_same_key(a: Key, b: Key) -> bool {
    a == b || (is_gain(a) && is_gain(b))
}

fn is_gain(key: Key) -> bool {
    PRESETS.contains(&key) || STAGES.contains(&key) || AGCS.contains(&key) || key == Key::AutoGain
}

/// Whether a choice cannot stand beside automatic gain, which steps the linearity preset.
fn ends_auto_gain(key: Key, value: &Value) -> bool {
    key == Key::SensitivityGain
        || STAGES.contains(&key)
        || (AGCS.contains(&key) && *value == Value::Switch(true))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stage_gain_ends_the_preset_and_keeps_the_other_stages() {
        let merged = Choices::of("sensitivity-gain=10").then(&Choices::of("vga-gain=1"));
        assert_eq!((merged.preset(), merged.stages()), (None, [12, 4, 1]));
    }

    #[test]
    fn a_preset_replaces_stage_gains_and_switches_the_agcs_off() {
        let merged = Choices::of("lna-gain=3 lna-agc=on ppm=1").then(&Choices::of("linearity-gain=21"));
        assert_eq!(merged, Choices::of("linearity-gain=21 ppm=1"));
    }

    #[test]
    fn a_preset_beside_a_stage_gain_is_a_conflict() {
        let refusal = Choices::of("lna-gain=3").add(Key::LinearityGain, &4.into()).unwrap_err();
        assert!(refusal.message.starts_with("linearity-gain = 4 conflicts with lna-gain = 3"));
    }
}
