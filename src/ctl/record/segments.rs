//! Decides where a recording needs a new capture segment, and what that says.

use std::{mem, time::Duration};

use airspyd_iqfile::CaptureEntry;
use airspyd_model::Gap;
use serde_json::{Value as Json, json};

use super::origin::Origin;
use crate::capture::Position;

/// How far the time that a reader works out for a sample may stray from its time stamp, as the
/// receiver's crystal drifts or the system's clock is set.
const MOST_DRIFT: Duration = Duration::from_millis(50);

/// What the latest segment of the present file holds.
#[derive(Clone, Copy)]
enum Segment {
    Samples { start: Position, length: u64 },
    Silence,
}

#[derive(Default)]
pub struct Segmenter {
    /// `None` at the start of a file.
    current: Option<Segment>,
    origin: Option<Origin>,
    origin_changed: bool,
    /// The gaps since the last real sample.
    gaps: Vec<Gap>,
    /// Whether silence was written since the last real sample.
    is_filled: bool,
    /// Counts the samples since the rate last changed, and those lost among them.
    global_index: u64,
}

impl Segmenter {
    pub fn origin(&self) -> Option<&Origin> {
        self.origin.as_ref()
    }

    pub fn set_origin(&mut self, origin: Origin) {
        self.origin_changed |= self.origin.as_ref() != Some(&origin);
        self.origin = Some(origin);
    }

    /// What follows goes into a new file, which continues the count of samples.
    pub fn split_file(&mut self) {
        self.current = None;
    }

    /// What follows goes into a new file, which counts from zero.
    pub fn begin_new_rate(&mut self) {
        (self.current, self.global_index) = (None, 0);
    }

    pub fn gap(&mut self, gap: Gap) {
        self.gaps.push(gap);
    }

    /// The segment that this silence begins, if it does.
    pub fn silence(&mut self, position: Position, samples: u64) -> Option<CaptureEntry> {
        let begins = !matches!(self.current.replace(Segment::Silence), Some(Segment::Silence));
        let entry = begins.then(|| {
            let mut entry = self.entry(position);
            entry.other.insert("airspyd:silence".to_owned(), true.into());
            entry
        });
        self.is_filled = true;
        self.global_index += samples;
        entry
    }

    /// The segment that these samples begin, if they do.
    pub fn samples(&mut self, position: Position, samples: u64) -> Option<CaptureEntry> {
        let unbroken = self.gaps.is_empty() && !self.origin_changed;
        if let Some(Segment::Samples { start, length }) = &mut self.current
            && unbroken
            && is_near(start.after(*length), position)
        {
            *length += samples;
            self.global_index += samples;
            return None;
        }
        if !mem::take(&mut self.is_filled) && self.global_index > 0 {
            self.global_index += self.gaps.iter().map(|gap| gap.samples).sum::<u64>();
        }
        let mut entry = self.entry(position);
        if !self.gaps.is_empty() {
            entry.other.insert("airspyd:gaps".to_owned(), self.gaps.drain(..).map(gap_json).collect());
        }
        if let Some(Origin { serial, bandwidth, settings, .. }) = &self.origin {
            entry.other.extend([
                ("airspyd:serial".to_owned(), json!(serial)),
                ("airspyd:bandwidth".to_owned(), json!(bandwidth)),
                ("airspyd:settings".to_owned(), json!(settings)),
            ]);
        }
        self.current = Some(Segment::Samples { start: position, length: samples });
        self.origin_changed = false;
        self.global_index += samples;
        Some(entry)
    }

    fn entry(&self, position: Position) -> CaptureEntry {
        let mut entry =
            CaptureEntry { frequency: Some(position.frequency.hz() as f64), ..CaptureEntry::default() };
        entry.other.insert("core:global_index".to_owned(), self.global_index.into());
        if let Ok(time) = jiff::Timestamp::try_from(position.utc) {
            entry.other.insert("core:datetime".to_owned(), format!("{time:.6}").into());
        }
        entry
    }
}

fn is_near(expected: Position, actual: Position) -> bool {
    let drift = expected.utc.duration_since(actual.utc).unwrap_or_else(|earlier| earlier.duration());
    (expected.frequency, expected.rate) == (actual.frequency, actual.rate) && drift <= MOST_DRIFT
}

fn gap_json(Gap { cause, samples, exact, .. }: Gap) -> Json {
    json!({ "cause": cause.name(), "samples": samples, "exact": exact })
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use airspyd_model::{Frequency, GapCause, SampleRate};

    use super::*;

    const UNPLUG: Gap = Gap::new(GapCause::Unplug, 500, false);

    /// At one sample a millisecond.
    fn at(millis: u64) -> Position {
        let utc = SystemTime::UNIX_EPOCH + Duration::from_millis(millis);
        Position { frequency: Frequency::from_hz(100_000_000), rate: SampleRate::literal(1000), utc }
    }

    fn started() -> Segmenter {
        let mut segmenter = Segmenter::default();
        assert!(segmenter.samples(at(0), 100).is_some());
        segmenter
    }

    #[test]
    fn jitter_begins_no_segment_but_a_clock_that_is_set_does() {
        let mut segmenter = started();
        assert!(segmenter.samples(at(140), 100).is_none());
        assert!(segmenter.samples(at(160), 100).is_none());
        let capture = segmenter.samples(at(60_000), 100).unwrap();
        assert_eq!(capture.other["core:datetime"], "1970-01-01T00:01:00.000000Z");
        assert_eq!(capture.other["core:global_index"], 300);
    }

    #[test]
    fn the_index_skips_a_gap_once_whether_or_not_it_is_filled() {
        for fill in [false, true] {
            let mut segmenter = started();
            segmenter.gap(UNPLUG);
            if fill {
                let silence = segmenter.silence(at(100), 200).unwrap();
                assert_eq!(silence.other["core:datetime"], "1970-01-01T00:00:00.100000Z");
                assert!(segmenter.silence(at(300), 300).is_none());
            }
            assert_eq!(segmenter.samples(at(600), 100).unwrap().other["core:global_index"], 600);
        }
    }

    #[test]
    fn a_split_file_begins_with_a_segment_and_counts_on_even_within_silence() {
        let mut segmenter = started();
        segmenter.split_file();
        assert_eq!(segmenter.samples(at(100), 100).unwrap().other["core:global_index"], 100);
        segmenter.silence(at(200), 500);
        segmenter.split_file();
        segmenter.gap(UNPLUG);
        assert_eq!(segmenter.samples(at(700), 100).unwrap().other["core:global_index"], 700);
    }

    #[test]
    fn a_new_file_counts_from_zero_and_says_what_came_before_it() {
        let mut segmenter = started();
        segmenter.gap(UNPLUG);
        segmenter.begin_new_rate();
        let capture = segmenter.samples(at(600), 100).unwrap();
        assert_eq!(capture.other["core:global_index"], 0);
        assert_eq!(capture.other["airspyd:gaps"][0]["cause"], "unplug");
    }
}
