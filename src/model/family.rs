//! A [`Family`] of receivers speaks one USB protocol. All that is known of each without asking a receiver is
//! in its [`FamilyFacts`], and in its rows of the table of settings.

use derive_more::Display;
use serde::{Deserialize, Serialize};

use super::{Band, Frequency, Key, SampleRate};

/// Receivers that speak one USB protocol.
#[derive(Clone, Copy, Debug, Display, PartialEq, Eq, Serialize, Deserialize)]
#[display("{}", self.facts().title)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Family {
    /// The R2 and the Mini, which send real 12-bit samples.
    R2Mini,
    /// The HF+ Dual Port, Discovery and Ranger, which send 16-bit IQ.
    HfPlus,
}

/// What holds for every receiver of a family.
pub struct FamilyFacts {
    /// The name on D-Bus.
    pub name: &'static str,
    /// The name for people.
    pub title: &'static str,
    /// The D-Bus interface with the family's own settings.
    pub interface: &'static str,
    /// USB vendor and product.
    pub usb_id: (u16, u16),
    /// The usual one first.
    pub boards: &'static [Board],
    /// The rate to assume for a receiver that has not been seen.
    pub usual_rate: SampleRate,
    /// Where a receiver is tuned until somebody chooses.
    pub default_frequency: Frequency,
    /// The centres that the maker rates it for.
    pub rated_ranges: &'static [Band],
    /// From each of these IQ rates up, the analogue filters leave so many percent of the band clean.
    usable_percent: &'static [(u32, u64)],
    /// The width of a value on the wire.
    pub sample_bits: u32,
    /// Whether it sends real ADC samples, which the `raw` format passes on.
    pub has_raw_format: bool,
    /// Whether its first samples can take a second to come.
    pub is_slow_to_start: bool,
    /// The setting that a program's one gain control moves, if it has steps.
    pub stepped_gain: Option<Key>,
    /// The switches that together are a program's one switch for automatic gain.
    pub agc_keys: &'static [Key],
    /// The attenuator's steps in dB, unless the firmware says otherwise.
    pub attenuations: &'static [f64],
}

/// A model within a family, with the rates of its maker's firmware.
#[derive(PartialEq)]
pub struct Board {
    /// A name for people.
    pub model: &'static str,
    /// In the order of the firmware's list.
    pub listed_rates: &'static [u32],
    /// The rates that the firmware takes by value only.
    pub unlisted_rates: &'static [u32],
}

impl Board {
    /// The Airspy R2.
    pub const R2: Self = Self {
        model: "Airspy R2",
        listed_rates: &[10_000_000, 2_500_000],
        unlisted_rates: &[12_000_000, 6_000_000, 4_096_000],
    };
    /// The Airspy Mini.
    pub const MINI: Self = Self {
        model: "Airspy Mini",
        listed_rates: &[6_000_000, 3_000_000],
        unlisted_rates: &[10_000_000, 4_096_000],
    };
    /// Another maker's design, which speaks nearly the R2's protocol.
    pub const HYDRASDR: Self =
        Self { model: "HydraSDR RFOne", listed_rates: &[10_000_000, 2_500_000], unlisted_rates: &[] };
    /// Any HF+ with recent firmware.
    pub const HF_PLUS: Self = Self {
        model: "Airspy HF+",
        listed_rates: &[912_000, 768_000, 650_000, 456_000, 384_000, 228_000, 192_000],
        unlisted_rates: &[],
    };
}

const R2_MINI: FamilyFacts = FamilyFacts {
    name: "r2-mini",
    title: "R2 or Mini",
    interface: "org.airspyd.R2Mini1",
    usb_id: (0x1d50, 0x60a1),
    boards: &[Board::R2, Board::MINI, Board::HYDRASDR],
    usual_rate: SampleRate::literal(10_000_000),
    default_frequency: Frequency::from_hz(100_000_000),
    rated_ranges: &[Band::from_hz(24_000_000, 1_750_000_000)],
    usable_percent: &[(0, 60), (3_000_000, 66), (6_000_000, 83), (10_000_000, 90)],
    sample_bits: 12,
    has_raw_format: true,
    is_slow_to_start: false,
    stepped_gain: Some(Key::LinearityGain),
    agc_keys: &[Key::LnaAgc, Key::MixerAgc],
    attenuations: &[],
};

