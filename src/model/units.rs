//! [`Frequency`], [`SampleRate`], [`Band`] and [`BootTime`]: each quantity is a type of its own.

use std::{fmt, num::NonZeroU32, ops::Add, str::FromStr, time::Duration};

use derive_more::Display;
use serde::{Deserialize, Serialize};

use super::{ParseError, parse_count, parse_hertz};

const NANOS_PER_SECOND: u128 = 1_000_000_000;

/// Writes `value` exactly, under the largest prefix that leaves a whole part.
fn write_scaled(f: &mut fmt::Formatter<'_>, value: u64, unit: &str) -> fmt::Result {
    let (digits, prefix) = match value {
        1_000_000.. => (6, "M"),
        1_000.. => (3, "k"),
        _ => (0, ""),
    };
    let scale = 10u64.pow(digits as u32);
    let number = format!("{}.{:0digits$}", value / scale, value % scale);
    f.pad(&format!("{} {prefix}{unit}", number.trim_end_matches('0').trim_end_matches('.')))
}

/// A radio frequency or a bandwidth, in whole hertz.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Frequency(u64);

impl Frequency {
    /// The frequency of so many hertz.
    pub const fn from_hz(hertz: u64) -> Self {
        Self(hertz)
    }

    /// The frequency in hertz.
    pub const fn hz(self) -> u64 {
        self.0
    }

    /// How many hertz this lies above `centre`; negative if below.
    pub const fn offset_from(self, centre: Self) -> i64 {
        self.0.wrapping_sub(centre.0) as i64
    }
}

impl fmt::Display for Frequency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, "Hz")
    }
}

impl FromStr for Frequency {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        parse_hertz(text, "a frequency").map(Self)
    }
}

/// Samples per second; never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SampleRate(NonZeroU32);

impl SampleRate {
    /// The rate of so many samples a second, unless that is zero.
    pub const fn new(per_second: u32) -> Option<Self> {
        match NonZeroU32::new(per_second) {
            Some(rate) => Some(Self(rate)),
            None => None,
        }
    }

    /// For rates written in the source.
    #[doc(hidden)]
    pub const fn literal(per_second: u32) -> Self {
        Self::new(per_second).expect("a rate is not zero")
    }

    /// Samples per second.
    pub const fn get(self) -> u32 {
        self.0.get()
    }

    /// How long so many samples last, to the nanosecond below.
    pub fn duration_of(self, samples: u64) -> Duration {
        let rate = u64::from(self.get());
        Duration::new(
            samples / rate,
            (u128::from(samples % rate) * NANOS_PER_SECOND / u128::from(rate)) as u32,
        )
    }

    /// How many samples come in `duration`, to the nearest.
    pub fn samples_in(self, duration: Duration) -> u64 {
        let samples =
            (duration.as_nanos() * u128::from(self.get()) + NANOS_PER_SECOND / 2) / NANOS_PER_SECOND;
        u64::try_from(samples).unwrap_or(u64::MAX)
    }
}

impl fmt::Display for SampleRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.get().into(), "S/s")
    }
}

impl FromStr for SampleRate {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        const WHAT: &str = "a sample rate";
        let rate = u32::try_from(parse_count(text, WHAT)?).ok().and_then(Self::new);
        rate.ok_or_else(|| {
            ParseError::new(text, WHAT, "give one above zero and below 4G, such as 48k or 2.5M")
        })
    }
}

/// A range of frequencies, both ends included.
#[derive(Clone, Copy, Debug, Display, PartialEq, Eq, Serialize, Deserialize)]
#[display("{low} to {high}")]
pub struct Band {
    /// The lower end.
    pub low: Frequency,
    /// The upper end.
    pub high: Frequency,
}

impl Band {
    /// The band between two frequencies in hertz.
    pub const fn from_hz(low: u64, high: u64) -> Self {
        Self { low: Frequency(low), high: Frequency(high) }
    }

    /// The band of this width around `centre`, cut off at zero.
    pub fn around(centre: Frequency, width: Frequency) -> Self {
        Self::from_hz(centre.0.saturating_sub(width.0 / 2), centre.0.saturating_add(width.0 / 2))
    }

    /// Whether `frequency` lies in the band.
    pub fn contains(self, frequency: Frequency) -> bool {
        (self.low..=self.high).contains(&frequency)
    }

    /// Whether all of `other` lies in the band.
    pub fn covers(self, other: Self) -> bool {
        self.contains(other.low) && self.contains(other.high)
    }

