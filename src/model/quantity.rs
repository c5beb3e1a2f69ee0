//! Quantities as people type them: hertz, counts, decibels, lengths of time and sizes.
//!
//! Each has one parser here, which the command line, the configuration file and D-Bus share. What
//! could mean two things is refused with a [`ParseError`] that names the cause.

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
    #[doc(hidden)]
    pub fn new(text: &str, what: &'static str, remedy: impl Into<String>) -> Self {
        const LONGEST_QUOTE: usize = 80;
        Self { text: text.chars().take(LONGEST_QUOTE).collect(), what, remedy: remedy.into() }
    }

    /// For text that is not understood at all. A comma in it is the likely cause.
    fn with_examples(text: &str, what: &'static str, examples: &str) -> Self {
        let remedy = match text.contains(',') {
            true => format!("use a decimal point, not a comma, as in {examples}"),
            false => format!("write it like {examples}"),
        };
        Self::new(text, what, remedy)
    }
}

/// A number, and the unit after it in lower case.
struct Quantity {
    number: f64,
    unit: String,
    /// It has one comma, as in `7,100`, which was read as grouping but may be a decimal comma.
    comma_is_ambiguous: bool,
}

impl Quantity {
    fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_lowercase().replace('_', "").replace('\u{2212}', "-");
        let unit_at = text.find(|c: char| c.is_alphabetic() && c != 'e').unwrap_or(text.len());
        let (digits, unit) = (text[..unit_at].trim_end(), text[unit_at..].to_owned());
        let number: f64 = digits.parse().ok().or_else(|| without_grouping(digits)?.parse().ok())?;
        let comma_is_ambiguous = digits.matches(',').count() == 1 && !digits.contains('.');
        number.is_finite().then_some(Self { number, unit, comma_is_ambiguous })
    }
}

/// The digits of `851,012,500`, `851.012.500`, `851 012 500` or `1,090.5`, if they are in threes.
fn without_grouping(digits: &str) -> Option<String> {
    let separator = digits.chars().find(|&c| ",.'’".contains(c) || c.is_whitespace())?;
    let (whole, fraction) = digits.split_once('.').filter(|_| separator != '.').unwrap_or((digits, "0"));
    let mut groups = whole.split(separator);
    let leads = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
    let is_grouped = leads && groups.all(|group| group.len() == 3);
    is_grouped.then(|| format!("{}.{fraction}", whole.replace(separator, "")))
}

/// Reads a frequency or a rate, to the nearest whole: `851012500`, `851,012,500`, `851.0125M`,
/// `851.0125 MHz`, `851.0125e6`, `2.5 MS/s`. Case is ignored, as nobody tunes in millihertz.
pub fn parse_hertz(text: &str, what: &'static str) -> Result<u64, ParseError> {
    // Half the world writes 144.39 MHz as 144,390, so a comma alone does not make it hertz.
    parse_scaled(text, what, |quantity| quantity.unit == "hz")
}

/// As [`parse_hertz`], for what has no fractions, so that `48,000` has one meaning.
pub fn parse_count(text: &str, what: &'static str) -> Result<u64, ParseError> {
    parse_scaled(text, what, |quantity| prefix(&quantity.unit).is_empty())
}

/// The SI prefix of a unit of frequency or rate.
fn prefix(unit: &str) -> &str {
    ["hz", "s/s", "sa/s", "sps"].iter().find_map(|base| unit.strip_suffix(base)).unwrap_or(unit).trim_end()
}

