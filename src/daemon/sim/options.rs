//! Parsers for the values of a [`Spec`](super::Spec)'s options, shared by every model.

use std::ops::RangeInclusive;

use airspyd_model::{ParseError, list};

const LEVELS: RangeInclusive<f64> = -200.0..=60.0;
const COMMON_KEYS: [&str; 8] = ["serial", "tone", "file", "noise", "antenna", "ppm", "quirk", "clock"];

pub(super) fn without_unit(level: &str) -> &str {
    level.trim_end_matches(|c: char| "dbfs ".contains(c.to_ascii_lowercase()))
}

pub(super) fn level(text: &str) -> Result<f64, ParseError> {
    number(without_unit(text), "a level in dBFS", LEVELS)
}

pub(super) fn number(text: &str, what: &'static str, range: RangeInclusive<f64>) -> Result<f64, ParseError> {
    text.trim().parse().ok().filter(|value| range.contains(value)).ok_or_else(|| {
        ParseError::new(text, what, format!("give a number from {} to {}", range.start(), range.end()))
    })
}

/// The value that `text` names among `choices`.
pub(super) fn choice<T: Copy>(
    text: &str,
    what: &'static str,
    choices: &[(&str, T)],
) -> Result<T, ParseError> {
    let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
    chosen.map(|(_, value)| *value).ok_or_else(|| {
        ParseError::new(text, what, format!("use {}", list(choices.iter().map(|(name, _)| name), "or")))
    })
}

pub(super) fn firmware<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, ParseError> {
    choice(text, "a firmware of this model", choices)
}

pub(super) fn unknown_key(key: &str, family_keys: &[&str]) -> ParseError {
    let keys = list(COMMON_KEYS.iter().chain(family_keys), "or");
    ParseError::new(key, "an option of this simulated model", format!("use {keys}"))
}
