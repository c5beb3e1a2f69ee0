//! [`AutoGain`] steps the linearity preset by the ADC's level and clipping.
//!
//! The gain goes down at once and up slowly. After a strong signal it does not go up for a long while,
//! since a transmitter that keyed once will key again.

use std::{f64::consts::FRAC_PI_2, time::Duration};

use airspyd_model::{BootTime, Key};
use derive_more::Display;

/// How often automatic gain needs a reading.
pub const READING_INTERVAL: Duration = Duration::from_millis(100);
/// Roughly what a step of the preset is worth.
const DB_PER_STEP: f64 = 3.0;
const MOST_STEPS_AT_ONCE: i64 = 6;
/// Clipping below this share of the samples is taken for impulse noise.
const TOLERABLE_CLIPPING: f64 = 1e-4;
/// Above this level, a signal with any modulation is about to clip.
const TOO_LOUD_DBFS: f64 = -6.0;
/// Above this level, one more step of gain would be too loud.
const STRONG_DBFS: f64 = -15.0;
const TOO_QUIET_DBFS: f64 = -30.0;
/// The meter gives the mean of the last whole 0.25 s, so its level is stale for this long after a step.
const LEVEL_SETTLING: Duration = Duration::from_millis(600);
const QUIET_BEFORE_RISE: Duration = Duration::from_secs(5);
/// How long a strong signal keeps the gain from rising. It doubles whenever a rise ends in clipping.
const FIRST_HOLD_OFF: Duration = Duration::from_secs(600);
const LONGEST_HOLD_OFF: Duration = Duration::from_secs(6 * 3600);

/// A receiver's meter at one moment.
#[derive(Clone, Copy, Debug)]
pub struct AdcReading {
    /// The counts of all the ADC's samples so far, and of the clipped ones.
    pub samples: u64,
    pub clipped: u64,
    pub level_dbfs: f64,
}

#[derive(Clone, Copy, Debug, Display, PartialEq)]
pub enum Cause {
    #[display("{:.2}% of the ADC's samples clip", 100.0 * _0)]
    Clipping(f64),
    #[display("the ADC's level is {_0:.0} dBFS")]
    Level(f64),
}

#[derive(Clone, Copy, Debug, Display, PartialEq)]
#[display("auto-gain {} linearity-gain from {from} to {to}: {cause}", if to < from { "lowers" } else { "raises" })]
pub struct GainStep {
    pub from: i64,
    pub to: i64,
    pub cause: Cause,
}

#[derive(Debug, Default)]
pub struct AutoGain {
    previous: Option<AdcReading>,
    /// When readings at the present gain began.
    steady_since: Option<BootTime>,
    quiet_since: Option<BootTime>,
    no_rise_until: BootTime,
    /// How many rises have ended in clipping.
    failed_rises: u32,
    has_just_risen: bool,
}

impl AutoGain {
    /// Forgets the readings so far, as the gain is changing or samples have stopped.
    pub fn interrupt(&mut self) {
        (self.previous, self.steady_since, self.quiet_since) = (None, None, None);
    }

    pub fn observe(&mut self, now: BootTime, step: i64, reading: AdcReading) -> Option<GainStep> {
        let is_level_fresh = now.since(*self.steady_since.get_or_insert(now)) >= LEVEL_SETTLING;
        let previous = self.previous.replace(reading)?;
        let samples = reading.samples.saturating_sub(previous.samples).max(1);
        let clipping = reading.clipped.saturating_sub(previous.clipped) as f64 / samples as f64;
        let level = Some(reading.level_dbfs).filter(|_| is_level_fresh);

        let (change, cause) = match level {
            _ if clipping > TOLERABLE_CLIPPING => (-steps_to_stop(clipping), Cause::Clipping(clipping)),
            Some(dbfs) if dbfs > TOO_LOUD_DBFS => (-1, Cause::Level(dbfs)),
            Some(dbfs) if dbfs < TOO_QUIET_DBFS => {
                let has_been_quiet = now.since(*self.quiet_since.get_or_insert(now)) >= QUIET_BEFORE_RISE;
                (i64::from(has_been_quiet && now >= self.no_rise_until), Cause::Level(dbfs))
            }
            Some(dbfs) => {
                self.quiet_since = None;
                if dbfs > STRONG_DBFS {
                    self.hold_off(now);
                }
                return None;
            }
            None => return None,
        };
        if change < 0 {
            self.failed_rises += u32::from(std::mem::take(&mut self.has_just_risen));
            self.hold_off(now);
        }
        let to = Some((step + change).clamp(0, Key::HIGHEST_PRESET)).filter(|&to| to != step)?;
        self.has_just_risen = to > step;
        self.interrupt();
        Some(GainStep { from: step, to, cause })
    }