const HF_PLUS: FamilyFacts = FamilyFacts {
    name: "hf-plus",
    title: "HF+",
    interface: "org.airspyd.HfPlus1",
    usb_id: (0x03eb, 0x800c),
    boards: &[Board::HF_PLUS],
    usual_rate: SampleRate::literal(768_000),
    default_frequency: Frequency::from_hz(10_000_000),
    rated_ranges: &[Band::from_hz(9_000, 31_000_000), Band::from_hz(60_000_000, 260_000_000)],
    usable_percent: &[(0, 86)],
    sample_bits: 16,
    has_raw_format: false,
    is_slow_to_start: true,
    stepped_gain: None,
    agc_keys: &[Key::Agc],
    attenuations: &[0.0, 6.0, 12.0, 18.0, 24.0, 30.0, 36.0, 42.0, 48.0],
};

/// The range that holds the rated ranges of every family. Until a receiver has been seen, only this can be checked.
pub const ANY_FAMILY_TUNES: Band =
    Band { low: HF_PLUS.rated_ranges[0].low, high: R2_MINI.rated_ranges[0].high };

impl FamilyFacts {
    /// The width around the centre that the analogue filters leave clean at this IQ rate.
    pub fn usable_bandwidth(&self, rate: SampleRate) -> Frequency {
        let row = self.usable_percent.iter().rfind(|&&(lowest, _)| rate.get() >= lowest);
        Frequency::from_hz(u64::from(rate.get()) * row.map_or(0, |&(_, percent)| percent) / 100)
    }

    /// The board to assume for a receiver that has not been seen, from the rate that it is configured for.
    pub fn likely_board(&self, rate: Option<SampleRate>) -> &'static Board {
        let lists = |board: &&Board| rate.is_some_and(|rate| board.listed_rates.contains(&rate.get()));
        self.boards.iter().find(lists).unwrap_or(&self.boards[0])
    }
}

impl Family {
    /// USB vendor and product.
    pub const fn usb_id(self) -> (u16, u16) {
        self.facts().usb_id
    }
}

#[doc(hidden)]
impl Family {
    pub const ALL: [Self; 2] = [Self::R2Mini, Self::HfPlus];

    pub const fn facts(self) -> &'static FamilyFacts {
        match self {
            Self::R2Mini => &R2_MINI,
            Self::HfPlus => &HF_PLUS,
        }
    }

    /// The highest rate that any receiver lists.
    pub fn highest_listed_rate() -> SampleRate {
        let boards = Self::ALL.into_iter().flat_map(|family| family.facts().boards);
        SampleRate::literal(boards.flat_map(|board| board.listed_rates).fold(1, |a, &b| a.max(b)))
    }

    /// The family to assume for a receiver that has not been seen, from the families of its settings.
    pub fn suggested_by(families: impl IntoIterator<Item = Option<Self>>) -> Self {
        families.into_iter().flatten().find(|&family| family != Self::R2Mini).unwrap_or(Self::R2Mini)
    }

    /// The name on D-Bus.
    pub const fn name(self) -> &'static str {
        self.facts().name
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|family| family.name() == name)
    }

    /// The family with this USB vendor and product. The HF+ bootloader has none.
    pub fn with_usb_id(vendor: u16, product: u16) -> Option<Self> {
        Self::ALL.into_iter().find(|family| family.usb_id() == (vendor, product))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::CHANNEL_RATES;

    #[test]
    fn the_facts_of_each_family_agree_with_its_settings_and_with_the_rates_of_channels() {
        for family in Family::ALL {
            let facts = family.facts();
            assert!(facts.agc_keys.iter().chain(&facts.stepped_gain).all(|key| key.family() == Some(family)));
            assert!(facts.rated_ranges.iter().all(|&range| ANY_FAMILY_TUNES.covers(range)), "{family}");
            assert!(facts.boards[0].listed_rates.contains(&facts.usual_rate.get()), "{family}");
            assert!(
                facts.rated_ranges.iter().any(|range| range.contains(facts.default_frequency)),
                "{family}"
            );
        }
        let boards = Family::ALL.into_iter().flat_map(|family| family.facts().boards);
        let rates = boards.flat_map(|board| board.listed_rates.iter().chain(board.unlisted_rates));
        assert_eq!(rates.max(), Some(CHANNEL_RATES.end()));
    }
}