fn parse_scaled(
    text: &str,
    what: &'static str,
    comma_groups: impl Fn(&Quantity) -> bool,
) -> Result<u64, ParseError> {
    /// Up to here an `f64` holds every whole number.
    const LARGEST: f64 = (1u64 << 53) as f64;
    let refusal = || ParseError::with_examples(text, what, "851012500, 851.0125M or 48k");
    let quantity = Quantity::parse(text).filter(|quantity| {
        quantity.number >= 0.0 && (!quantity.comma_is_ambiguous || comma_groups(quantity))
    });
    let Quantity { number, unit, .. } = quantity.ok_or_else(refusal)?;
    let scale = match prefix(&unit) {
        "" => 1.0,
        "k" => 1e3,
        "m" => 1e6,
        "g" => 1e9,
        _ => return Err(refusal()),
    };
    if unit.is_empty() && number.fract() != 0.0 && number < 1e4 {
        let remedy = format!("it has no unit: did you mean {number}M or {number}k?");
        return Err(ParseError::new(text, what, remedy));
    }
    let whole = (number * scale).round();
    if whole > LARGEST { Err(refusal()) } else { Ok(whole as u64) }
}

/// Reads a signed number, with or without `unit` after it.
pub fn parse_number(text: &str, unit: &str) -> Option<f64> {
    let quantity = Quantity::parse(text).filter(|quantity| !quantity.comma_is_ambiguous)?;
    (quantity.unit.is_empty() || quantity.unit.eq_ignore_ascii_case(unit)).then_some(quantity.number)
}

/// Reads a gain or a level: `6`, `6dB` or `-40 dBFS`.
pub fn parse_decibels(text: &str) -> Result<f64, ParseError> {
    let decibels = parse_number(text, "dB").or_else(|| parse_number(text, "dBFS"));
    decibels.ok_or_else(|| ParseError::with_examples(text, "a number of decibels", "6, 1.5dB or -40dB"))
}

