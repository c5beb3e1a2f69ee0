//! A frequency converter in front of a receiver.
//!
//! Every [`Frequency`] that airspyd takes or shows is the antenna's. The [`ConverterOffset`] turns
//! it into the [`TunerFrequency`], which only the drivers see.

use std::fmt;

use super::{Band, Frequency, ParseError, parse_hertz};

/// The centre at the receiver's own input, in hertz.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TunerFrequency(u64);

impl TunerFrequency {
    pub const fn hz(self) -> u64 {
        self.0
    }

    /// What to add to the setting `ppm` for a signal that appears `offset_hz` too high. The setting corrects the
    /// centre, so the offset counts against that and not against the signal's own frequency.
    pub fn ppm_for(self, offset_hz: f64) -> f64 {
        -1e6 * offset_hz / self.0.max(1) as f64
    }
}

/// What a converter adds to the antenna's frequency, in hertz: negative for a down-converter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ConverterOffset(i64);

impl ConverterOffset {
    pub const NONE: Self = Self(0);
    /// A smaller number is megahertz without their unit, such as an LNB's 10600.
    const SMALLEST: u64 = 100_000;
    /// The top of the radio spectrum.
    pub const LARGEST: u64 = 300_000_000_000;

    pub const fn from_hz(hertz: i64) -> Self {
        Self(hertz)
    }

    pub const fn hz(self) -> i64 {
        self.0
    }

    pub const fn to_tuner(self, antenna: Frequency) -> TunerFrequency {
        TunerFrequency(antenna.hz().saturating_add_signed(self.0))
    }

    /// The antenna's frequencies for these ranges of the tuner's, cut off at zero.
    pub fn to_antenna(self, ranges: &[Band]) -> Vec<Band> {
        let shift = |tuner: Frequency| tuner.hz().checked_add_signed(-self.0);
        let band = |range: &Band| Some(Band::from_hz(shift(range.low).unwrap_or(0), shift(range.high)?));
        ranges.iter().filter_map(band).collect()
    }

    /// A remedy, if `frequency` lies outside the antenna's `ranges` and would not with the opposite sign.
    /// SpyServer's file, for one, has that sign.
    pub fn sign_hint(self, frequency: Frequency, ranges: &[Band]) -> Option<String> {
        let is_tuned = |frequency| ranges.iter().any(|range| range.contains(frequency));
        let mirrored = Frequency::from_hz(frequency.hz().checked_add_signed(-2 * self.0)?);
        (!is_tuned(frequency) && is_tuned(mirrored)).then(|| {
            let opposite = Self(-self.0);
            format!(
                "; the opposite sign would fit, so try a converter-offset of {opposite}, since that is what the \
                 converter adds"
            )
        })
    }

    pub fn parse(text: &str) -> Result<Self, ParseError> {
        const WHAT: &str = "a converter's offset";
        let negative = text.strip_prefix(['-', '−']);
        let size = parse_hertz(negative.or(text.strip_prefix('+')).unwrap_or(text).trim_start(), WHAT)?;
        match size {
            1..Self::SMALLEST if text.ends_with(|last: char| last.is_ascii_digit()) => {
                Err(ParseError::new(text, WHAT, format!("it has no unit: did you mean {text}M?")))
            }
            1..Self::SMALLEST => {
                Err(ParseError::new(text, WHAT, "give 0, or at least 100k; `ppm` corrects a small error"))
            }
            0..=Self::LARGEST => Ok(Self(if negative.is_some() { -(size as i64) } else { size as i64 })),
            _ => Err(ParseError::new(text, WHAT, "give up to 300G")),
        }
    }
}

impl fmt::Display for ConverterOffset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.0 < 0 { "-" } else { "" }, Frequency::from_hz(self.0.unsigned_abs()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offset_reads_back_as_it_prints_and_a_missing_unit_is_named() {
        for (text, hertz) in
            [("120M", 120_000_000), ("+125 MHz", 125_000_000), ("-9.75G", -9_750_000_000), ("0", 0)]
        {
            let offset = ConverterOffset::parse(text).unwrap();
            assert_eq!((offset.hz(), ConverterOffset::parse(&offset.to_string())), (hertz, Ok(offset)));
        }
        assert!(ConverterOffset::parse("-9750").unwrap_err().to_string().ends_with("did you mean -9750M?"));
        assert!(["--1M", "400G", "5k", ""].iter().all(|text| ConverterOffset::parse(text).is_err()));
    }

    #[test]
    fn ranges_are_cut_off_at_zero_and_dropped_below_it() {
        let ranges = [Band::from_hz(9_000, 31_000_000), Band::from_hz(60_000_000, 260_000_000)];
        assert_eq!(ConverterOffset(120_000_000).to_antenna(&ranges), [Band::from_hz(0, 140_000_000)]);
    }
}
