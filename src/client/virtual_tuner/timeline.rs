//! A [`Timeline`] counts what the program has been given against the clock, and so knows how many
//! zeros it is owed. No clock is read in here.

use std::time::Duration;

use crate::model::{BootTime, SampleRate};

/// Samples this late are taken for lost. Any sooner, zeros would land in a stream that is only delayed.
const LATE: Duration = Duration::from_millis(500);
/// The same for the first samples, for which the receiver has to be started.
const LATE_AT_FIRST: Duration = Duration::from_millis(1500);
/// Zeros stay this far behind the clock, as samples do, so that the two do not overlap at a resumption.
const ZERO_LAG: Duration = Duration::from_millis(50);

/// A stretch of the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub time: BootTime,
    pub samples: u64,
}

pub struct Timeline {
    rate: SampleRate,
    latency: Duration,
    /// When the last real sample ended, and how many zeros have followed it.
    signal_end: BootTime,
    zeros: u64,
    has_had_signal: bool,
    waiting_since: BootTime,
}

impl Timeline {
    pub fn new(rate: SampleRate, latency: Duration, now: BootTime) -> Self {
        Self { rate, latency, signal_end: now, zeros: 0, has_had_signal: false, waiting_since: now }
    }

    pub fn rate(&self) -> SampleRate {
        self.rate
    }

    pub fn has_had_signal(&self) -> bool {
        self.has_had_signal
    }

    /// Gives a new stream its full time to deliver.
    pub fn restart_wait(&mut self, now: BootTime) {
        self.waiting_since = now;
    }

    pub fn is_late(&self, now: BootTime) -> bool {
        now.since(self.waiting_since) > self.latency + if self.has_had_signal { LATE } else { LATE_AT_FIRST }
    }

    /// The zeros that bring the count level with the clock.
    pub fn take_zeros_due(&mut self, now: BootTime) -> Span {
        let elapsed = now.since(self.signal_end).saturating_sub(ZERO_LAG + self.latency);
        self.take_up_to(self.rate.samples_in(elapsed))
    }

    /// What the zeros so far have left of the break before samples taken at `resumed`. Its length is
    /// `counted` if the stream has reported that.
    pub fn take_rest_of_break(&mut self, resumed: BootTime, counted: Option<u64>) -> Span {
        let length = counted.unwrap_or_else(|| self.rate.samples_in(resumed.since(self.signal_end)));
        self.take_up_to(if self.has_had_signal { length } else { 0 })
    }

    pub fn note_signal(&mut self, span: Span, now: BootTime) {
        self.signal_end = span.time + self.rate.duration_of(span.samples);
        (self.zeros, self.has_had_signal, self.waiting_since) = (0, true, now);
    }

    fn take_up_to(&mut self, total: u64) -> Span {
        let time = self.signal_end + self.rate.duration_of(self.zeros);
        let samples = total.saturating_sub(self.zeros);
        self.zeros += samples;
        Span { time, samples }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: u64) -> BootTime {
        BootTime::from_nanos(millis * 1_000_000)
    }

    fn after_ten_samples() -> Timeline {
        let mut timeline = Timeline::new(SampleRate::literal(1000), Duration::ZERO, at(0));
        assert_eq!(timeline.take_rest_of_break(at(100), None).samples, 0);
        timeline.note_signal(Span { time: at(100), samples: 10 }, at(115));
        timeline
    }

    #[test]
    fn zeros_and_the_rest_of_a_break_add_up_to_its_length() {
        for counted in [None, Some(890)] {
            let mut timeline = after_ten_samples();
            assert_eq!(timeline.take_zeros_due(at(460)), Span { time: at(110), samples: 300 });
            assert_eq!(timeline.take_zeros_due(at(470)), Span { time: at(410), samples: 10 });
            assert_eq!(timeline.take_rest_of_break(at(1000), counted), Span { time: at(420), samples: 580 });
        }
    }

    #[test]
    fn samples_that_were_only_delayed_are_owed_nothing() {
        let mut timeline = after_ten_samples();
        assert!(!timeline.is_late(at(600)) && timeline.is_late(at(700)));
        timeline.take_zeros_due(at(700));
        assert_eq!(timeline.take_rest_of_break(at(110), None).samples, 0);
    }
}
