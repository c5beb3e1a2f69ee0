//! A [`Site`] is a trunked site's frequencies, gathered from the [`Entry`]s of lists and files.

use std::collections::BTreeSet;

use airspyd_model::{Band, Frequency};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Entry {
    Voice(Frequency),
    Control(Frequency),
    AlternateControl(Frequency),
    /// Calls may come on any frequency in it.
    Range(Band),
}

impl Entry {
    pub fn frequency(self) -> Option<Frequency> {
        match self {
            Self::Voice(frequency) | Self::Control(frequency) | Self::AlternateControl(frequency) => {
                Some(frequency)
            }
            Self::Range(_) => None,
        }
    }

    /// For a list that holds only control channels.
    pub fn as_control(self) -> Result<Self, String> {
        self.frequency().map(Self::Control).ok_or_else(|| "a range cannot be a control channel".to_owned())
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Site {
    /// Every listed frequency, the control channels too.
    pub frequencies: BTreeSet<Frequency>,
    /// In the order in which to try them.
    pub control: Vec<Frequency>,
    /// In rising order. They do not overlap.
    pub ranges: Vec<Band>,
}

impl Site {
    pub fn new(entries: &[Entry]) -> Self {
        let mut site = Self::default();
        let (mut alternate, mut ranges) = (Vec::new(), Vec::new());
        for &entry in entries {
            site.frequencies.extend(entry.frequency());
            match entry {
                Entry::Voice(_) => {}
                Entry::Control(frequency) => site.control.push(frequency),
                Entry::AlternateControl(frequency) => alternate.push(frequency),
                Entry::Range(range) => ranges.push(range),
            }
        }
        let mut seen = BTreeSet::new();
        site.control.extend(alternate);
        site.control.retain(|&frequency| seen.insert(frequency));
        ranges.sort_by_key(|range| range.low);
        for range in ranges {
            let before = site.ranges.pop_if(|before| before.high >= range.low);
            site.ranges.push(before.map_or(range, |before| before.hull(range)));
        }
        site
    }

    /// Whether it is known where the calls will be.
    pub fn has_voice(&self) -> bool {
        self.frequencies.len() > self.control.len() || !self.ranges.is_empty()
    }
}
