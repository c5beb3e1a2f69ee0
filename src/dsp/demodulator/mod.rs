//! Turns a channel into audio.
//!
//! ```text
//! IQ ─▶ detector ─▶ DC blocker ─▶ de-emphasis ─▶ squelch ─▶ low-pass and resampler ─▶ audio
//! ```
//!
//! A [`DemodulatorSpec`] says which [`Modulation`] to receive, and which channel that needs. The
//! [`Demodulator`] built from it runs the stages, each of which is a small block of its own.

mod detectors;
mod filters;
mod resampler;
mod squelch;
#[cfg(test)]
mod tests;

use std::{ops::RangeInclusive, time::Duration};

use airspyd_model::{Frequency, SampleRate};
use num_complex::Complex32;

use self::{
    detectors::{AmDetector, FmDetector, PeakAgc, ProductDetector},
    filters::OnePole,
    resampler::Resampler,
    squelch::Squelch,
};

/// The audio level of an FM signal at full deviation, and of an AM signal at full modulation.
const FULL_MODULATION: f32 = 0.8;
const BROADCAST_DEVIATION_HZ: f64 = 75_000.0;
/// Broadcast audio ends at 15 kHz, and the stereo pilot is at 19 kHz.
const BROADCAST_AUDIO_HZ: f64 = 15_000.0;
/// Where a sideband begins, from the carrier.
const SIDEBAND_EDGE_HZ: i64 = 200;
/// The audio frequency at which a Morse carrier is heard.
const CW_PITCH_HZ: i64 = 700;
/// Low enough to pass the long runs of a pager's or a packet modem's data.
const DC_TIME_CONSTANT: Duration = Duration::from_millis(50);

/// A kind of signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Modulation {
    /// Narrow FM.
    Nfm,
    /// Broadcast FM, in mono.
    Wfm,
    Am,
    Usb,
    Lsb,
    Cw,
}

impl Modulation {
    /// The usual width of such a signal.
    pub fn default_bandwidth(self) -> Frequency {
        Frequency::from_hz(match self {
            Self::Nfm => 12_500,
            Self::Wfm => 200_000,
            Self::Am => 10_000,
            Self::Usb | Self::Lsb => 2_800,
            Self::Cw => 500,
        })
    }

    /// The widths that can be demodulated.
    pub fn bandwidths(self) -> RangeInclusive<Frequency> {
        let [least, most] = match self {
            Self::Nfm => [2_000, 60_000],
            Self::Wfm => [100_000, 300_000],
            Self::Am => [1_000, 30_000],
            Self::Usb | Self::Lsb => [500, 10_000],
            Self::Cw => [50, 1_200],
        };
        Frequency::from_hz(least)..=Frequency::from_hz(most)
    }
}

/// What to demodulate, and into what.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DemodulatorSpec {
    pub modulation: Modulation,
    /// Within [`Modulation::bandwidths`].
    pub bandwidth: Frequency,
    pub audio_rate: SampleRate,
    /// The time constant of the de-emphasis, or zero for none.
    pub deemphasis: Duration,
    /// The channel power in dBFS below which the audio is muted.
    pub squelch_dbfs: Option<f64>,
}

impl DemodulatorSpec {
    /// How far above the carrier the channel must be centred, in hertz.
    pub fn channel_offset(&self) -> i64 {
        let middle = SIDEBAND_EDGE_HZ + self.bandwidth.hz() as i64 / 2;
        match self.modulation {
            Modulation::Usb => middle,
            Modulation::Lsb => -middle,
            _ => 0,
        }
    }

    /// The width that the channel must keep. The narrowest are finished by a filter in the detector.
    pub fn channel_bandwidth(&self) -> Frequency {
        self.bandwidth.max(Frequency::from_hz(1_000))
    }

    /// The rate that the channel must have.
    pub fn channel_rate(&self) -> SampleRate {
        let width = self.bandwidth.hz() as u32;
        SampleRate::literal(match self.modulation {
            Modulation::Wfm => width / 4 * 5,
            Modulation::Nfm | Modulation::Am if width > 32_000 => 96_000,
            Modulation::Nfm | Modulation::Am => 48_000,
            Modulation::Usb | Modulation::Lsb | Modulation::Cw => 24_000,
        })
    }

