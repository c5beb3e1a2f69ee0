//! The [`SampleClock`] says when each sample was taken, judged from when its transfer completed.
//!
//! A transfer can be seen late, but never early. So the earliest arrivals, not the average, give the offset
//! between the receiver's clock and ours. The estimate moves earlier with any transfer that arrives before it
//! was expected, and later only when a whole window of transfers came late.

use std::time::Duration;

use airspyd_model::{BootTime, SampleRate};

const WINDOW: Duration = Duration::from_millis(500);
/// The rate is measured across this many windows.
const SPAN: usize = 6;
/// The least shortfall that is reported. It is far above any crystal's error, and well below a loss of 1%.
const SHORTFALL_THRESHOLD: f64 = 0.005;
/// The estimate is trusted once this many transfers agree with it. Transfers from a backlog would not agree.
const AGREEING: u32 = 8;
/// How close to the estimate a transfer has to arrive in order to agree with it, in nanoseconds.
const AGREEMENT: i64 = 1_000_000;

/// The least delayed transfer of a window.
#[derive(Clone, Copy, Default)]
struct Earliest {
    arrival: BootTime,
    samples: u64,
    /// When the stream's first sample was taken, if this transfer was not late at all.
    origin: i64,
}

pub struct SampleClock {
    rate: SampleRate,
    samples: u64,
    /// The estimated time of the stream's first sample, in nanoseconds.
    origin: Option<i64>,
    window_end: BootTime,
    earliest: Option<Earliest>,
    /// Finished windows, newest first.
    past: [Earliest; SPAN + 1],
    windows: usize,
    /// Lower bound on the time of the first sample, which limits the uncertainty until the estimate is trusted.
    not_before: i64,
    /// How many transfers have agreed with the estimate, up to [`AGREEING`].
    agreeing: u32,
}

impl SampleClock {
    pub fn new(rate: SampleRate, not_before: BootTime) -> Self {
        let (window_end, past) = Default::default();
        Self {
            rate,
            samples: 0,
            origin: None,
            window_end,
            earliest: None,
            past,
            windows: 0,
            not_before: not_before.as_nanos() as i64,
            agreeing: 0,
        }
    }

    /// Notes that `count` samples had come by `arrival`, after `skipped` samples that were lost. Returns the
    /// time of the first sample that came.
    pub fn stamp(&mut self, arrival: BootTime, skipped: u64, count: u64) -> BootTime {
        let first = self.samples + skipped;
        self.samples = first + count;
        let seen = Earliest {
            arrival,
            samples: self.samples,
            origin: arrival.as_nanos() as i64 - self.nanos(self.samples),
        };
        let mut origin = self.origin.unwrap_or_else(|| {
            self.window_end = arrival + WINDOW;
            seen.origin
        });
        match seen.origin - origin {
            _ if self.agreeing == AGREEING => {}
            ahead if ahead < -AGREEMENT => self.agreeing = 0,
            late => self.agreeing += u32::from(late < AGREEMENT),
        }
        // The estimate moves earlier by half a block at most, so that time stamps never run backwards.
        origin = origin.min(seen.origin).max(origin - self.nanos(count) / 2);
        let earliest = self.earliest.filter(|earliest| earliest.origin <= seen.origin).unwrap_or(seen);
        self.earliest = Some(earliest);
        if arrival >= self.window_end {
            origin = origin.max(earliest.origin);
            self.past.rotate_right(1);
            self.past[0] = earliest;
            (self.windows, self.window_end, self.earliest) = (self.windows + 1, arrival + WINDOW, None);
        }
        self.origin = Some(origin);
        BootTime::default().shifted(origin + self.nanos(first))
    }

    /// By how much the time stamps may be too late. The estimate moves earlier only gradually, and at the
    /// start it may be based on transfers that were all reaped late.
    pub fn uncertainty(&self) -> Duration {
        let recent = self.past.iter().take(self.windows).chain(&self.earliest).map(|seen| seen.origin);
        let is_trusted = self.agreeing == AGREEING || self.windows >= SPAN;
        let earliest = recent.chain((!is_trusted).then_some(self.not_before)).min();
        let uncertainty = self.origin.zip(earliest).map_or(0, |(origin, earliest)| origin - earliest);
        Duration::from_nanos(uncertainty.max(0) as u64)
    }