/// Reads a size in bytes: `500MB`, `1.5G` or `2GiB`.
pub fn parse_size(text: &str) -> Result<u64, ParseError> {
    let refusal = || ParseError::with_examples(text, "a size", "500MB, 1.5GB or 2GiB");
    let quantity = Quantity::parse(text).filter(|size| size.number >= 0.0 && !size.comma_is_ambiguous);
    let Quantity { number, unit, .. } = quantity.ok_or_else(refusal)?;
    let prefix = unit.strip_suffix('b').unwrap_or(&unit);
    let (prefix, base) = prefix.strip_suffix('i').map_or((prefix, 1000f64), |binary| (binary, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix).ok_or_else(refusal)?;
    Ok((number * base.powi(power as i32)).round() as u64)
}

/// Reads a length of time: `250ms`, `2 mins`, `1hr`, `1m30s`, `00:01:30`, or a bare number of seconds.
pub fn parse_duration(text: &str) -> Result<Duration, ParseError> {
    let seconds = if text.contains(':') { clock_seconds(text) } else { spelled_seconds(text) };
    let nanoseconds = seconds.map(|seconds| (seconds * 1e9).round());
    match nanoseconds.filter(|nanoseconds| (0.0..u64::MAX as f64).contains(nanoseconds)) {
        Some(nanoseconds) => Ok(Duration::from_nanos(nanoseconds as u64)),
        None => {
            Err(ParseError::with_examples(text, "a length of time", "250ms, 1.5s, 2min, 1h30m or 00:01:30"))
        }
    }
}

/// `H:MM:SS`, or `M:SS` as sox and ffmpeg read it. The seconds may have a fraction.
fn clock_seconds(text: &str) -> Option<f64> {
    let (larger, seconds) = text.trim().rsplit_once(':')?;
    let seconds = seconds.parse::<f64>().ok().filter(|seconds| (0.0..60.0).contains(seconds))?;
    let whole = |field: &str| field.parse::<u32>().ok().map(f64::from);
    let minutes = match larger.split_once(':') {
        Some((hours, minutes)) => 60.0 * whole(hours)? + whole(minutes).filter(|minutes| *minutes < 60.0)?,
        None => whole(larger)?,
    };
    Some(60.0 * minutes + seconds)
}

/// One number of seconds, or several numbers whose units get smaller.
fn spelled_seconds(text: &str) -> Option<f64> {
    let (mut rest, mut seconds, mut last_scale) = (text.trim(), 0.0, f64::INFINITY);
    loop {
        let unit_at = rest.find(|c: char| c.is_alphabetic() && !"eE".contains(c)).unwrap_or(rest.len());
        let end = rest[unit_at..].find(|c: char| c.is_ascii_digit()).map_or(rest.len(), |at| unit_at + at);
        let part =
            Quantity::parse(&rest[..end]).filter(|part| part.number >= 0.0 && !part.comma_is_ambiguous)?;
        let scale = match part.unit.as_str() {
            "" if last_scale.is_infinite() => 1.0,
            "us" | "µs" | "μs" | "usec" => 1e-6,
            "ms" | "msec" | "msecs" | "millisecond" | "milliseconds" => 1e-3,
            "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
            "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
            "h" | "hr" | "hrs" | "hour" | "hours" => 3600.0,
            "d" | "day" | "days" => 86_400.0,
            _ => return None,
        };
        if scale >= last_scale {
            return None;
        }
        (rest, seconds, last_scale) = (&rest[end..], seconds + part.number * scale, scale);
        if rest.is_empty() {
            return Some(seconds);
        }
    }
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
            "851.0125\u{a0}MHz",
            "851.0125e6",
            " 851.0125mhz ",
            "851_012_500",
            "851,012,500",
            "851,012,500 Hz",
            "851.012.500",
            "851 012 500",
            "851\u{202f}012\u{202f}500",
            "851'012'500",
            "851,012.5 kHz",
            "0.8510125G",
        ] {
            assert_eq!(parse_hertz(text, "a frequency"), Ok(851_012_500), "{text}");
        }
    }

    #[test]
    fn what_is_ambiguous_or_no_quantity_is_refused() {
        for text in
            ["", "M", "-1M", "852.5", "1e400", "nan", "inf", "1 MHzz", "1e19", "1.2.3", "85 12", "1M 5"]
        {
            assert!(parse_hertz(text, "a frequency").is_err(), "{text}");
        }
    }

    #[test]
    fn a_comma_that_may_be_decimal_is_named() {
        for text in ["852,5M", "144,390", "144,390 MHz", "7,100k", "0,125", "85,10,12"] {
            let refusal = parse_hertz(text, "a frequency").unwrap_err().to_string();
            assert!(refusal.contains("decimal point, not a comma"), "{refusal}");
        }
        assert!(parse_duration("1,500s").is_err() && parse_decibels("1,5").is_err());
        assert!(parse_count("2,500 MS/s", "a rate").is_err());
        assert_eq!(parse_count("48,000", "a rate"), Ok(48_000));
        assert_eq!(parse_hertz("12,500 Hz", "a frequency"), Ok(12_500));
    }

    #[test]
    fn every_spelling_of_a_duration_gives_the_same_time() {
        for (seconds, texts) in [
            (0.3, &["0.3", "300ms", "300 msec", "3e-1s", "0:00.3", "300000us"][..]),
            (90.0, &["90", "90 seconds", "1.5min", "1m30s", "1 min 30 secs", "1:30", "00:01:30"]),
            (120.0, &["2mins", "2 Minutes", "2m"]),
            (5400.0, &["1.5hr", "1h30m", "1 hour 30 minutes", "1:30:00", "90:00"]),
            (90_000.0, &["1d1h", "25 hrs"]),
        ] {
            for text in texts {
                assert_eq!(parse_duration(text), Ok(Duration::from_secs_f64(seconds)), "{text}");
            }
        }
        for text in
            ["", "s", "-1s", "1h30", "30s1m", "1m1m", "1:60", "1:60:00", "1:2:3:4", ":5", "1m-5s", "5 MB"]
        {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn decibels_and_sizes_may_carry_their_unit() {
        assert_eq!(["6", "6dB", "+6 db"].map(parse_decibels), [Ok(6.0), Ok(6.0), Ok(6.0)]);
        assert_eq!(parse_decibels("\u{2212}40 dBFS"), Ok(-40.0));
        assert!(parse_decibels("-90dBm").is_err() && parse_decibels("nan").is_err());
        assert_eq!(
            ["1.5GB", "2 KiB", "100M"].map(parse_size),
            [Ok(1_500_000_000), Ok(2048), Ok(100_000_000)]
        );
    }
}
