//! The value of a setting, however it was written.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Key, Kind};
use crate::{
    Band, ConverterOffset, Frequency, ParseError, Refusal, SampleRate, family::ANY_FAMILY_TUNES, parse_count,
    parse_number,
};

const MOST_BANDS: usize = 64;

/// The value of a setting. Any setting can be given as text, in the spelling of `airspyctl set`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// On or off.
    Switch(bool),
    /// Hertz, samples a second or a gain step.
    Integer(i64),
    /// Parts per million or decibels.
    Real(f64),
    /// A word, or any other value spelled out.
    Text(String),
    /// Frequency ranges.
    Bands(Vec<Band>),
}

macro_rules! value_from {
    ($($type:ty => |$it:ident| $value:expr,)*) => {
        $(impl From<$type> for Value {
            fn from($it: $type) -> Self { $value }
        })*
    };
}

value_from! {
    bool => |on| Self::Switch(on),
    i32 => |number| Self::Integer(number.into()),
    f64 => |number| Self::Real(number),
    &str => |text| Self::Text(text.to_owned()),
    String => |text| Self::Text(text),
    Vec<Band> => |bands| Self::Bands(bands),
    Frequency => |frequency| Self::Integer(frequency.hz().try_into().unwrap_or(i64::MAX)),
    SampleRate => |rate| Self::Integer(rate.get().into()),
}

