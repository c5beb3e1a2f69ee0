//! [`DigitalGain`] scales a client's samples so that weak ones survive 8 bits and strong ones do not clip.
//!
//! A channel's noise is often below one step of 8 bits, so the gain begins by putting the signal at
//! -18 dBFS. It falls at once for a block that would clip. It rises only slowly, and not for a while after
//! a strong block, since a decoder of bursts measures each against the noise before it.
//! It begins afresh whenever the client tunes, or changes its receiver's gain.

use std::time::Duration;

use airspyd_model::{Frequency, SampleRate};
use num_complex::Complex32;

use super::session::Block;

const TARGET_RMS: f32 = 0.125;
/// Where the peak of a block that would have clipped is put.
const TARGET_PEAK: f32 = 0.8;
/// A peak above this keeps the gain from rising for [`HOLD`].
const STRONG_PEAK: f32 = 0.4;
const HOLD: Duration = Duration::from_secs(10);
const RISE_DB_PER_SECOND: f32 = 3.0;
/// 90 dB, which is enough for the noise of the narrowest channel.
const MOST_GAIN: f32 = 31_623.0;

#[derive(Default)]
pub struct DigitalGain {
    /// None until there has been a signal at the present tuning.
    gain: Option<f32>,
    tuning: Option<(Option<Frequency>, SampleRate)>,
    hold_left: Duration,
}

impl DigitalGain {
    /// The gain in dB for this block; never below zero.
    pub fn adapt(&mut self, block: &Block<'_>) -> f64 {
        let tuning = (block.centre, block.rate);
        if self.tuning.replace(tuning) != Some(tuning) || block.is_gain_changing {
            (self.gain, self.hold_left) = (None, Duration::ZERO);
        }
        let Level { peak, rms } = Level::of(block.samples);
        if rms > 0.0 {
            let length = block.rate.duration_of(block.samples.len() as u64);
            let fitting = (TARGET_RMS / rms).min(TARGET_PEAK / peak);
            let gain = match self.gain {
                None => fitting,
                Some(gain) if gain * peak >= 1.0 => TARGET_PEAK / peak,
                Some(gain) if self.hold_left.is_zero() => {
                    let rise = 10f32.powf(RISE_DB_PER_SECOND * length.as_secs_f32() / 20.0);
                    fitting.clamp(gain, gain * rise)
                }
                Some(gain) => gain,
            };
            // Noise at the target level has such peaks too, but then there is no need to rise.
            self.hold_left =
                if gain * peak > STRONG_PEAK { HOLD } else { self.hold_left.saturating_sub(length) };
            self.gain = Some(gain.clamp(1.0, MOST_GAIN));
        }
        20.0 * f64::from(self.gain.unwrap_or(1.0)).log10()
    }
}

/// The most gain in dB at which these samples do not clip; never below zero.
pub fn headroom_db(samples: &[Complex32]) -> f64 {
    -20.0 * f64::from(Level::of(samples).peak.clamp(1.0 / MOST_GAIN, 1.0)).log10()
}

struct Level {
    /// Of I and Q apart, since that is what clips.
    peak: f32,
    rms: f32,
}

impl Level {
    fn of(samples: &[Complex32]) -> Self {
        /// Separate sums, so that the compiler may use SIMD.
        const LANES: usize = 16;
        let (mut peaks, mut sums) = ([0.0f32; LANES], [0.0f32; LANES]);
        let mut add = |parts: &[f32]| {
            for ((peak, sum), part) in peaks.iter_mut().zip(&mut sums).zip(parts) {
                *peak = if part.abs() > *peak { part.abs() } else { *peak };
                *sum += part * part;
            }
        };
        let (groups, rest) = bytemuck::cast_slice::<_, f32>(samples).as_chunks::<LANES>();
        groups.iter().for_each(|group| add(group));
        add(rest);
        let power = sums.iter().sum::<f32>() / samples.len().max(1) as f32;
        Self { peak: peaks.into_iter().fold(0.0, f32::max), rms: power.sqrt() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The level in dBFS at which the last of so many seconds of a steady input comes out.
    fn output(gain: &mut DigitalGain, hertz: u64, dbfs: f32, seconds: usize) -> f32 {
        let samples = [Complex32::from(10f32.powf(dbfs / 20.0)); 100];
        let block = Block {
            samples: &samples,
            is_silence: false,
            is_gain_changing: false,
            rate: SampleRate::literal(1000),
            centre: Some(Frequency::from_hz(hertz)),
        };
        (dbfs + (0..10 * seconds).map(|_| gain.adapt(&block)).fold(0.0, |_, last| last) as f32).round()
    }

    #[test]
    fn noise_is_raised_a_burst_fits_and_the_gain_holds_between_bursts() {
        let gain = &mut DigitalGain::default();
        assert_eq!(output(gain, 1, -90.0, 1), -18.0);
        assert_eq!(output(gain, 1, -36.0, 1), -2.0);
        assert_eq!(output(gain, 1, -90.0, 9), -56.0);
        assert_eq!(output(gain, 1, -90.0, 20), -18.0);
    }

    #[test]
    fn an_outage_leaves_the_gain_alone_and_a_retune_starts_it_afresh() {
        let gain = &mut DigitalGain::default();
        output(gain, 1, -40.0, 1);
        output(gain, 1, f32::NEG_INFINITY, 60);
        assert_eq!(output(gain, 1, -30.0, 1), -8.0);
        assert_eq!(output(gain, 2, -80.0, 1), -18.0);
    }
}
