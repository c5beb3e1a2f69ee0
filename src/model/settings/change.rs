//! A [`Change`] is what one call asks for: new values, and keys that go back to their default.

use super::{Choices, Key, Value};
use crate::{Family, Refusal};

/// The word that takes a key's run-time value away.
const DEFAULT: &str = "default";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Change {
    pub values: Choices,
    pub defaults: Vec<Key>,
}

impl Change {
    /// Reads the entries of a call to a receiver of `family`.
    pub fn parse(entries: &[(String, Value)], family: Option<Family>) -> Result<Self, Refusal> {
        let mut change = Self::default();
        let found = entries.iter().map(|(name, value)| Key::find_for(name, value, family));
        let mut entries: Vec<_> = found.collect::<Result<_, _>>()?;
        // Presets first, so that the stage gains which agree with one conflict with nothing else.
        entries.sort_by_key(|(key, _)| !key.is_preset());
        for (key, value) in &entries {
            let key = *key;
            match value {
                Value::Text(word) if word.trim().eq_ignore_ascii_case(DEFAULT) => change.defaults.push(key),
                _ => change.values.add(key, value)?,
            }
        }
        match change.defaults.iter().find(|&&key| change.values.get(key).is_some()) {
            Some(key) => Err(Refusal::invalid(format!("{key} is given a value and {DEFAULT}; give it once"))),
            None => Ok(change),
        }
    }
}

impl From<Choices> for Change {
    fn from(values: Choices) -> Self {
        Self { values, defaults: Vec::new() }
    }
}
