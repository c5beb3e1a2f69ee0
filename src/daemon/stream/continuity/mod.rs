//! Decides whether one block follows on from another. Nothing here has a clock, a device or a thread.
//!
//! Each receiver and each channel has a [`Continuity`]. It is told of every loss, judges every block,
//! and is the only source of a [`Gap`]. Two kinds of loss have to be found first: a [`Retune`] says
//! which samples may be from another frequency, and a [`silence::SilenceJudge`] says what a late
//! transfer cost. [`GapCounts`] holds the totals that statistics, the journal and `doctor` show.

mod retune;
pub mod silence;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

pub use retune::{Arrival, Retune};

use airspyd_model::{BootTime, Gap, GapCause, SampleRate};
use airspyd_ring::Stamp;

/// Whose blocks are judged.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Scope {
    #[default]
    Receiver,
    /// A channel's own gaps are counted, but not those that it inherits from its receiver.
    Channel,
}

#[derive(Clone, Copy)]
struct BlockEnd {
    time: BootTime,
    epoch: u64,
    rate: SampleRate,
}

#[derive(Clone, Copy)]
struct Loss {
    cause: GapCause,
    /// The number of lost samples, or `None` if it has to be estimated from the time stamps.
    samples: Option<u64>,
}

#[derive(Default)]
pub struct Continuity {
    scope: Scope,
    last: Option<BlockEnd>,
    /// What has been lost since the last block.
    loss: Option<Loss>,
}

impl Continuity {
    pub fn new(scope: Scope) -> Self {
        Self { scope, last: None, loss: None }
    }

    /// Notes that samples are missing before the next block. However often it is called, there is one gap.
    pub fn lose(&mut self, cause: GapCause) {
        self.note(Loss { cause, samples: None });
    }

    /// Notes that a known number of samples is missing before the next block.
    pub fn lose_exactly(&mut self, cause: GapCause, samples: u64) {
        self.note(Loss { cause, samples: Some(samples) });
    }

    /// Sets the cause of the gap before a new epoch. It replaces the cause for an earlier epoch in which no
    /// block came.
    pub fn set_restart_cause(&mut self, cause: GapCause) {
        self.loss = Some(Loss { cause, samples: None });
    }

    /// Notes that a channel is losing samples to overload. An overload may last, so its gap is counted as it begins.
    pub fn overload(&mut self, counts: &GapCounts) {
        let earlier = self.cause();
        self.lose(GapCause::Overload);
        if self.cause() != earlier {
            counts.count(GapCause::Overload);
        }
    }

    /// Forgets the last block, so that the next has no gap before it. Call it when no reader of that block is left.
    pub fn forget(&mut self) {
        *self = Self::new(self.scope);
    }

    /// The time just after the last block.
    pub fn end_time(&self) -> Option<BootTime> {
        self.last.map(|last| last.time)
    }

    /// Takes the next block, and returns and counts the gap before it. The first block has none.
    pub fn judge(&mut self, stamp: &Stamp, samples: u64, counts: &GapCounts) -> Option<Gap> {
        let Stamp { time, epoch, rate, .. } = *stamp;
        let loss = self.loss.take();
        let last = self.last.replace(BlockEnd { time: time + rate.duration_of(samples), epoch, rate })?;
        let rate_change = (rate != last.rate).then_some(GapCause::RateChange);
        let restart = rate_change.or((epoch != last.epoch).then_some(GapCause::Restart));
        let cause = loss.map(|loss| loss.cause).or(restart)?;
        let counted = loss.and_then(|loss| loss.samples).filter(|_| restart.is_none());
        let samples = counted.unwrap_or_else(|| rate.samples_in(time.since(last.time)));
        match (self.scope, cause) {
            (Scope::Receiver, _) => {
                counts.count(cause);
                counts.own.add(samples);
                counts.lost_nanoseconds.fetch_add(rate.duration_of(samples).as_nanos() as u64, Relaxed);
            }
            (Scope::Channel, GapCause::Failover | GapCause::Retune) => counts.count(cause),
            (Scope::Channel, _) => {}
        }
        Some(Gap::new(cause, samples, counted.is_some()))
    }

    fn cause(&self) -> Option<GapCause> {
        self.loss.map(|loss| loss.cause)
    }

    fn note(&mut self, new: Loss) {
        self.loss = Some(match self.loss {
            None => new,
            Some(first) => Loss {
                cause: prevailing(first.cause, new.cause),
                samples: first.samples.zip(new.samples).map(|(first, new)| first + new),
            },
        });
    }
}

/// The cause under which a gap with two causes is reported. It is the first, with two exceptions: a reader
/// must always learn of a failover, and a retune is too brief to explain any other loss.
pub fn prevailing(first: GapCause, second: GapCause) -> GapCause {
    if first == GapCause::Retune || second == GapCause::Failover { second } else { first }
}

/// The gaps in one ring, and the samples that are missing in them.
#[derive(Default)]
pub struct LossCounter {
    gaps: AtomicU64,
    samples: AtomicU64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Losses {
    pub gaps: u64,
    pub samples: u64,
}

impl LossCounter {
    pub fn add(&self, samples: u64) {
        self.gaps.fetch_add(1, Relaxed);
        self.samples.fetch_add(samples, Relaxed);
    }

    pub fn get(&self) -> Losses {
        Losses { gaps: self.gaps.load(Relaxed), samples: self.samples.load(Relaxed) }
    }
}

/// The gaps of one receiver and of its channels, counted by whichever thread finds them.
#[derive(Default)]
pub struct GapCounts {
    by_cause: [AtomicU64; GapCause::KNOWN.len()],
    /// The receiver's own gaps, in IQ samples.
    pub own: Arc<LossCounter>,
    lost_nanoseconds: AtomicU64,
}

impl GapCounts {
    /// The counts, without the causes that are no fault of the daemon's or the receiver's.
    pub fn by_cause(&self) -> BTreeMap<GapCause, u64> {
        let counts = GapCause::KNOWN.into_iter().zip(self.by_cause.iter().map(|count| count.load(Relaxed)));
        counts.filter(|(cause, _)| !matches!(cause, GapCause::SlowReader | GapCause::OutOfBand)).collect()
    }

    /// The IQ samples that are missing in the receiver's own gaps.
    pub fn lost_samples(&self) -> u64 {
        self.own.get().samples
    }

    /// How long the receiver's own gaps lasted. The samples do not tell, since the rate may have changed.
    pub fn lost_time(&self) -> std::time::Duration {
        std::time::Duration::from_nanos(self.lost_nanoseconds.load(Relaxed))
    }

    fn count(&self, cause: GapCause) {
        if let Some(index) = GapCause::KNOWN.iter().position(|&known| known == cause) {
            self.by_cause[index].fetch_add(1, Relaxed);
        }
    }
}
