//! The limit of `record --split`.

use std::{str::FromStr, time::Duration};

use airspyd_model::{Format, ParseError, SampleRate, parse_duration, parse_size};

const SHORTEST: Duration = Duration::from_millis(10);
const SMALLEST_BYTES: u64 = 1000;
/// A bare number above this was hardly meant as seconds.
const LONGEST_BARE: Duration = Duration::from_secs(86_400);

/// How much goes into each pair of files.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Split {
    Time(Duration),
    /// The size of the data file.
    Bytes(u64),
}

impl Split {
    pub fn samples(self, format: Format, rate: SampleRate) -> u64 {
        match self {
            Self::Time(time) => rate.samples_in(time).max(1),
            Self::Bytes(bytes) => bytes / format.bytes_per_sample() as u64,
        }
    }
}

/// `10m` is minutes, as everywhere, and `10M` is megabytes.
impl FromStr for Split {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refusal = |remedy| Err(ParseError::new(text, "a time or a size to split at", remedy));
        let has_unit = text.trim_end().ends_with(char::is_alphabetic) || text.contains(':');
        match (parse_duration(text), parse_size(text)) {
            (Ok(time), _) if !has_unit && time > LONGEST_BARE => refusal("give it a unit, as in 2h or 500MB"),
            (Ok(time), size) if size.is_err() || !text.contains('M') => {
                if time < SHORTEST {
                    refusal("give 10ms or more")
                } else {
                    Ok(Self::Time(time))
                }
            }
            (_, Ok(bytes @ SMALLEST_BYTES..)) => Ok(Self::Bytes(bytes)),
            (_, Ok(_)) => refusal("give 1kB or more"),
            (_, Err(_)) if text.contains(',') => refusal("use a decimal point, not a comma"),
            (_, Err(_)) => refusal("write it like 10min, 1h, 500MB or 2GiB"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_told_from_a_size_by_its_unit() {
        for text in ["10m", "10min", "10 Minutes", "600", "00:10:00"] {
            assert_eq!(text.parse(), Ok(Split::Time(Duration::from_secs(600))), "{text}");
        }
        for text in ["10M", "10MB", "10 mb", "0.01G", "10000000B"] {
            assert_eq!(text.parse(), Ok(Split::Bytes(10_000_000)), "{text}");
        }
        for text in ["0", "0MB", "1ms", "10000000", "1,5h", "-1G", "long"] {
            assert!(text.parse::<Split>().is_err(), "{text}");
        }
    }
}
