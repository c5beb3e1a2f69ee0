//! The small filters that the detectors are made of.

use std::time::Duration;

use airspyd_model::SampleRate;

/// How many products [`dot`] sums side by side.
const LANES: usize = 16;

/// The low-pass filter of a resistor and a capacitor.
#[derive(Clone, Copy)]
pub struct OnePole {
    weight: f32,
    pub value: f32,
}

impl OnePole {
    /// With a time constant of zero it changes nothing.
    pub fn new(rate: SampleRate, time_constant: Duration) -> Self {
        let samples = time_constant.as_secs_f64() * f64::from(rate.get());
        Self { weight: -(-1.0 / samples).exp_m1() as f32, value: 0.0 }
    }

    pub fn next(&mut self, input: f32) -> f32 {
        self.value += self.weight * (input - self.value);
        // A value that decays for ever would become subnormal, which is slow on x86.
        if self.value.abs() < 1e-30 {
            self.value = 0.0;
        }
        self.value
    }
}

/// The latest samples of a stream, always in one piece: each is stored twice, a length apart.
pub struct DelayLine {
    doubled: Vec<f32>,
    oldest: usize,
}

impl DelayLine {
    pub fn new(length: usize) -> Self {
        Self { doubled: vec![0.0; 2 * length], oldest: 0 }
    }

    pub fn push(&mut self, sample: f32) {
        let length = self.doubled.len() / 2;
        self.doubled[self.oldest] = sample;
        self.doubled[self.oldest + length] = sample;
        self.oldest = if self.oldest + 1 == length { 0 } else { self.oldest + 1 };
    }

    /// Oldest first.
    pub fn samples(&self) -> &[f32] {
        &self.doubled[self.oldest..][..self.doubled.len() / 2]
    }
}

/// A filter's length, rounded up so that [`dot`] takes it.
pub fn padded_length(taps: usize) -> usize {
    taps.next_multiple_of(LANES)
}

/// The sum of the products of two slices of the same [`padded_length`], in an order that vectorises.
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum()
}
