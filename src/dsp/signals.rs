//! Inputs and measures for the tests of the channelizer and the channels.

use num_complex::{Complex32, Complex64};

/// White noise with both parts within ±0.5.
pub fn noise(seed: u64, samples: usize) -> Vec<Complex32> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..samples).map(|_| Complex32::new(random.f32() - 0.5, random.f32() - 0.5)).collect()
}

/// `input` in pieces of up to `longest` samples, among them very short and empty ones.
pub fn random_pieces(mut input: &[Complex32], longest: usize) -> impl Iterator<Item = &[Complex32]> {
    let mut random = fastrand::Rng::with_seed(longest as u64);
    std::iter::from_fn(move || {
        let length = if random.bool() { random.usize(..4) } else { random.usize(..=longest) };
        (!input.is_empty()).then(|| input.split_off(..length.min(input.len())))?
    })
}

pub fn widened(sample: Complex32) -> Complex64 {
    Complex64::new(sample.re.into(), sample.im.into())
}

pub fn decibels(amplitude: f64) -> f64 {
    20.0 * amplitude.log10()
}
