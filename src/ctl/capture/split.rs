//! `--split` and `--align`. A [`Splitter`] says where each part ends.

use std::{
    str::FromStr,
    time::{Duration, SystemTime},
};

use airspyd_model::{ParseError, SampleRate, parse_duration, parse_size};

use super::Position;
use crate::usage_error;

const SHORTEST: Duration = Duration::from_millis(10);
const SMALLEST_BYTES: u64 = 1000;
/// A bare number above this was hardly meant as seconds.
const LONGEST_BARE: Duration = Duration::from_secs(86_400);

#[derive(Clone, Copy, clap::Args)]
#[group(skip)]
pub struct SplitOptions {
    /// Go on in NAME-2, NAME-3 and so on after this much, such as 10min or 2GB, with no sample lost
    #[arg(long, value_name = "T|SIZE")]
    split: Option<Split>,

    /// Begin each part on a whole multiple of the time T by the clock (UTC), and wait for the first
    #[arg(long, requires = "split")]
    align: bool,
}

impl SplitOptions {
    pub fn is_on(self) -> bool {
        self.split.is_some()
    }

    /// The time on whose multiples the parts begin.
    pub fn period(self) -> anyhow::Result<Option<Duration>> {
        match self.split.filter(|_| self.align) {
            Some(Split::Time(period)) => Ok(Some(period)),
            Some(Split::Bytes(_)) => Err(usage_error("--align needs a time to split at, as in --split 2min")),
            None => Ok(None),
        }
    }
}

/// The first whole multiple of `period` after `time`.
pub fn next_multiple(time: SystemTime, period: Duration) -> SystemTime {
    let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    time + period - Duration::from_nanos((since_epoch.as_nanos() % period.as_nanos()) as u64)
}

/// The samples from `position` up to the one that is nearest to `time`.
pub fn samples_until(position: Position, time: SystemTime) -> u64 {
    position.rate.samples_in(time.duration_since(position.utc).unwrap_or_default())
}

pub struct Splitter {
    options: SplitOptions,
    sample_bytes: u64,
    part: Option<Part>,
}

struct Part {
    rate: SampleRate,
    samples: u64,
    /// Only with `--align`.
    ends: Option<SystemTime>,
}

impl Splitter {
    pub fn new(options: SplitOptions, sample_bytes: usize) -> Self {
        Self { options, sample_bytes: sample_bytes as u64, part: None }
    }

    /// Takes up to `samples` from `position` on, all for one part. Says whether they begin it, and how many they are.
    /// A change of rate begins a part too.
    pub fn take(&mut self, position: Position, samples: u64) -> (bool, u64) {
        let old = self.part.take();
        let begins = old.as_ref().is_none_or(|part| self.room(part, position) == 0);
        let mut part = match old {
            Some(part) if !begins => part,
            _ => Part { rate: position.rate, samples: 0, ends: self.end_after(position) },
        };
        let taken = self.room(&part, position).max(1).min(samples);
        part.samples += taken;
        self.part = Some(part);
        (begins, taken)
    }

    fn end_after(&self, position: Position) -> Option<SystemTime> {
        // A part's first sample is the nearest to its multiple, and so may lie just before that.
        Some(next_multiple(position.after(1).utc, self.options.period().ok()??))
    }

    fn room(&self, part: &Part, position: Position) -> u64 {
        match (self.options.split, part.ends) {
            _ if part.rate != position.rate => 0,
            (None, _) => u64::MAX,
            // The clock has been set back.
            (Some(Split::Time(period)), Some(ends)) if ends > position.utc + 2 * period => 0,
            (_, Some(ends)) => samples_until(position, ends),
            (Some(Split::Time(time)), None) => part.rate.samples_in(time).max(1) - part.samples,
            (Some(Split::Bytes(bytes)), None) => bytes / self.sample_bytes - part.samples,
        }
    }
}

/// How much goes into each part.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Split {
    Time(Duration),
    /// The size of the data file.
    Bytes(u64),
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

    /// The lengths of the parts, for blocks of 100 samples at 1 kS/s that come at these times in microseconds.
    fn aligned(times: impl IntoIterator<Item = u64>) -> Vec<u64> {
        let options = SplitOptions { split: Some(Split::Time(Duration::from_millis(250))), align: true };
        let (mut splitter, mut parts) = (Splitter::new(options, 2), Vec::new());
        for time in times {
            let utc = SystemTime::UNIX_EPOCH + Duration::from_micros(time);
            let (block, mut done) =
                (Position { frequency: Default::default(), rate: SampleRate::literal(1000), utc }, 0);
            while done < 100 {
                let (begins, samples) = splitter.take(block.after(done), 100 - done);
                parts.extend(begins.then_some(0));
                *parts.last_mut().unwrap() += samples;
                done += samples;
            }
        }
        parts
    }

    #[test]
    fn aligned_parts_follow_the_clock_through_jitter_a_gap_and_a_step_back() {
        assert_eq!(aligned((0..6).map(|block| 999_700 + 100_000 * block)), [250, 250, 100]);
        assert_eq!(aligned([1_000_000, 1_100_000, 1_160_000, 1_248_000]), [290, 110]);
        assert_eq!(aligned([1_000_000, 1_700_000, 1_800_000]), [100, 50, 150]);
        assert_eq!(aligned([9_000_000, 1_000_000, 1_100_000, 1_200_000]), [100, 250, 50]);
    }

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
