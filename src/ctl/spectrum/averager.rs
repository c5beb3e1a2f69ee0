//! Cuts a stream into averages of equal length.

use std::time::{Duration, SystemTime};

use airspyd_client::Block;
use airspyd_dsp::Spectrum;
use airspyd_model::{BootTime, Frequency, SampleRate};
use anyhow::ensure;

use super::{scale::round_step, trace::Trace};

const FEWEST_BINS: u64 = 8;
pub const MOST_BINS: u64 = 1 << 22;

/// What the user chose.
#[derive(Clone, Copy)]
pub struct AverageSpec {
    pub bin_width: Option<Frequency>,
    pub span: Option<Frequency>,
    pub time: Duration,
}

impl AverageSpec {
    /// The size of the transform.
    pub fn bins(self, rate: SampleRate) -> anyhow::Result<usize> {
        let hertz = u64::from(rate.get());
        let shown = self.span.map_or(hertz, |span| span.hz().min(hertz));
        let by_default = (round_step(shown as f64 / 2400.0) as u64).max(hertz.div_ceil(MOST_BINS));
        let width = self.bin_width.map_or(by_default, Frequency::hz);
        let [narrowest, widest] = [hertz.div_ceil(MOST_BINS), hertz / FEWEST_BINS].map(Frequency::from_hz);
        let chosen = Frequency::from_hz(width);
        ensure!(chosen <= widest, "bins of {chosen} are too wide for {rate}; use up to {widest}");
        ensure!(
            chosen >= narrowest,
            "bins of {chosen} are too many at {rate}; use {narrowest} or more, or look closer with --channel"
        );
        Ok(((hertz + width / 2) / width) as usize)
    }
}

/// A finished average.
pub struct Average {
    pub trace: Trace,
    /// The time of its first sample, by both clocks.
    pub began: BootTime,
    pub utc: SystemTime,
    /// The time that its samples add up to; for a sweep, all the time that it took.
    pub length: Duration,
    /// How many transforms it is the mean of.
    pub transforms: u64,
}

/// Averages one tuning of a stream.
pub struct Averager {
    centre: Frequency,
    rate: SampleRate,
    span: Option<Frequency>,
    spectrum: Spectrum,
    wanted: u64,
    taken: u64,
    began: BootTime,
    began_utc: SystemTime,
}

impl Averager {
    /// For blocks that are tuned like this one.
    pub fn new(bins: usize, span: Option<Frequency>, time: Duration, block: &Block<'_>) -> Self {
        let (centre, rate) = (block.frequency(), block.sample_rate());
        Self {
            centre,
            rate,
            span,
            spectrum: Spectrum::new(bins),
            wanted: rate.samples_in(time).max(bins as u64),
            taken: 0,
            began: block.time(),
            began_utc: block.utc(),
        }
    }

    pub fn suits(&self, block: &Block<'_>) -> bool {
        (self.centre, self.rate) == (block.frequency(), block.sample_rate())
    }

    /// The share of the present average that is done.
    pub fn progress(&self) -> f64 {
        self.taken as f64 / self.wanted as f64
    }

    /// The average goes on after a gap, with what it has.
    pub fn interrupt(&mut self) {
        self.spectrum.interrupt();
    }

    /// The averages that this block finishes. Samples that may predate a retune are left out.
    pub fn push(&mut self, block: &Block<'_>) -> Vec<Average> {
        let (samples, mut finished) = (block.cf32().unwrap_or_default(), Vec::new());
        let mut done = block.unsettled_samples();
        while done < samples.len() {
            if self.taken == 0 {
                let into_block = self.rate.duration_of(done as u64);
                (self.began, self.began_utc) = (block.time() + into_block, block.utc() + into_block);
            }
            let count = (self.wanted - self.taken).min((samples.len() - done) as u64);
            self.spectrum.process(&samples[done..][..count as usize]);
            done += count as usize;
            self.taken += count;
            if self.taken == self.wanted {
                finished.extend(self.finish());
            }
        }
        finished
    }

    /// Ends the present average. There is none if no whole transform fitted between its gaps.
    pub fn finish(&mut self) -> Option<Average> {
        let (length, transforms) = (self.rate.duration_of(self.taken), self.spectrum.stretches());
        let trace = Trace::new(self.centre, self.rate, self.span, self.spectrum.powers());
        self.spectrum.clear();
        self.taken = 0;
        (transforms > 0).then_some(Average {
            trace,
            began: self.began,
            utc: self.began_utc,
            length,
            transforms,
        })
    }
}
