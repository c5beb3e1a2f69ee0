//! A [`Retune`] says which samples may still be from the receiver's previous frequency.
//!
//! A transfer that had completed before the request was sent is wholly from the old frequency. A sample whose
//! time stamp is [`SETTLING`] after the answer is from the new one. The samples between are *unsettled*:
//! those in completed transfers not yet read, in the one being filled, and in the receiver's own buffer.

use std::time::Duration;

use airspyd_model::{BootTime, Frequency, SampleRate};

/// Time stamps are late by what the receiver buffers, which in an R2 or Mini is up to 3.3 ms. The rest of
/// this time is a margin for what no receiver reports: the tuner's time to lock, and the size of an HF+'s
/// buffer.
const SETTLING: Duration = Duration::from_millis(12);

/// A retune that has not yet passed through the stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Retune {
    /// The new centre frequency.
    pub centre: Frequency,
    requested: BootTime,
    answered: Option<BootTime>,
}

/// A transfer's samples, and when they came.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// The time stamp of the first sample.
    pub first: BootTime,
    /// By how much `first` may be too late.
    pub uncertainty: Duration,
    pub completed: BootTime,
    pub samples: u64,
    pub rate: SampleRate,
}

impl Retune {
    /// Begins a retune whose request is about to be sent. An unfinished one that it `overtakes` is merged into it.
    pub fn begin(overtakes: Option<Self>, centre: Frequency, now: BootTime) -> Self {
        Self { centre, requested: overtakes.map_or(now, |earlier| earlier.requested), answered: None }
    }

    /// Notes that the receiver has answered the request.
    pub fn answered(self, now: BootTime) -> Self {
        Self { answered: Some(now), ..self }
    }

    /// How many of a transfer's first samples may be from the old frequency. `None` if all surely are.
    pub fn unsettled(&self, arrival: Arrival) -> Option<u64> {
        let Arrival { first, uncertainty, completed, samples, rate } = arrival;
        let before_settling =
            |answered: BootTime| rate.samples_in((answered + SETTLING + uncertainty).since(first));
        (completed >= self.requested).then(|| self.answered.map_or(samples, before_settling).min(samples))
    }
}
