//! An averaged power spectrum, by Welch's method.
//!
//! Stretches that overlap by half go through a four-term Blackman-Harris window, whose side lobes are
//! 92 dB down. The scale suits tones: one of magnitude 1 reads 1 in the middle of a bin, and 0.83 dB
//! less midway between two. Noise reads the power that lies in 2.0 bins.

use std::{f64::consts::TAU, sync::Arc};

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

const WINDOW_TERMS: [f64; 4] = [0.35875, -0.48829, 0.14128, -0.01168];

/// The weight at `index` of a four-term Blackman-Harris window of `size` samples.
pub fn blackman_harris(index: usize, size: usize) -> f64 {
    let angle = TAU * index as f64 / size as f64;
    WINDOW_TERMS.iter().zip(0..).map(|(term, k)| term * (f64::from(k) * angle).cos()).sum()
}

/// Sums the spectra of a stream until they are taken.
pub struct Spectrum {
    fft: Arc<dyn Fft<f32>>,
    /// Scaled to sum to 1.
    window: Vec<f32>,
    /// The start of the next stretch.
    pending: Vec<Complex32>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
    sums: Vec<f64>,
    stretches: u64,
}

impl Spectrum {
    /// A spectrum of `size` bins, which may be any number from 4 up.
    pub fn new(size: usize) -> Self {
        assert!(size >= WINDOW_TERMS.len());
        let fft = FftPlanner::new().plan_fft_forward(size);
        let weight = |index| (blackman_harris(index, size) / (WINDOW_TERMS[0] * size as f64)) as f32;
        Self {
            window: (0..size).map(weight).collect(),
            pending: Vec::with_capacity(size),
            bins: vec![Complex32::ZERO; size],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            sums: vec![0.0; size],
            stretches: 0,
            fft,
        }
    }

    /// Takes samples that follow on from the last.
    pub fn process(&mut self, mut samples: &[Complex32]) {
        let size = self.window.len();
        while !samples.is_empty() {
            let (taken, rest) = samples.split_at(samples.len().min(size - self.pending.len()));
            self.pending.extend_from_slice(taken);
            samples = rest;
            if self.pending.len() == size {
                self.transform();
                self.pending.drain(..size / 2);
            }
        }
    }

    /// Marks a break in the samples. A stretch across it would spread every tone over the band.
    pub fn interrupt(&mut self) {
        self.pending.clear();
    }

    /// How many stretches the average holds.
    pub fn stretches(&self) -> u64 {
        self.stretches
    }

    /// Each bin's mean power, from the lowest frequency up: the centre is bin `size / 2`.
    /// Zeros if there is no stretch yet.
    pub fn powers(&self) -> impl Iterator<Item = f32> {
        let (upper, lower) = self.sums.split_at(self.sums.len().div_ceil(2));
        lower.iter().chain(upper).map(|sum| (sum / self.stretches.max(1) as f64) as f32)
    }

    /// Begins a new average, in which the stream runs on.
    pub fn clear(&mut self) {
        self.sums.fill(0.0);
        self.stretches = 0;
    }

    fn transform(&mut self) {
        for ((bin, sample), weight) in self.bins.iter_mut().zip(&self.pending).zip(&self.window) {
            *bin = sample * weight;
        }
        self.fft.process_with_scratch(&mut self.bins, &mut self.scratch);
        for (sum, bin) in self.sums.iter_mut().zip(&self.bins) {
            *sum += f64::from(bin.norm_sqr());
        }
        self.stretches += 1;
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;
    use crate::testing::{complex_tone, noise, random_pieces, widened};

    fn measure<'a>(size: usize, pieces: impl IntoIterator<Item = &'a [Complex32]>) -> Vec<f32> {
        let mut spectrum = Spectrum::new(size);
        pieces.into_iter().for_each(|piece| spectrum.process(piece));
        spectrum.powers().collect()
    }

    fn decibels(power: f32) -> f32 {
        10.0 * power.log10()
    }

    /// The mean of windowed periodograms, each a sum written out.
    fn textbook(size: usize, input: &[Complex32]) -> Vec<f64> {
        let angle = |n: usize| TAU * n as f64 / size as f64;
        let window = |n: usize| {
            let x = angle(n);
            0.35875 - 0.48829 * x.cos() + 0.14128 * (2.0 * x).cos() - 0.01168 * (3.0 * x).cos()
        };
        let gain: f64 = (0..size).map(window).sum();
        let stretches = Vec::from_iter(input.windows(size).step_by(size / 2));
        let power = |bin: f64, stretch: &[Complex32]| {
            let term = |n: usize| widened(stretch[n]) * Complex64::from_polar(window(n), -bin * angle(n));
            ((0..size).map(term).sum::<Complex64>() / gain).norm_sqr()
        };
        let mean = |bin| stretches.iter().map(|each| power(bin, each)).sum::<f64>() / stretches.len() as f64;
        (0..size).map(|index| mean(index as f64 - (size / 2) as f64)).collect()
    }

    #[test]
    fn it_equals_the_textbook_form_for_even_odd_and_prime_sizes() {
        for size in [4, 15, 64, 101, 250] {
            let input = noise(1, 7 * size + 3);
            for (actual, expected) in measure(size, [&input[..]]).into_iter().zip(textbook(size, &input)) {
                assert!((f64::from(actual) / expected - 1.0).abs() < 1e-5, "{size}: {actual} for {expected}");
            }
        }
    }

    #[test]
    fn the_result_is_the_same_however_the_input_is_split() {
        let input = noise(2, 20_000);
        for longest in [5, 300, 5000] {
            assert_eq!(measure(250, random_pieces(&input, longest)), measure(250, [&input[..]]));
        }
    }

    #[test]
    fn a_full_scale_tone_reads_0_dbfs_on_its_own_side_and_leaks_under_92_db() {
        for (offset, level) in [(40.0, 0.0), (-40.0, 0.0), (40.5, -0.83)] {
            let powers = measure(250, [&complex_tone(offset / 250.0, 1000)[..]]);
            let place = 125.0 + offset;
            assert!((decibels(powers[place as usize]) - level).abs() < 0.01, "{offset}");
            let far = powers.iter().zip(0..).filter(|&(_, bin)| (f64::from(bin) - place).abs() > 4.0);
            assert!(far.map(|(&power, _)| decibels(power)).all(|leak| leak < -92.0), "{offset}");
        }
    }

    #[test]
    fn noise_reads_the_power_in_two_bins() {
        let total: f32 = measure(100, [&noise(3, 400_000)[..]]).iter().sum();
        // Each part of this noise has a variance of 1/12.
        assert!((total * 6.0 - 2.004).abs() < 0.01, "{total}");
    }

    #[test]
    fn no_stretch_reaches_across_a_break() {
        let (mut spectrum, input) = (Spectrum::new(64), complex_tone(0.25, 101));
        for _ in 0..2 {
            spectrum.process(&input);
            spectrum.interrupt();
        }
        assert_eq!(spectrum.stretches(), 4);
        assert!(spectrum.powers().take(32).all(|power| decibels(power) < -120.0));
    }

    #[test]
    fn it_does_not_allocate_once_built() {
        let (mut spectrum, input) = (Spectrum::new(101), noise(4, 1000));
        let used = allocation_counter::measure(|| {
            spectrum.process(&input);
            assert!(spectrum.powers().sum::<f32>() > 0.0);
            spectrum.clear();
        });
        assert_eq!(used.count_total, 0);
    }
}
