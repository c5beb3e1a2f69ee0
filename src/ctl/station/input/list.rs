//! Reads frequencies as people type or paste them.

use std::ops::RangeInclusive;

use airspyd_model::{Band, Frequency};

use super::Entry;
use crate::megahertz;

/// Anything lower is more likely a channel's number, a distance, or half of a number with a decimal comma.
const PLAUSIBLE_HERTZ: RangeInclusive<u64> = 24_000_000..=100_000_000_000;
const UNITS: [&str; 7] = ["hz", "khz", "mhz", "ghz", "k", "m", "g"];
const DASHES: [char; 2] = ['-', '–'];

pub fn parse(text: &str) -> Result<Vec<Entry>, String> {
    let mut entries = Vec::new();
    for (index, line) in text.lines().enumerate() {
        entries.extend(parse_line(line).map_err(|problem| format!("line {}: {problem}", index + 1))?);
    }
    Ok(entries)
}

/// Commas, semicolons or white space separate the entries, and `#` begins a comment.
pub fn parse_line(line: &str) -> Result<Vec<Entry>, String> {
    let content = line.split('#').next().unwrap_or_default().to_ascii_lowercase();
    let is_separator = |c: char| c.is_whitespace() || ",;\"\u{feff}".contains(c);
    let mut entries = Vec::<String>::new();
    for word in content.split(is_separator).filter(|word| !word.is_empty()) {
        // A unit, a mark or a dash may stand apart from its number.
        let rest = split_mark(word).0;
        let is_suffix =
            rest.trim_matches(DASHES).is_empty() || rest.split(DASHES).next().is_some_and(is_unit);
        match entries.last_mut() {
            Some(entry) if is_suffix || entry.ends_with(DASHES) => entry.push_str(word),
            _ => entries.push(word.to_owned()),
        }
    }
    entries.iter().map(|entry| parse_entry(entry)).collect()
}

fn is_unit(word: &str) -> bool {
    UNITS.contains(&word)
}

/// Takes RadioReference's mark off a frequency in lower case, and gives the kind of entry that it makes.
pub fn split_mark(entry: &str) -> (&str, fn(Frequency) -> Entry) {
    if let Some(number) = entry.strip_suffix('c') {
        (number.trim_end(), Entry::Control)
    } else if let Some(number) = entry.strip_suffix('a') {
        (number.trim_end(), Entry::AlternateControl)
    } else {
        (entry, Entry::Voice)
    }
}

/// One frequency or range, in lower case.
pub fn parse_entry(entry: &str) -> Result<Entry, String> {
    let (number, marked) = split_mark(entry);
    // What follows a decimal comma, as in 851,0125, would otherwise be a frequency of its own.
    if number.starts_with('0') && !number.starts_with("0.") {
        return Err(format!("{} is not a frequency; use a decimal point, as in 851.0125", quoted(entry)));
    }
    match (parse_frequency(number), entry.split_once(DASHES)) {
        (Some(frequency), _) => Ok(marked(frequency)),
        (None, Some((low, high))) if !low.is_empty() => {
            parse_range(entry, low, high).map(Entry::Range).ok_or_else(|| {
                format!("{} is not a range; write it like 851M-854M, the lower end first", quoted(entry))
            })
        }
        _ => Err(format!(
            "{} is not a frequency of 24 MHz or more; write it like 851.0125, 851.0125c or 851012500",
            quoted(entry)
        )),
    }
}

fn parse_frequency(number: &str) -> Option<Frequency> {
    megahertz::parse_bare(number).or_else(|| number.parse().ok()).filter(is_plausible)
}

fn parse_range(whole: &str, low: &str, high: &str) -> Option<Band> {
    let ends = parse_frequency(low).zip(parse_frequency(high)).map(|(low, high)| Band { low, high });
    let range = ends.or_else(|| whole.parse().ok())?;
    (range.low < range.high && [range.low, range.high].iter().all(is_plausible)).then_some(range)
}

fn is_plausible(frequency: &Frequency) -> bool {
    PLAUSIBLE_HERTZ.contains(&frequency.hz())
}

/// The start of a text, for a message.
pub fn quoted(text: &str) -> String {
    format!("{:?}", String::from_iter(text.chars().take(40)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::station::site::Site;

    fn hertz(frequencies: impl IntoIterator<Item = Frequency>) -> Vec<u64> {
        frequencies.into_iter().map(Frequency::hz).collect()
    }

    #[test]
    fn lists_are_read_however_they_are_pasted() {
        for line in [
            "\u{feff}852.3a\t851.0125c\t853\t853.0\r",
            "852.3 MHz a, 851.0125MHzc;853M # the north site, 999",
            "852300000A\u{a0}851012.5kC 0.853G,",
        ] {
            let site = Site::new(&parse_line(line).unwrap());
            assert_eq!(hertz(site.frequencies), [851_012_500, 852_300_000, 853_000_000], "{line}");
            assert_eq!(hertz(site.control), [851_012_500, 852_300_000], "{line}");
        }
    }

    #[test]
    fn a_range_may_be_written_in_any_way_and_those_that_overlap_are_joined() {
        for line in
            ["851M-854M", "851-854", "851 - 854 MHz", "851 MHz–854 MHz", "0.851-0.854G", "852-854 851-853"]
        {
            let site = Site::new(&parse_line(line).unwrap());
            assert_eq!(site.ranges, [Band::from_hz(851_000_000, 854_000_000)], "{line}");
        }
        for line in ["854-851", "851-", "851-854c", "1-001", "851 -854", "851-852-853"] {
            assert!(parse_line(line).is_err(), "{line}");
        }
    }

    #[test]
    fn what_is_not_plainly_a_frequency_is_refused() {
        for line in
            ["851,0125", "851,5125", "851012.5", "12", "Site 851.1", "c", "851.1x", "851.1cc", "-852", "inf"]
        {
            assert!(parse_line(line).is_err(), "{line}");
        }
    }
}
