//! One detector for each kind of modulation. Each takes an IQ sample and gives an output at the same rate.

use std::{f64::consts::TAU, time::Duration};

use airspyd_model::SampleRate;
use num_complex::Complex32;

use super::filters::{DelayLine, OnePole, dot, padded_length};
use crate::{lowpass::LowPass, oscillator::Oscillator};

/// The phase difference between samples: `arg(x[n]·x*[n−1])`, scaled to be 1 at the given deviation.
pub struct FmDetector {
    previous: Complex32,
    scale: f32,
}

impl FmDetector {
    pub fn new(rate: SampleRate, deviation_hz: f64) -> Self {
        Self { previous: Complex32::ZERO, scale: (f64::from(rate.get()) / (TAU * deviation_hz)) as f32 }
    }

    pub fn next(&mut self, sample: Complex32) -> f32 {
        let turn = sample * std::mem::replace(&mut self.previous, sample).conj();
        // The argument of a zero can be ±π, by its signs.
        if turn == Complex32::ZERO { 0.0 } else { self.scale * turn.arg() }
    }
}

/// The envelope relative to the carrier: `|x| / mean|x| − 1`. Its level is that of the modulation,
/// however strong the signal is.
pub struct AmDetector {
    carrier: OnePole,
}

impl AmDetector {
    /// Slow beside the lowest audio, and fast beside fading.
    const CARRIER_TIME_CONSTANT: Duration = Duration::from_millis(50);

    pub fn new(rate: SampleRate) -> Self {
        Self { carrier: OnePole::new(rate, Self::CARRIER_TIME_CONSTANT) }
    }

    pub fn next(&mut self, sample: Complex32) -> f32 {
        let envelope = sample.norm_sqr().sqrt();
        // Modulation at most doubles the envelope. Anything above that is a carrier that has just come on.
        if envelope > 2.2 * self.carrier.value {
            self.carrier.value = envelope / 2.2;
        }
        let carrier = self.carrier.next(envelope);
        if carrier > 0.0 { envelope / carrier - 1.0 } else { 0.0 }
    }
}

/// Weaver's method for a sideband or a Morse carrier: a sharp low-pass filter around the channel's
/// centre, then a shift to where the audio belongs. The real part of the output is the audio.
pub struct ProductDetector {
    taps: Vec<f32>,
    i: DelayLine,
    q: DelayLine,
    oscillator: Oscillator,
}

impl ProductDetector {
    /// From the edge of the pass band to 80 dB down.
    const TRANSITION_HZ: f64 = 300.0;

    pub fn new(rate: SampleRate, bandwidth_hz: f64, shift_hz: i64) -> Self {
        let (pass, per_second) = (bandwidth_hz / 2.0, f64::from(rate.get()));
        let stop = pass + Self::TRANSITION_HZ.min(2.0 * bandwidth_hz);
        let design = LowPass::between(pass / per_second, stop / per_second);
        let mut taps = Vec::from_iter(design.taps().into_iter().map(|tap| tap as f32));
        taps.resize(padded_length(taps.len()), 0.0);
        Self {
            i: DelayLine::new(taps.len()),
            q: DelayLine::new(taps.len()),
            oscillator: Oscillator::new(0, shift_hz.into(), rate.get().into()),
            taps,
        }
    }

    pub fn next(&mut self, sample: Complex32) -> Complex32 {
        self.i.push(sample.re);
        self.q.push(sample.im);
        let filtered = Complex32::new(dot(&self.taps, self.i.samples()), dot(&self.taps, self.q.samples()));
        let shift = self.oscillator.value();
        self.oscillator.advance();
        filtered * Complex32::new(shift.re as f32, shift.im as f32)
    }
}

/// Level control for signals without a carrier. It lowers the gain at once, holds it through the pause
/// between two words, and then raises it steadily.
pub struct PeakAgc {
    peak: f32,
    hold_samples: u64,
    held_for: u64,
    decay: f32,
}

impl PeakAgc {
    /// The audio level of the peaks.
    const TARGET: f32 = 0.5;
    /// Weaker peaks get no more gain than this one's 90 dB.
    const WEAKEST_PEAK: f32 = Self::TARGET / 31_623.0;
    const HOLD: Duration = Duration::from_millis(300);
    const RECOVERY_DB_A_SECOND: f64 = 30.0;

    pub fn new(rate: SampleRate) -> Self {
        let decay = 10f64.powf(-Self::RECOVERY_DB_A_SECOND / 20.0 / f64::from(rate.get())) as f32;
        Self { peak: Self::WEAKEST_PEAK, hold_samples: rate.samples_in(Self::HOLD), held_for: 0, decay }
    }

    pub fn gain_for(&mut self, envelope: f32) -> f32 {
        // A steady signal stays within 1 dB of its peak, and keeps the gain still.
        self.held_for = if envelope > 0.9 * self.peak { 0 } else { self.held_for + 1 };
        if self.held_for > self.hold_samples {
            self.peak *= self.decay;
        }
        self.peak = self.peak.max(envelope).max(Self::WEAKEST_PEAK);
        Self::TARGET / self.peak
    }
}