    /// The narrowest band that holds both.
    #[doc(hidden)]
    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// The frequencies that lie in both bands, if there are any.
    #[doc(hidden)]
    pub fn intersection(self, other: Self) -> Option<Self> {
        let (low, high) = (self.low.max(other.low), self.high.min(other.high));
        (low <= high).then_some(Self { low, high })
    }
}

/// A unit at one end serves both, as in `851-869M`, unless the other end is plainly in hertz.
impl FromStr for Band {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        /// A bare lower end below this is more likely in some other unit.
        const LOWEST_BARE_HERTZ: u64 = 10_000;
        let refusal = |remedy| ParseError::new(text, "a band", remedy);
        let lower = text.to_ascii_lowercase();
        let ends = ["...", "..", "…", " to ", "–", "—", "-", ":"]
            .into_iter()
            .find_map(|dash| lower.split_once(dash));
        let (low, high) = ends.ok_or_else(|| refusal("write it like 851M-869M"))?;
        let between = |low: &str, high: &str| {
            let band = Self { low: low.parse()?, high: high.parse()? };
            if band.low < band.high {
                Ok(band)
            } else {
                Err(refusal("put the lower end first, as in 851M-869M"))
            }
        };
        match (unit_of(low), unit_of(high)) {
            (None, Some(unit)) => between(&format!("{low}{unit}"), high).or_else(|_| {
                let band = between(low, high)?;
                let is_plain = band.low.0 >= LOWEST_BARE_HERTZ;
                if is_plain { Ok(band) } else { Err(refusal("give both ends a unit, as in 500k-30M")) }
            }),
            (Some(unit), None) => between(low, high).or_else(|_| between(low, &format!("{high}{unit}"))),
            _ => between(low, high),
        }
    }
}

/// What follows the number, which may be in exponent form.
fn unit_of(quantity: &str) -> Option<&str> {
    quantity.find(|c: char| c.is_alphabetic() && c != 'e').map(|at| &quantity[at..])
}

/// An instant on `CLOCK_BOOTTIME`, which never steps and runs on through suspend.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BootTime(u64);

impl BootTime {
    /// The present. Real-time safe.
    pub fn now() -> Self {
        let now = rustix::time::clock_gettime(rustix::time::ClockId::Boottime);
        Self(now.tv_sec as u64 * NANOS_PER_SECOND as u64 + now.tv_nsec as u64)
    }

    /// The instant so many nanoseconds after boot.
    pub const fn from_nanos(nanoseconds: u64) -> Self {
        Self(nanoseconds)
    }

    /// Nanoseconds since boot.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// The time from `earlier` to this instant, or zero if it is not earlier.
    pub const fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }

    /// The instant so long before this one, or else the boot.
    #[doc(hidden)]
    pub fn earlier_by(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)))
    }

    /// This instant moved by a signed number of nanoseconds.
    #[doc(hidden)]
    pub const fn shifted(self, nanoseconds: i64) -> Self {
        Self(self.0.saturating_add_signed(nanoseconds))
    }
}

impl Add<Duration> for BootTime {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_print_exactly_and_read_back() {
        for (hertz, text) in [
            (0, "0 Hz"),
            (100, "100 Hz"),
            (60_000, "60 kHz"),
            (100_000_000, "100 MHz"),
            (851_012_501, "851.012501 MHz"),
        ] {
            assert_eq!(Frequency(hertz).to_string(), text);
            assert_eq!(text.parse(), Ok(Frequency(hertz)));
        }
        assert_eq!("2.5 MS/s".parse::<SampleRate>().unwrap().to_string(), "2.5 MS/s");
    }

    #[test]
    fn a_unit_at_one_end_of_a_band_serves_both() {
        for (text, low, high) in [
            ("851M-869M", 851_000_000, 869_000_000),
            ("851-869M", 851_000_000, 869_000_000),
            ("851 – 869 MHz", 851_000_000, 869_000_000),
            ("851 MHz TO 869", 851_000_000, 869_000_000),
            ("88M:108M", 88_000_000, 108_000_000),
            ("144000-146000k", 144_000_000, 146_000_000),
            ("0.5..30M", 500_000, 30_000_000),
            ("0-30M", 0, 30_000_000),
            ("144000000-146M", 144_000_000, 146_000_000),
            ("500000-30M", 500_000, 30_000_000),
            ("1e6-30M", 1_000_000, 30_000_000),
            ("60k-77500", 60_000, 77_500),
        ] {
            assert_eq!(text.parse(), Ok(Band::from_hz(low, high)), "{text}");
        }
        for text in ["869M-851M", "869-851M", "900-1.2G", "500-30M", "851M"] {
            assert!(text.parse::<Band>().is_err(), "{text}");
        }
    }
}
