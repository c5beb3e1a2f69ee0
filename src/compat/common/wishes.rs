//! What a program has asked for, and the stream that would give it that. No I/O.

use std::{collections::VecDeque, time::Duration};

use airspyd::{BootTime, Format, Frequency, SampleRate, Serial, StreamRequest, Value};

use crate::Layout;

/// For so long after a retune, samples from the old centre are still on their way.
const RETUNE_LAG: Duration = Duration::from_secs(1);
const RETUNES_REMEMBERED: usize = 64;

/// A part of the spectrum: what a program wants, or what a receiver is tuned to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    pub centre: Frequency,
    /// The IQ rate.
    pub rate: SampleRate,
}

impl Window {
    /// How to get this window from a receiver that is tuned to `band`. ADC codes cannot be cut.
    pub fn request(
        self,
        device: Serial,
        format: Format,
        band: Self,
        controls: bool,
    ) -> Option<StreamRequest> {
        let whole = StreamRequest::new().device(device.unambiguous()).format(format);
        match format {
            _ if self == band => Some(whole),
            Format::Raw => None,
            // This one follows the receiver's centre, so that retuning does not interrupt it.
            _ if controls && self.centre == band.centre => Some(whole.rate(self.rate)),
            _ => Some(whole.rate(self.rate).channel(self.centre)),
        }
    }
}

/// Counts a program's calls, to tell which the daemon has yet to hear of.
pub type Revision = u64;

#[derive(Clone)]
pub struct Wishes {
    pub layout: Layout,
    pub rate: SampleRate,
    /// `None` until the program tunes or starts, when it is wherever the receiver is.
    pub centre: Option<Frequency>,
    /// The present run of the stream, from a start to a stop.
    pub run: Option<Revision>,
    pub revision: Revision,
    /// When the centre or the rate was last set.
    pub tuned_at: Revision,
    /// In the order in which they were asked for, which matters among the gains.
    settings: Vec<(Revision, &'static str, Value)>,
    /// Recent centres, and when each was left.
    left: VecDeque<(Frequency, BootTime)>,
}

impl Wishes {
    pub fn new(layout: Layout, rate: SampleRate) -> Self {
        let (centre, run, settings, left) = Default::default();
        Self { layout, rate, centre, run, revision: 1, tuned_at: 1, settings, left }
    }

    pub fn tune(&mut self, centre: Frequency, now: BootTime) {
        self.left.truncate(RETUNES_REMEMBERED);
        if let Some(old) = self.centre.replace(centre) {
            self.left.push_front((old, now));
        }
        self.tuned_at = self.revision;
    }

    pub fn set_rate(&mut self, rate: SampleRate) {
        (self.rate, self.tuned_at) = (rate, self.revision);
    }

    pub fn set(&mut self, key: &'static str, value: Value, replacing: &[&str]) {
        self.settings.retain(|&(_, old, _)| old != key && !replacing.contains(&old));
        self.settings.push((self.revision, key, value));
    }

    pub fn settings_since(&self, known: Revision) -> impl Iterator<Item = (&'static str, Value)> {
        let news = self.settings.iter().filter(move |(revision, ..)| *revision > known);
        news.map(|(_, key, value)| (*key, value.clone()))
    }

    /// Whether the program had only just tuned away from `centre` when a sample was taken there.
    pub fn had_just_left(&self, centre: Frequency, taken: BootTime) -> bool {
        self.left.iter().any(|&(old, left)| old == centre && taken.since(left) < RETUNE_LAG)
    }

    /// Samples a second as the stream counts them.
    pub fn stream_rate(&self) -> SampleRate {
        let factor = if self.layout.format == Format::Raw { 2 } else { 1 };
        SampleRate::new(self.rate.get().saturating_mul(factor)).unwrap_or(self.rate)
    }
}