    /// How late a transfer with the next `samples` is, if it arrives at `time`.
    pub fn lateness(&self, time: BootTime, samples: u64) -> Duration {
        let expected = |origin| BootTime::default().shifted(origin + self.nanos(self.samples + samples));
        self.origin.map_or(Duration::ZERO, |origin| time.since(expected(origin)))
    }

    /// The sample rate as measured by this machine's clock, once two windows have passed.
    pub fn measured_rate(&self) -> Option<f64> {
        let (newest, oldest) = (self.past[0], self.past[self.windows.checked_sub(1)?.min(SPAN)]);
        let elapsed = newest.arrival.since(oldest.arrival);
        (elapsed >= WINDOW / 4).then(|| (newest.samples - oldest.samples) as f64 / elapsed.as_secs_f64())
    }

    /// The share of the nominal rate that is missing, or zero unless that is certain.
    pub fn shortfall(&self) -> f64 {
        let measured = self.measured_rate().filter(|_| self.windows > SPAN);
        let missing = measured.map(|measured| 1.0 - measured / f64::from(self.rate.get()));
        missing.filter(|&share| share >= SHORTFALL_THRESHOLD).unwrap_or(0.0)
    }

    fn nanos(&self, samples: u64) -> i64 {
        self.rate.duration_of(samples).as_nanos() as i64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: SampleRate = SampleRate::literal(10_000_000);
    const START: f64 = 1e12;

    /// Feeds the clock `blocks` of `size` samples from a receiver that is too fast by the fraction `error`.
    /// Every eighth is seen up to 20 ms late. Returns the clock and the last time stamp's error in
    /// nanoseconds.
    fn run(error: f64, size: u64, blocks: u64) -> (SampleClock, f64) {
        let mut random = fastrand::Rng::with_seed(1);
        let mut clock = SampleClock::new(RATE, BootTime::default());
        let truth = |samples: u64| START + samples as f64 * 100.0 / (1.0 + error);
        let (mut arrival, mut stamp) = (0, BootTime::default());
        for block in 0..blocks {
            let late = if block % 8 == 0 { random.u64(..20_000_000) } else { random.u64(..100_000) };
            arrival = arrival.max(truth((block + 1) * size) as u64 + late);
            let next = clock.stamp(BootTime::from_nanos(arrival), 0, size);
            assert!(next > stamp);
            stamp = next;
        }
        (clock, stamp.as_nanos() as f64 - truth((blocks - 1) * size))
    }

    #[test]
    fn time_stamps_follow_the_receivers_crystal_and_not_the_jitter() {
        for error in [-50e-6, 0.0, 50e-6] {
            let (clock, wrong_by) = run(error, 49_152, 20_000);
            assert!(wrong_by.abs() < 100e3, "{wrong_by} ns at {error}");
            assert!((clock.measured_rate().unwrap() / 1e7 - 1.0 - error).abs() < 20e-6);
            assert_eq!(clock.shortfall(), 0.0);
        }
    }

    #[test]
    fn the_uncertainty_covers_a_backlog_at_the_start_and_then_falls_to_zero() {
        let at = |microseconds: u64| BootTime::from_nanos(START as u64 + 1000 * microseconds);
        let mut clock = SampleClock::new(RATE, at(0));
        for block in 0..60 {
            // The receiver starts 20 ms after it is told to, and the first 70 ms are read in one go.
            let (taken, done) = (20_000 + 5000 * block, 25_000 + 5000 * block);
            let stamp = clock.stamp(at(done.max(90_000 + 20 * block)), 0, 50_000);
            assert!(stamp.since(at(taken)) <= clock.uncertainty(), "{block}");
        }
        assert_eq!(clock.uncertainty(), Duration::ZERO);
    }

    #[test]
    fn time_stamps_are_still_right_after_a_year() {
        let (_, wrong_by) = run(20e-6, 10_000_000, 366 * 86_400);
        assert!(wrong_by.abs() < 200e3, "{wrong_by} ns");
    }

    #[test]
    fn a_shortfall_of_one_percent_is_flagged_within_four_seconds() {
        let (clock, _) = run(-0.01, 50_000, 790);
        assert!((clock.shortfall() - 0.01).abs() < 1e-3, "{}", clock.shortfall());
    }
}
