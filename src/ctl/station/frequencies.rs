//! A [`Site`] is a trunked site's frequencies, read from a list as people paste it.

use std::{collections::BTreeSet, ops::RangeInclusive};

use airspyd_model::Frequency;

/// Bare numbers in this range are in MHz, as on RadioReference and in scanners.
const BARE_MEGAHERTZ: RangeInclusive<f64> = 24.0..=1800.0;
const PLAUSIBLE_HERTZ: RangeInclusive<u64> = 24_000_000..=100_000_000_000;
const UNITS: [&str; 7] = ["hz", "khz", "mhz", "ghz", "k", "m", "g"];

#[derive(Debug, Default, PartialEq)]
pub struct Site {
    /// Every frequency, the control channels too.
    pub frequencies: BTreeSet<Frequency>,
    /// In the order in which to try them.
    pub control: Vec<Frequency>,
    alternate_control: Vec<Frequency>,
}

/// RadioReference's mark after a frequency.
#[derive(Clone, Copy)]
enum Role {
    Voice,
    Control,
    AlternateControl,
}

impl Site {
    /// Adds the frequencies of one line. They are separated by commas, semicolons or white space, and
    /// `#` begins a comment.
    pub fn add_line(&mut self, line: &str) -> Result<(), String> {
        for (frequency, role) in parse_line(line)? {
            self.add(frequency, role);
        }
        Ok(())
    }

    /// Adds the frequencies of one line, all as control channels.
    pub fn add_control_line(&mut self, line: &str) -> Result<(), String> {
        for (frequency, _) in parse_line(line)? {
            self.add(frequency, Role::Control);
        }
        Ok(())
    }

    /// Puts the alternate control channels after the main ones.
    pub fn finish(mut self) -> Self {
        for frequency in std::mem::take(&mut self.alternate_control) {
            self.add(frequency, Role::Control);
        }
        self
    }

    fn add(&mut self, frequency: Frequency, role: Role) {
        self.frequencies.insert(frequency);
        match role {
            Role::Control if !self.control.contains(&frequency) => self.control.push(frequency),
            Role::AlternateControl => self.alternate_control.push(frequency),
            Role::Control | Role::Voice => {}
        }
    }
}

fn parse_line(line: &str) -> Result<Vec<(Frequency, Role)>, String> {
    let content = line.split('#').next().unwrap_or_default().to_ascii_lowercase();
    let is_separator = |c: char| c.is_whitespace() || ",;\u{feff}".contains(c);
    let mut entries = Vec::<String>::new();
    for word in content.split(is_separator).filter(|word| !word.is_empty()) {
        // A unit or a mark may stand apart from its number.
        let is_suffix = matches!(split_role(word).0, unit if unit.is_empty() || UNITS.contains(&unit));
        match entries.last_mut() {
            Some(number) if is_suffix => number.push_str(word),
            _ => entries.push(word.to_owned()),
        }
    }
    entries.iter().map(|entry| parse_entry(entry)).collect()
}

fn split_role(entry: &str) -> (&str, Role) {
    let marks = [("c", Role::Control), ("a", Role::AlternateControl)];
    let marked = marks.into_iter().find_map(|(mark, role)| Some((entry.strip_suffix(mark)?, role)));
    marked.unwrap_or((entry, Role::Voice))
}

fn parse_entry(entry: &str) -> Result<(Frequency, Role), String> {
    let (number, role) = split_role(entry);
    let quoted = String::from_iter(entry.chars().take(40));
    // What follows a decimal comma, as in 851,0125, would otherwise be a frequency of its own.
    if number.starts_with('0') && !number.starts_with("0.") {
        return Err(format!("{quoted:?} is not a frequency; use a decimal point, as in 851.0125"));
    }
    let frequency = match number.parse::<f64>() {
        Ok(megahertz) if BARE_MEGAHERTZ.contains(&megahertz) => {
            Some(Frequency::from_hz((megahertz * 1e6).round() as u64))
        }
        _ => number.parse::<Frequency>().ok().filter(|frequency| PLAUSIBLE_HERTZ.contains(&frequency.hz())),
    };
    let frequency = frequency.ok_or_else(|| {
        format!(
            "{quoted:?} is not a frequency of 24 MHz or more; write it like 851.0125, 851.0125c or 851012500"
        )
    })?;
    Ok((frequency, role))
}

#[cfg(test)]
mod tests {
    use super::*;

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
            let mut site = Site::default();
            site.add_line(line).unwrap();
            let site = site.finish();
            assert_eq!(hertz(site.frequencies), [851_012_500, 852_300_000, 853_000_000], "{line}");
            assert_eq!(hertz(site.control), [851_012_500, 852_300_000], "{line}");
        }
    }

    #[test]
    fn what_is_not_plainly_a_frequency_is_refused() {
        for line in
            ["851,0125", "851,5125", "851012.5", "12", "Site 851.1", "c", "851.1x", "851.1cc", "-852", "inf"]
        {
            assert!(Site::default().add_line(line).is_err(), "{line}");
        }
    }
}
