//! Decides how much silence `--fill` owes, during an outage and after it.
//!
//! A gap's length is known only when samples return. Until then [`Timeline`] goes by the clock, and
//! stays a little behind it, so that it does not write over the time of samples that are on their way.
//! What was written early is then taken off the gap.

use std::time::Duration;

use crate::model::{BootTime, SampleRate};

pub struct Timeline {
    /// The end of the last real sample, or else the start of the capture.
    end: BootTime,
    /// Silence that was written since then.
    early: Duration,
    /// Silence that no gap has accounted for. It is taken off the next one.
    surplus: Duration,
}

impl Timeline {
    pub fn starting_at(start: BootTime) -> Self {
        Self { end: start, early: Duration::ZERO, surplus: Duration::ZERO }
    }

    /// The samples of silence that are still missing up to `time`.
    pub fn due_until(&self, time: BootTime, rate: SampleRate) -> u64 {
        rate.samples_in(time.since(self.end).saturating_sub(self.early + self.surplus))
    }

    pub fn wrote_early(&mut self, samples: u64, rate: SampleRate) {
        self.early = rate.duration_of(self.early_samples(rate) + samples);
    }

    /// The samples of silence that were written for a gap which has not been reported yet.
    pub fn early_samples(&self, rate: SampleRate) -> u64 {
        rate.samples_in(self.early)
    }

    /// The samples of silence that a gap still needs.
    pub fn close_gap(&mut self, gap_samples: u64, rate: SampleRate) -> u64 {
        let written = rate.samples_in(std::mem::take(&mut self.early) + self.surplus);
        self.surplus = rate.duration_of(written.saturating_sub(gap_samples));
        gap_samples.saturating_sub(written)
    }

    /// Real samples came, up to `end`.
    pub fn advance_to(&mut self, end: BootTime) {
        self.surplus += std::mem::take(&mut self.early);
        self.end = end;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: SampleRate = SampleRate::literal(48_000);

    fn at(millis: u64) -> BootTime {
        BootTime::from_nanos(millis * 1_000_000)
    }

    #[test]
    fn early_silence_and_the_rest_add_up_to_exactly_the_gap() {
        let (mut timeline, mut written) = (Timeline::starting_at(at(1000)), 0);
        assert_eq!(timeline.due_until(at(900), RATE), 0);
        for step in 1..100_000 {
            let due = timeline.due_until(at(1000).shifted(step * 1_234_567), RATE);
            timeline.wrote_early(due, RATE);
            written += due;
        }
        assert_eq!(written + timeline.close_gap(6_000_001, RATE), 6_000_001);
        assert_eq!(timeline.close_gap(7, RATE), 7);
    }

    #[test]
    fn silence_that_came_too_soon_is_taken_off_the_next_gap() {
        let mut timeline = Timeline::starting_at(at(0));
        timeline.wrote_early(48_000, RATE);
        timeline.advance_to(at(100));
        assert_eq!(timeline.due_until(at(1100), RATE), 0);
        assert_eq!([40_000, 10_000].map(|gap| timeline.close_gap(gap, RATE)), [0, 2000]);
    }

    #[test]
    fn a_gap_at_a_new_rate_counts_the_time_that_was_written_at_the_old() {
        let mut timeline = Timeline::starting_at(at(0));
        timeline.wrote_early(48_000, RATE);
        assert_eq!(timeline.close_gap(200_000, SampleRate::literal(96_000)), 104_000);
    }
}
