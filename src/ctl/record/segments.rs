//! Decides where a recording needs a new capture segment, and what that says.

use std::{
    mem,
    time::{Duration, SystemTime},
};

use serde_json::{Value as Json, json};

use super::origin::Origin;
use crate::{
    client::Block,
    iqfile::sigmf::Capture,
    model::{Frequency, Gap, SampleRate},
};

/// How far the time that a reader works out for a sample may stray from its time stamp, as the
/// receiver's crystal drifts or the system's clock is set.
const MOST_DRIFT: Duration = Duration::from_millis(50);

/// Where samples lie in frequency and in time.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub frequency: Frequency,
    pub rate: SampleRate,
    pub utc: SystemTime,
}

impl Place {
    pub fn of(block: &Block<'_>) -> Self {
        Self { frequency: block.frequency(), rate: block.sample_rate(), utc: block.utc() }
    }

    fn after(self, samples: u64) -> Self {
        Self { utc: self.utc + self.rate.duration_of(samples), ..self }
    }

    fn is_near(self, other: Self) -> bool {
        let drift = self.utc.duration_since(other.utc).unwrap_or_else(|earlier| earlier.duration());
        (self.frequency, self.rate) == (other.frequency, other.rate) && drift <= MOST_DRIFT
    }
}

#[derive(Default)]
pub struct Segmenter {
    /// The start of the latest segment of real samples, and its length.
    present: Option<(Place, u64)>,
    origin: Option<Origin>,
    origin_changed: bool,
    /// Those since the last real sample.
    gaps: Vec<Gap>,
    filling: bool,
    /// Counts the samples of the present file, and those lost among them.
    index: u64,
}

impl Segmenter {
    pub fn origin(&self) -> Option<&Origin> {
        self.origin.as_ref()
    }

    pub fn set_origin(&mut self, origin: Origin) {
        self.origin_changed |= self.origin.as_ref() != Some(&origin);
        self.origin = Some(origin);
    }

    /// What follows goes into a new file.
    pub fn begin_file(&mut self) {
        (self.index, self.filling) = (0, false);
    }

    pub fn gap(&mut self, gap: Gap) {
        self.gaps.push(gap);
    }

    /// The segment that this silence begins, if it does.
    pub fn silence(&mut self, samples: u64) -> Option<Capture> {
        let capture = (!mem::replace(&mut self.filling, true)).then(|| {
            let mut capture = self.capture(self.present.map(|(start, length)| start.after(length)));
            capture.other.insert("airspyd:silence".to_owned(), true.into());
            capture
        });
        self.index += samples;
        capture
    }

    /// The segment that these samples begin, if they do.
    pub fn samples(&mut self, place: Place, samples: u64) -> Option<Capture> {
        let unbroken = self.gaps.is_empty() && !self.origin_changed;
        if let Some((start, length)) = &mut self.present
            && unbroken
            && start.after(*length).is_near(place)
        {
            *length += samples;
            self.index += samples;
            return None;
        }
        if !self.filling && self.index > 0 {
            self.index += self.gaps.iter().map(|gap| gap.samples).sum::<u64>();
        }
        let mut capture = self.capture(Some(place));
        if !self.gaps.is_empty() {
            capture.other.insert("airspyd:gaps".to_owned(), self.gaps.drain(..).map(gap_json).collect());
        }
        if let Some(Origin { serial, bandwidth, settings, .. }) = &self.origin {
            capture.other.extend([
                ("airspyd:serial".to_owned(), json!(serial)),
                ("airspyd:bandwidth".to_owned(), json!(bandwidth)),
                ("airspyd:settings".to_owned(), json!(settings)),
            ]);
        }
        (self.present, self.origin_changed, self.filling) = (Some((place, samples)), false, false);
        self.index += samples;
        Some(capture)
    }

    fn capture(&self, place: Option<Place>) -> Capture {
        let mut capture =
            Capture { frequency: place.map(|place| place.frequency.hz() as f64), ..Capture::default() };
        capture.other.insert("core:global_index".to_owned(), self.index.into());
        if let Some(Ok(time)) = place.map(|place| jiff::Timestamp::try_from(place.utc)) {
            capture.other.insert("core:datetime".to_owned(), format!("{time:.6}").into());
        }
        capture
    }
}

fn gap_json(Gap { cause, samples, exact }: Gap) -> Json {
    json!({ "cause": cause.name(), "samples": samples, "exact": exact })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::GapCause;

    const UNPLUG: Gap = Gap { cause: GapCause::Unplug, samples: 500, exact: false };

    /// At one sample a millisecond.
    fn at(millis: u64) -> Place {
        let utc = SystemTime::UNIX_EPOCH + Duration::from_millis(millis);
        Place { frequency: Frequency::from_hz(100_000_000), rate: SampleRate::literal(1000), utc }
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
                let silence = segmenter.silence(200).unwrap();
                assert_eq!(silence.other["core:datetime"], "1970-01-01T00:00:00.100000Z");
                assert!(segmenter.silence(300).is_none());
            }
            assert_eq!(segmenter.samples(at(600), 100).unwrap().other["core:global_index"], 600);
        }
    }

    #[test]
    fn a_new_file_counts_from_zero_and_says_what_came_before_it() {
        let mut segmenter = started();
        segmenter.gap(UNPLUG);
        segmenter.begin_file();
        let capture = segmenter.samples(at(600), 100).unwrap();
        assert_eq!(capture.other["core:global_index"], 0);
        assert_eq!(capture.other["airspyd:gaps"][0]["cause"], "unplug");
    }
}
