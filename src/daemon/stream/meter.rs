//! The [`Meter`] holds the figures that the DSP thread keeps on a receiver.

use std::time::Duration;

use airspyd_dsp::Levels;
use airspyd_model::{BootTime, Statistics};

const LEVEL_WINDOW: Duration = Duration::from_millis(250);

#[derive(Clone, Default)]
pub struct Meter {
    pub measured_rate: Option<f64>,
    pub shortfall: f64,
    samples: u64,
    clipped: u64,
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

    /// Forgets the figures that hold only while samples flow.
    pub fn stop(&mut self) {
        (self.measured_rate, self.shortfall, self.window, self.window_end, self.shown) = Default::default();
    }

    pub fn statistics(&self) -> Statistics {
        let mut statistics = Statistics::default();
        (statistics.measured_rate, statistics.shortfall) = (self.measured_rate, self.shortfall);
        (statistics.samples, statistics.clipped_samples) = (self.samples, self.clipped);
        if let Some(levels) = self.shown.filter(|levels| levels.samples > 0) {
            statistics.level_dbfs = Some(10.0 * (levels.power / levels.samples as f64).max(1e-20).log10());
            statistics.clipping = levels.clipped as f64 / levels.samples as f64;
        }
        statistics
    }
}
