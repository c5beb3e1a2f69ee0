//! The figures that the DSP thread keeps on a receiver.

use std::time::Duration;

use crate::{
    dsp::Levels,
    model::{BootTime, GapCause, Statistics},
};

const LEVEL_WINDOW: Duration = Duration::from_millis(250);

#[derive(Clone, Default)]
pub struct Meter {
    pub measured_rate: Option<f64>,
    pub shortfall: f64,
    /// When the last block ended, by which the next gap is estimated.
    pub last_end: BootTime,
    samples: u64,
    lost: u64,
    clipped: u64,
    gaps: [u64; GapCause::KNOWN.len()],
    window: Levels,
    window_end: BootTime,
    shown: Option<Levels>,
}

impl Meter {
    pub fn count_block(&mut self, now: BootTime, samples: u64, levels: Levels) {
        self.samples += samples;
        self.clipped += levels.clipped;
        self.window += levels;
        if now >= self.window_end {
            self.shown = Some(std::mem::take(&mut self.window));
            self.window_end = now + LEVEL_WINDOW;
        }
    }

    pub fn count_gap(&mut self, cause: GapCause, samples: u64) {
        self.lost += samples;
        self.gaps
            .iter_mut()
            .zip(GapCause::KNOWN)
            .for_each(|(count, known)| *count += u64::from(known == cause));
    }

    /// Forgets the figures that hold only while samples flow.
    pub fn stop(&mut self) {
        (self.measured_rate, self.shortfall, self.window, self.window_end, self.shown) = Default::default();
    }

    pub fn statistics(&self) -> Statistics {
        let shown = self.shown.filter(|levels| levels.samples > 0);
        // The daemon never learns of a slow reader, and the others are one channel's own.
        let of_receiver = |cause| {
            !matches!(
                cause,
                GapCause::SlowReader | GapCause::OutOfBand | GapCause::Failover | GapCause::Retune
            )
        };
        Statistics {
            measured_rate: self.measured_rate,
            shortfall: self.shortfall,
            level_dbfs: shown.map(|levels| 10.0 * (levels.power / levels.samples as f64).max(1e-20).log10()),
            clipping: shown.map_or(0.0, |levels| levels.clipped as f64 / levels.samples as f64),
            clipped_samples: self.clipped,
            samples: self.samples,
            lost_samples: self.lost,
            gaps: GapCause::KNOWN
                .into_iter()
                .zip(self.gaps)
                .filter(|&(cause, _)| of_receiver(cause))
                .collect(),
            replugs: 0,
        }
    }
}