/// Spelled so that it reads back as the same value.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Switch(on) => f.write_str(if *on { "on" } else { "off" }),
            Self::Integer(number) => write!(f, "{number}"),
            Self::Real(number) => write!(f, "{number}"),
            Self::Text(text) => f.write_str(text),
            Self::Bands(bands) if bands.is_empty() => f.write_str("none"),
            Self::Bands(bands) => {
                f.write_str(&bands.iter().map(Band::to_string).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

/// Reads `on`, `off` and their usual synonyms.
pub fn parse_switch(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "on" | "true" | "yes" | "y" | "1" | "enable" | "enabled" => Some(true),
        "off" | "false" | "no" | "n" | "0" | "disable" | "disabled" => Some(false),
        _ => None,
    }
}

/// Reads a list of bands, with or without the brackets and quotes of the configuration file.
fn parse_bands(text: &str) -> Result<Vec<Band>, ParseError> {
    let bare = text.replace(['[', ']', '"'], "").to_ascii_lowercase();
    match bare.trim() {
        "" | "none" => return Ok(Vec::new()),
        "all" => return Ok(vec![ANY_FAMILY_TUNES]),
        _ => {}
    }
    let mut bands = Vec::new();
    // A comma before a space always parts two bands. Others may group digits, and spaces may precede a unit.
    for item in bare.split(", ").map(|item| item.trim().trim_end_matches(',')).filter(|item| !item.is_empty())
    {
        let split_at = |separator: char| -> Result<Vec<Band>, ParseError> {
            item.split(separator).map(|band| band.trim().parse()).collect()
        };
        match item.parse() {
            Ok(band) => bands.push(band),
            Err(error) if item.matches('-').count() == 1 => bands.extend(split_at(',').or(Err(error))?),
            Err(_) => bands.extend(split_at(' ').or_else(|_| split_at(','))?),
        }
    }
    Ok(bands)
}

impl Key {
    /// Brings `value` into this setting's own type, and checks what holds for every receiver.
    pub fn accept(self, value: &Value) -> Result<Value, Refusal> {
        let spelled = value.to_string();
        let text = spelled.trim();
        let kind = self.kind();
        let refusal = || Refusal::invalid(format!("{self} cannot be {text:?}; use {kind}"));
        let unreadable = |error| Refusal::invalid(format!("{self}: {error}"));
        match kind {
            Kind::Frequency => {
                let frequency: Frequency = text.parse().map_err(unreadable)?;
                Ok(frequency.into())
            }
            Kind::Rate => {
                let rate = parse_count(text, "a sample rate").map_err(unreadable)?;
                Ok(Value::Integer(rate as i64))
            }
            Kind::Offset => Ok(Value::Integer(ConverterOffset::parse(text).map_err(unreadable)?.hz())),
            Kind::Switch { .. } => parse_switch(text).map(Value::Switch).ok_or_else(refusal),
            Kind::Step { .. } if text.to_ascii_lowercase().ends_with("db") => Err(Refusal::invalid(format!(
                "{self} cannot be {text:?}; it counts the tuner's steps, not decibels, so use {kind}"
            ))),
            Kind::Step { most } => {
                let step = text.parse().ok().filter(|step: &f64| step.fract() == 0.0).map(|step| step as i64);
                step.filter(|step| (0..=most).contains(step)).map(Value::Integer).ok_or_else(refusal)
            }
            Kind::Word(words) => {
                let word = words.iter().find(|word| word.eq_ignore_ascii_case(text));
                word.map(|&word| word.into()).ok_or_else(refusal)
            }
            Kind::Real { .. } if text.contains(',') => {
                Err(Refusal::invalid(format!("{self} cannot be {text:?}; use a decimal point, not a comma")))
            }
            Kind::Real { least, most, unit } => {
                let number = parse_number(text, unit).filter(|number| (least..=most).contains(number));
                number.map(Value::Real).ok_or_else(refusal)
            }
            Kind::Bands => {
                let bands = parse_bands(text).map_err(unreadable)?;
                if let Some(band) = bands.iter().find(|band| band.high < ANY_FAMILY_TUNES.low) {
                    return Err(Refusal::invalid(format!(
                        "no receiver tunes {band}; give {self} a unit, as in 851M-869M"
                    )));
                }
                if bands.len() > MOST_BANDS {
                    return Err(Refusal::invalid(format!(
                        "{self} lists {} ranges; give up to {MOST_BANDS}",
                        bands.len()
                    )));
                }
                Ok(Value::Bands(bands))
            }
        }
    }

    /// Refuses an accepted value that no receiver of any family could take behind this converter.
    pub fn check_plausible(self, value: &Value, offset: ConverterOffset) -> Result<(), Refusal> {
        match (self.kind(), value) {
            (Kind::Frequency, &Value::Integer(hertz)) => {
                let ranges = offset.to_antenna(&[ANY_FAMILY_TUNES]);
                check_frequency(Frequency::from_hz(hertz as u64), &ranges, offset, "receivers tune")
            }
            (Kind::Offset, _) => check_offset(offset, &[ANY_FAMILY_TUNES]),
            (Kind::Rate, &Value::Integer(rate)) if !(10_000..=100_000_000).contains(&rate) => {
                Err(Refusal::invalid(format!("{self} cannot be {rate}; use {}", Kind::Rate)))
            }
            _ => Ok(()),
        }
    }

    /// False for a preset that is not in force, and for a default that is not known yet.
    pub fn is_set(self, value: &Value) -> bool {
        match self.kind() {
            Kind::Frequency | Kind::Rate => *value != Value::Integer(0),
            _ => !self.is_preset() || *value != Value::Integer(Self::UNUSED_PRESET),
        }
    }

    /// An accepted value in the units that people use.
    pub fn show(self, value: &Value) -> String {
        match (self.kind(), value) {
            (Kind::Frequency, &Value::Integer(hertz)) => Frequency::from_hz(hertz as u64).to_string(),
            (Kind::Rate, &Value::Integer(rate)) => {
                let known = u32::try_from(rate).ok().and_then(SampleRate::new);
                known.map_or_else(|| rate.to_string(), |rate| rate.to_string())
            }
            (Kind::Offset, &Value::Integer(hertz)) => ConverterOffset::from_hz(hertz).to_string(),
            (Kind::Real { unit, .. }, _) => format!("{value} {unit}"),
            _ => value.to_string(),
        }
    }
}

pub(super) fn check_offset(offset: ConverterOffset, tuner_ranges: &[Band]) -> Result<(), Refusal> {
    if offset.to_antenna(tuner_ranges).is_empty() {
        let remedy = "it is what the converter adds, so a down-converter's is negative";
        return Err(Refusal::invalid(format!(
            "a converter-offset of {offset} leaves nothing to tune; {remedy}"
        )));
    }
    Ok(())
}

/// Refuses a frequency outside `ranges`, guessing at a forgotten unit or a wrong sign of the offset.
pub(super) fn check_frequency(
    frequency: Frequency,
    ranges: &[Band],
    offset: ConverterOffset,
    who_tunes: &str,
) -> Result<(), Refusal> {
    let tunable = |scale: u64| {
        let scaled = Frequency::from_hz(frequency.hz().saturating_mul(scale));
        ranges.iter().any(|range| range.contains(scaled))
    };
    if tunable(1) {
        return Ok(());
    }
    let guess = [(1_000_000, 'M'), (1_000, 'k')].into_iter().find(|&(scale, _)| tunable(scale));
    let guess = guess.map(|(_, prefix)| format!("; did you mean {}{prefix}?", frequency.hz()));
    let guess = guess.or_else(|| offset.sign_hint(frequency, ranges)).unwrap_or_default();
    let ranges = crate::list(ranges, "and");
    Err(Refusal::invalid(format!("frequency {frequency} is out of range: {who_tunes} {ranges}{guess}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_accepted_in_its_own_type_and_as_text() {
        let bands = vec![Band::from_hz(851_000_000, 869_000_000), Band::from_hz(60_000, 77_500)];
        for (key, text, value) in [
            (Key::Frequency, "852.5mhz", Value::Integer(852_500_000)),
            (Key::BiasTee, "ON", Value::Switch(true)),
            (Key::LnaGain, "14", Value::Integer(14)),
            (Key::Attenuation, "12 dB", Value::Real(12.0)),
            (Key::Filter, "Classic", "classic".into()),
            (Key::Bands, "851M-869M, 60k-77.5k", bands.into()),
            (Key::Bands, "", Vec::new().into()),
        ] {
            assert_eq!(key.accept(&text.into()).as_ref(), Ok(&value));
            assert_eq!(key.accept(&value).as_ref(), Ok(&value));
            assert_eq!(key.accept(&key.show(&value).into()), Ok(value));
        }
    }

    #[test]
    fn every_way_to_list_bands_gives_the_same_bands() {
        let bands = vec![Band::from_hz(851_000_000, 869_000_000), Band::from_hz(935_000_000, 940_000_000)];
        for text in [
            "851M-869M,935M-940M",
            "851-869M 935-940M",
            "851 - 869 MHz, 935 - 940 MHz,",
            "[851M-869M, 935M-940M]",
            "[\"851M-869M\",\"935M-940M\"]",
            "851000000-869000000,935M-940M",
            "851,000,000-869,000,000, 935,000,000-940,000,000",
        ] {
            assert_eq!(parse_bands(text).as_ref(), Ok(&bands), "{text}");
        }
    }

    #[test]
    fn a_refusal_gives_the_valid_choices() {
        let refusal = |key: Key, text: &str| key.accept(&text.into()).unwrap_err().message;
        assert!(refusal(Key::LnaGain, "15").contains("0 to 14"));
        assert!(refusal(Key::Filter, "soft").contains("sharp or classic"));
        assert!(refusal(Key::Ppm, "NaN").contains("-1000 to 1000"));
        assert!(refusal(Key::LnaGain, "6dB").contains("steps, not decibels"));
        assert!(refusal(Key::Bands, "851,5M-869M").contains("decimal point"));
        assert!(refusal(Key::Ppm, "1,5").contains("decimal point"));
    }
}
