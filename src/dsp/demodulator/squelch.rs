//! Mutes the audio while the channel's power is below a threshold.

use std::time::Duration;

use airspyd_model::SampleRate;

use super::filters::OnePole;

const POWER_TIME_CONSTANT: Duration = Duration::from_millis(5);
/// It closes at half the power at which it opens, so that a signal at the threshold does not chatter.
const HYSTERESIS: f32 = 0.5;
/// The audio fades in and out over this time, which spares a click.
const FADE: Duration = Duration::from_millis(5);

pub struct Squelch {
    power: OnePole,
    /// Zero keeps it open.
    opens_at: f32,
    hang_samples: u64,
    /// How many more samples it stays open for if the signal goes now. Zero while closed.
    open_for: u64,
    gain: f32,
    fade_step: f32,
}

impl Squelch {
    /// It stays open for `hang` after the signal has gone.
    pub fn new(rate: SampleRate, threshold_dbfs: Option<f64>, hang: Duration) -> Self {
        Self {
            power: OnePole::new(rate, POWER_TIME_CONSTANT),
            opens_at: threshold_dbfs.map_or(0.0, |dbfs| 10f64.powf(dbfs / 10.0) as f32),
            hang_samples: rate.samples_in(hang).max(1),
            open_for: 0,
            gain: 0.0,
            fade_step: 1.0 / rate.samples_in(FADE) as f32,
        }
    }

    /// The gain, from 0 to 1, for the audio that belongs to a sample of this power.
    pub fn gain_for(&mut self, power: f32) -> f32 {
        let threshold = if self.is_open() { HYSTERESIS * self.opens_at } else { self.opens_at };
        self.open_for = if self.power.next(power) >= threshold {
            self.hang_samples
        } else {
            self.open_for.saturating_sub(1)
        };
        self.gain =
            (self.gain + if self.is_open() { self.fade_step } else { -self.fade_step }).clamp(0.0, 1.0);
        self.gain
    }

    pub fn is_open(&self) -> bool {
        self.open_for > 0
    }

    pub fn level_dbfs(&self) -> f32 {
        10.0 * self.power.value.max(1e-20).log10()
    }
}
