//! Quantities as people type them.

use std::time::Duration;

/// Text that does not spell the thing it should. The message says how to write it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {what}; {remedy}")]
pub struct ParseError {
    text: String,
    what: &'static str,
    remedy: String,
}

impl ParseError {
    pub(crate) fn new(text: &str, what: &'static str, remedy: impl Into<String>) -> Self {
        const LONGEST_QUOTE: usize = 80;
        Self { text: text.chars().take(LONGEST_QUOTE).collect(), what, remedy: remedy.into() }
    }
}

/// Splits "851.0125 MHz" into the number and its unit in lower case.
fn number_and_unit(text: &str) -> Option<(f64, String)> {
    let text = text.trim().to_ascii_lowercase().replace('_', "");
    let unit_at = text.find(|c: char| !(c.is_ascii_digit() || ".+-e".contains(c))).unwrap_or(text.len());
    let number: f64 = text[..unit_at].parse().ok()?;
    (number.is_finite() && number >= 0.0).then(|| (number, text[unit_at..].trim_start().to_owned()))
}

fn remedy(text: &str, examples: &str) -> String {
    if text.contains(',') {
        format!("use a decimal point and no commas, as in {examples}")
    } else {
        format!("write it like {examples}")
    }
}

/// Reads a frequency, a rate or a count, to the nearest whole: `851012500`, `851.0125M`,
/// `851.0125 MHz`, `851.0125e6`, `2.5 MS/s`. Case is ignored, as nobody tunes in millihertz.
pub fn parse_hertz(text: &str, what: &'static str) -> Result<u64, ParseError> {
    /// Up to here an `f64` holds every whole number.
    const LARGEST: f64 = (1u64 << 53) as f64;
    let refusal = || ParseError::new(text, what, remedy(text, "851012500, 851.0125M or 48k"));
    let (number, unit) = number_and_unit(text).ok_or_else(refusal)?;
    let prefix = ["hz", "s/s", "sps"].iter().find_map(|base| unit.strip_suffix(base)).unwrap_or(&unit);
    let scale = match prefix {
        "" => 1.0,
        "k" => 1e3,
        "m" => 1e6,
        "g" => 1e9,
        _ => return Err(refusal()),
    };
    if unit.is_empty() && number.fract() != 0.0 && number < 1e4 {
        return Err(ParseError::new(
            text,
            what,
            format!("it has no unit: did you mean {number}M or {number}k?"),
        ));
    }
    let hertz = (number * scale).round();
    if hertz > LARGEST { Err(refusal()) } else { Ok(hertz as u64) }
}

/// Reads a length of time: `250ms`, `1.5s`, `2min`, `1h`, or a bare number of seconds.
pub fn parse_duration(text: &str) -> Result<Duration, ParseError> {
    let refusal = || ParseError::new(text, "a length of time", remedy(text, "250ms, 1.5s, 2min or 1h"));
    let (number, unit) = number_and_unit(text).ok_or_else(refusal)?;
    let scale = match unit.as_str() {
        "ms" => 1e-3,
        "" | "s" | "sec" => 1.0,
        "m" | "min" => 60.0,
        "h" => 3600.0,
        _ => return Err(refusal()),
    };
    let nanoseconds = (number * scale * 1e9).round();
    if nanoseconds < u64::MAX as f64 { Ok(Duration::from_nanos(nanoseconds as u64)) } else { Err(refusal()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_frequency_gives_the_same_hertz() {
        for text in [
            "851012500",
            "851.0125M",
            "851.0125 MHz",
            "851.0125e6",
            " 851.0125mhz ",
            "851_012_500",
            "0.8510125G",
        ] {
            assert_eq!(parse_hertz(text, "a frequency"), Ok(851_012_500), "{text}");
        }
    }

    #[test]
    fn what_is_ambiguous_or_no_quantity_is_refused() {
        for text in ["", "M", "-1M", "852,5M", "852.5", "1e400", "nan", "inf", "1 MHzz", "1e19"] {
            assert!(parse_hertz(text, "a frequency").is_err(), "{text}");
        }
    }

    #[test]
    fn a_bare_duration_is_in_seconds() {
        assert_eq!(parse_duration("0.3"), parse_duration("300ms"));
        assert_eq!(parse_duration("2min"), Ok(Duration::from_secs(120)));
    }
}