    fn hold_off(&mut self, now: BootTime) {
        let factor = 2u32.saturating_pow(self.failed_rises);
        self.no_rise_until = now + FIRST_HOLD_OFF.saturating_mul(factor).min(LONGEST_HOLD_OFF);
    }
}

/// A sine that clips for this share of the time is 1 / cos(share · π/2) times full scale.
fn steps_to_stop(clipping: f64) -> i64 {
    let overdrive_db = -20.0 * (clipping.min(0.999) * FRAC_PI_2).cos().log10();
    (1 + (overdrive_db / DB_PER_STEP) as i64).min(MOST_STEPS_AT_ONCE)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The steps taken, each with its second, for a tone of `dbfs(second)` at step 12.
    fn steps(seconds: u64, dbfs: impl Fn(f64) -> f64) -> Vec<(f64, i64)> {
        let (mut control, mut step, mut taken) = (AutoGain::default(), 12, Vec::new());
        let mut reading = AdcReading { samples: 0, clipped: 0, level_dbfs: 0.0 };
        for tick in 1..=seconds * 10 {
            let second = tick as f64 / 10.0;
            let level = dbfs(second) + DB_PER_STEP * (step - 12) as f64;
            let clipping = 10f64.powf(-level / 20.0).min(1.0).acos() / FRAC_PI_2;
            reading.samples += 1_000_000;
            reading.clipped += (1e6 * clipping) as u64;
            reading.level_dbfs = level.min(3.0);
            if let Some(change) = control.observe(BootTime::from_nanos(tick * 100_000_000), step, reading) {
                step = change.to;
                taken.push((second, step));
            }
        }
        taken
    }

    #[test]
    fn any_clipping_tone_is_brought_down_within_two_seconds_and_the_gain_then_rests() {
        for dbfs in [0.1, 2.0, 7.0, 15.0, 29.0] {
            let taken = steps(3600, |_| dbfs);
            let &(second, step) = taken.last().unwrap();
            let level = dbfs + DB_PER_STEP * (step - 12) as f64;
            assert!(second <= 2.0 && (-12.0..=-6.0).contains(&level), "{dbfs} dBFS: {taken:?}");
        }
    }

    #[test]
    fn on_a_quiet_band_it_rises_slowly_until_the_level_is_enough() {
        let taken = steps(600, |_| -40.0);
        assert_eq!(Vec::from_iter(taken.iter().map(|&(_, step)| step)), [13, 14, 15, 16]);
        assert!(taken[0].0 >= 5.0 && taken[3].0 >= 20.0, "{taken:?}");
    }

    #[test]
    fn a_transmitter_that_keys_now_and_then_does_not_make_it_hunt() {
        for period in [10.0, 120.0, 500.0] {
            let taken = steps(6 * 3600, |second| if second % period < 3.0 { 8.0 } else { -60.0 });
            assert!(taken.iter().all(|&(second, _)| second < 3.0), "every {period} s: {taken:?}");
        }
        let hourly = steps(24 * 3600, |second| if second % 3600.0 < 3.0 { 8.0 } else { -60.0 });
        assert!(hourly.iter().all(|&(second, _)| second < 4.0 * 3600.0), "{hourly:?}");
    }
}
