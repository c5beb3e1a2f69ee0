//! The text that describes a simulated receiver and what it hears.

use std::{ops::RangeInclusive, path::PathBuf, str::FromStr};

use super::{hf_plus, r2_mini};
use crate::model::{Frequency, ParseError, Serial, list};

const DEFAULT_TONE_DBFS: f64 = -20.0;
const DEFAULT_FILE_DBFS: f64 = -12.0;
const DEFAULT_NOISE_DBFS: f64 = -70.0;
const LEVELS: RangeInclusive<f64> = -200.0..=60.0;
const COMMON_KEYS: [&str; 6] = ["serial", "tone", "file", "noise", "ppm", "clock"];

/// A simulated receiver, written like `r2,serial=A1,tone=101M@-20,file=meter_433.92M_250k.cu8`.
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    pub(super) model: Model,
    pub(super) serial: Option<Serial>,
    /// Each with its level in dBFS.
    pub(super) tones: Vec<(Frequency, f64)>,
    /// Each with the level of its peak in dBFS.
    pub(super) files: Vec<(PathBuf, f64)>,
    pub(super) noise_dbfs: f64,
    /// How far too high it tunes.
    pub(super) tuning_ppm: f64,
    /// How much too fast its samples come.
    pub(super) clock_ppm: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Model {
    R2Mini(r2_mini::Options),
    HfPlus(hf_plus::Options),
}

impl FromStr for Spec {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut items = items(text).into_iter();
        let name = items.next().unwrap_or_default();
        let model = match name.trim().to_ascii_lowercase().as_str() {
            "r2" => Model::R2Mini(r2_mini::Options::R2),
            "mini" => Model::R2Mini(r2_mini::Options::MINI),
            "hf" | "hf+" => Model::HfPlus(hf_plus::Options::default()),
            _ => {
                let remedy = "begin with r2, mini or hf, as in r2,tone=101M@-20";
                return Err(ParseError::new(&name, "a model to simulate", remedy));
            }
        };
        let mut spec = Self {
            model,
            serial: None,
            tones: Vec::new(),
            files: Vec::new(),
            noise_dbfs: DEFAULT_NOISE_DBFS,
            tuning_ppm: 0.0,
            clock_ppm: 0.0,
        };
        for item in items.filter(|item| !item.trim().is_empty()) {
            let (key, value) = item.split_once('=').ok_or_else(|| {
                ParseError::new(&item, "an option of the simulator", "write KEY=VALUE, as in tone=101.5M@-20")
            })?;
            spec.set(&key.trim().to_ascii_lowercase(), value)?;
        }
        Ok(spec)
    }
}

/// Splits at commas, except those within a file's name.
fn items(text: &str) -> Vec<String> {
    let mut items: Vec<String> = Vec::new();
    for piece in text.split(',') {
        match items.last_mut() {
            Some(file) if file.starts_with("file=") && !piece.is_empty() && !piece.contains('=') => {
                file.extend([",", piece]);
            }
            _ => items.push(piece.trim_start().to_owned()),
        }
    }
    items
}

impl Spec {
    fn set(&mut self, key: &str, value: &str) -> Result<(), ParseError> {
        match key {
            "serial" => self.serial = Some(value.parse()?),
            "tone" => self.tones.push(match value.split_once('@') {
                Some((frequency, dbfs)) => (frequency.parse()?, level(dbfs)?),
                None => (value.parse()?, DEFAULT_TONE_DBFS),
            }),
            "file" if value.is_empty() || value == "-" => {
                return Err(ParseError::new(value, "a recording", "give the path of a file"));
            }
            // An @ that no number follows belongs to the name.
            "file" => self.files.push(match value.rsplit_once('@') {
                Some((path, dbfs)) if without_unit(dbfs).parse::<f64>().is_ok() => {
                    (path.into(), level(dbfs)?)
                }
                _ => (value.into(), DEFAULT_FILE_DBFS),
            }),
            "noise" if value == "off" => self.noise_dbfs = f64::NEG_INFINITY,
            "noise" => self.noise_dbfs = level(value)?,
            "ppm" => self.tuning_ppm = number(value, "a tuning error in ppm", -1e3..=1e3)?,
            "clock" => self.clock_ppm = number(value, "a clock error in ppm", -9e5..=9e5)?,
            _ => match &mut self.model {
                Model::R2Mini(options) => options.set(key, value)?,
                Model::HfPlus(options) => options.set(key, value)?,
            },
        }
        Ok(())
    }
}

fn without_unit(level: &str) -> &str {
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

pub(super) fn firmware<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, ParseError> {
    let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
    chosen.map(|(_, firmware)| *firmware).ok_or_else(|| {
        let names = list(choices.iter().map(|(name, _)| name), "or");
        ParseError::new(text, "a firmware of this model", format!("use {names}"))
    })
}

pub(super) fn unknown_key(key: &str, family_keys: &[&str]) -> ParseError {
    let keys = list(COMMON_KEYS.iter().chain(family_keys), "or");
    ParseError::new(key, "an option of this simulated model", format!("use {keys}"))
}
