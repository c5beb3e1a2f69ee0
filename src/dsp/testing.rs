//! The inputs and measures that this crate's tests share.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};
use proptest::{
    collection::vec,
    prelude::*,
    test_runner::{Config, RngSeed},
};

/// Makes property tests repeatable and quick.
pub fn seeded() -> Config {
    Config { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Lengths to cut an input into: empty, tiny, about a block, and longer than a tile.
pub fn piece_lengths() -> impl Strategy<Value = Vec<usize>> {
    vec(prop_oneof![0..5usize, 0..600usize, 0..9000usize], 1..40)
}

/// All that `process` writes when it is given `input` in pieces of these lengths, and then the rest.
/// `max_output` sizes the buffer for each piece.
pub fn in_pieces<T, U: Clone + Default>(
    mut input: &[T],
    lengths: &[usize],
    max_output: impl Fn(usize) -> usize,
    mut process: impl FnMut(&[T], &mut [U]) -> usize,
) -> Vec<U> {
    let mut output = Vec::new();
    for &length in lengths.iter().chain([&usize::MAX]) {
        let piece = input.split_off(..length.min(input.len())).unwrap();
        let mut out = vec![U::default(); max_output(piece.len())];
        let count = process(piece, &mut out);
        output.extend_from_slice(&out[..count]);
    }
    output
}

pub fn random_bytes(seed: u64, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn bits(samples: &[Complex32]) -> &[u32] {
    bytemuck::cast_slice(samples)
}

pub fn worst_error(actual: &[Complex32], expected: &[Complex64]) -> f64 {
    assert_eq!(actual.len(), expected.len());
    let errors = actual.iter().zip(expected).map(|(actual, expected)| (widened(*actual) - expected).norm());
    errors.max_by(f64::total_cmp).unwrap()
}

/// The level in dBFS at `frequency`, in turns a sample, through a window that keeps other tones out.
pub fn level_at(samples: &[Complex32], frequency: f64) -> f64 {
    let length = samples.len() as f64;
    let terms = samples.iter().zip(0..).map(|(sample, n)| {
        let window = (TAU / 2.0 * f64::from(n) / length).sin().powi(4);
        widened(*sample) * Complex64::from_polar(window, -TAU * frequency * f64::from(n))
    });
    decibels(terms.sum::<Complex64>().norm() / (0.375 * length))
}

/// Packs whole groups of codes as the firmware does.
pub fn packed(codes: &[u16]) -> Vec<u8> {
    let groups = codes.as_chunks::<8>().0.iter();
    let joined = groups.map(|group| group.iter().fold(0u128, |bits, &code| bits << 12 | u128::from(code)));
    joined
        .flat_map(|bits| [64, 32, 0].map(|shift| ((bits >> shift) as u32).to_le_bytes()))
        .flatten()
        .collect()
}

pub fn random_codes(seed: u64, count: usize) -> Vec<u16> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| random.u16(..4096)).collect()
}

/// White noise with both parts within ±0.5.
pub fn noise(seed: u64, samples: usize) -> Vec<Complex32> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..samples).map(|_| Complex32::new(random.f32() - 0.5, random.f32() - 0.5)).collect()
}

/// A complex tone of magnitude 1.
pub fn complex_tone(turns_a_sample: f64, samples: u32) -> Vec<Complex32> {
    let angles = (0..samples).map(|n| TAU * turns_a_sample * f64::from(n));
    angles.map(|angle| Complex32::new(angle.cos() as f32, angle.sin() as f32)).collect()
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
