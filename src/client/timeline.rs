//! The zeros that stand for an outage. `rx --fill` and every virtual tuner count them with a [`Timeline`].
//!
//! A gap's length is known only when samples return. Until then the zeros go by the clock, and they are
//! taken off the gap afterwards. Samples that arrive for a time which zeros have already filled are left
//! out. So the count of samples keeps time, and time stamps only rise. No clock is read in here.

use airspyd_model::{BootTime, SampleRate};

/// A stretch of a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// When its first sample was taken, or would have been.
    pub time: BootTime,
    /// Its length.
    pub samples: u64,
}

/// How far a reader's output has got.
pub struct Timeline {
    rate: SampleRate,
    /// How far the stream has got: the end of its last block or gap, or else the start of the output.
    stream_end: BootTime,
    /// The zeros that reach beyond that.
    zeros: u64,
}

impl Timeline {
    /// For an output that begins at `start`.
    pub fn new(rate: SampleRate, start: BootTime) -> Self {
        Self { rate, stream_end: start, zeros: 0 }
    }

    /// The rate at which samples are counted.
    pub fn rate(&self) -> SampleRate {
        self.rate
    }

    /// Counts at another rate from here on. The zeros so far keep their duration.
    pub fn set_rate(&mut self, rate: SampleRate) {
        if rate != self.rate {
            (self.zeros, self.rate) = (rate.samples_in(self.rate.duration_of(self.zeros)), rate);
        }
    }

    /// The zeros that no block or gap has accounted for yet.
    pub fn zeros(&self) -> u64 {
        self.zeros
    }

    /// How many more zeros bring the output up to `time`.
    pub fn zeros_due(&self, time: BootTime) -> u64 {
        self.rate.samples_in(time.since(self.stream_end)).saturating_sub(self.zeros)
    }

    /// Notes that so many zeros go out.
    pub fn fill(&mut self, samples: u64) -> Span {
        let time = self.stream_end + self.rate.duration_of(self.zeros);
        self.zeros += samples;
        Span { time, samples }
    }

    /// Takes a gap that the stream has reported, and returns the zeros that it still needs.
    pub fn close_gap(&mut self, samples: u64) -> Span {
        let rest = self.fill(samples.saturating_sub(self.zeros));
        (self.stream_end, self.zeros) =
            (self.stream_end + self.rate.duration_of(samples), self.zeros - samples);
        rest
    }

    /// Takes a gap that nobody has counted, which ends with a sample taken at `time`.
    pub fn close_gap_at(&mut self, time: BootTime) -> Span {
        // Another ring can begin a little before the old one ended.
        self.zeros += self.rate.samples_in(self.stream_end.since(time));
        self.stream_end = self.stream_end.min(time);
        self.close_gap(self.rate.samples_in(time.since(self.stream_end)))
    }

    /// Takes a block, and returns how many of its first samples have to be left out.
    pub fn admit(&mut self, block: Span) -> u64 {
        let overlap = self.zeros.min(block.samples);
        (self.stream_end, self.zeros) =
            (block.time + self.rate.duration_of(block.samples), self.zeros - overlap);
        overlap
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: SampleRate = SampleRate::literal(1000);

    fn at(millis: u64) -> BootTime {
        BootTime::from_nanos(millis * 1_000_000)
    }

    fn span(millis: u64, samples: u64) -> Span {
        Span { time: at(millis), samples }
    }

    fn fill_until(timeline: &mut Timeline, millis: u64) -> Span {
        timeline.fill(timeline.zeros_due(at(millis)))
    }

    fn after_ten_samples() -> Timeline {
        let mut timeline = Timeline::new(RATE, at(0));
        assert_eq!(timeline.admit(span(100, 10)), 0);
        timeline
    }

    #[test]
    fn early_zeros_and_the_rest_add_up_to_exactly_the_gap() {
        let closings: [fn(&mut Timeline) -> Span; 2] =
            [|it| it.close_gap(890), |it| it.close_gap_at(at(1000))];
        for close in closings {
            let mut timeline = after_ten_samples();
            assert_eq!(fill_until(&mut timeline, 410), span(110, 300));
            assert_eq!(fill_until(&mut timeline, 420), span(410, 10));
            assert_eq!(close(&mut timeline), span(420, 580));
            assert_eq!(timeline.admit(span(1000, 10)), 0);
        }
    }

    #[test]
    fn blocks_from_before_a_freeze_are_left_out_once_zeros_have_taken_their_place() {
        let mut timeline = after_ten_samples();
        assert_eq!(fill_until(&mut timeline, 2560), span(110, 2450));
        assert_eq!(timeline.admit(span(110, 10)), 10);
        assert_eq!(timeline.close_gap(2490), span(2560, 50));
        assert_eq!(timeline.admit(span(2610, 10)), 0);
    }

    #[test]
    fn a_gap_at_a_new_rate_counts_the_time_that_was_filled_at_the_old() {
        let mut timeline = Timeline::new(RATE, at(0));
        timeline.fill(1000);
        timeline.set_rate(SampleRate::literal(2000));
        assert_eq!(timeline.close_gap(5000), span(1000, 3000));
    }

    #[test]
    fn whatever_comes_the_output_has_neither_a_hole_nor_an_overlap() {
        let mut random = fastrand::Rng::with_seed(23);
        let (mut timeline, mut stream, mut output) = (Timeline::new(RATE, at(0)), 0, 0);
        for _ in 0..100_000 {
            let length = random.u64(..50);
            let sent = match random.u8(..5) {
                0 => fill_until(&mut timeline, stream + 4 * length),
                1 => {
                    stream += length;
                    timeline.close_gap(length)
                }
                2 => {
                    stream = (stream + length).saturating_sub(10);
                    timeline.close_gap_at(at(stream))
                }
                _ => {
                    let skipped = timeline.admit(span(stream, length));
                    stream += length;
                    span(stream - length + skipped, length - skipped)
                }
            };
            assert!(sent.samples == 0 || sent.time == at(output), "{sent:?} at {output}");
            output += sent.samples;
            assert!(output >= stream);
        }
    }
}