    /// The audio frequency above which all is filtered out.
    fn audio_edge_hz(&self) -> f64 {
        let width = self.bandwidth.hz() as f64;
        match self.modulation {
            Modulation::Wfm => BROADCAST_AUDIO_HZ,
            Modulation::Nfm | Modulation::Am => width / 2.0,
            // The detector's own filter has limited these, so the resampler's can be wide and short.
            Modulation::Usb | Modulation::Lsb | Modulation::Cw => f64::INFINITY,
        }
    }
}

enum Detector {
    Fm(FmDetector, OnePole),
    Am(AmDetector),
    Product(Box<ProductDetector>, PeakAgc),
}

/// Makes mono audio, with full scale at 1, from the channel that its [`DemodulatorSpec`] asks for.
pub struct Demodulator {
    detector: Detector,
    deemphasis: OnePole,
    squelch: Squelch,
    resampler: Resampler,
}

impl Demodulator {
    pub fn new(spec: DemodulatorSpec) -> Self {
        let (rate, width) = (spec.channel_rate(), spec.bandwidth.hz() as f64);
        let fm = |deviation_hz| {
            Detector::Fm(FmDetector::new(rate, deviation_hz), OnePole::new(rate, DC_TIME_CONSTANT))
        };
        let product = |shift_hz| {
            Detector::Product(Box::new(ProductDetector::new(rate, width, shift_hz)), PeakAgc::new(rate))
        };
        let detector = match spec.modulation {
            Modulation::Nfm => fm(width / 2.0),
            Modulation::Wfm => fm(BROADCAST_DEVIATION_HZ),
            Modulation::Am => Detector::Am(AmDetector::new(rate)),
            Modulation::Usb | Modulation::Lsb => product(spec.channel_offset()),
            Modulation::Cw => product(CW_PITCH_HZ),
        };
        // Without a carrier, the power drops between words and between dots.
        let hang = if matches!(detector, Detector::Product(..)) {
            Duration::from_millis(500)
        } else {
            Duration::ZERO
        };
        Self {
            detector,
            deemphasis: OnePole::new(rate, spec.deemphasis),
            squelch: Squelch::new(rate, spec.squelch_dbfs, hang),
            resampler: Resampler::new(rate, spec.audio_rate, spec.audio_edge_hz()),
        }
    }

    /// Calls `output` with each audio sample. It does not allocate.
    pub fn process(&mut self, input: &[Complex32], mut output: impl FnMut(f32)) {
        for &sample in input {
            let (audio, power) = match &mut self.detector {
                Detector::Fm(detector, mean) => {
                    let deviation = detector.next(sample);
                    (FULL_MODULATION * (deviation - mean.next(deviation)), sample.norm_sqr())
                }
                Detector::Am(detector) => (FULL_MODULATION * detector.next(sample), sample.norm_sqr()),
                Detector::Product(detector, agc) => {
                    let shifted = detector.next(sample);
                    (shifted.re * agc.gain_for(shifted.norm_sqr().sqrt()), shifted.norm_sqr())
                }
            };
            let gated = self.deemphasis.next(audio) * self.squelch.gain_for(power);
            self.resampler.push(gated, &mut output);
        }
    }

    /// Gives the silence that stands for this many lost samples. Levels are kept for when the signal returns.
    pub fn skip(&mut self, samples: usize, mut output: impl FnMut(f32)) {
        for _ in 0..samples {
            self.resampler.push(0.0, &mut output);
        }
    }

    /// Makes the audio so much faster than real time, as a fraction, to follow a sound card's clock.
    pub fn set_speed_up(&mut self, fraction: f64) {
        self.resampler.set_speed_up(fraction);
    }

    /// The power in the channel, which is what the squelch goes by.
    pub fn level_dbfs(&self) -> f32 {
        self.squelch.level_dbfs()
    }

    pub fn is_squelched(&self) -> bool {
        !self.squelch.is_open()
    }
}
