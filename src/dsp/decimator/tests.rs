use std::f64::consts::TAU;

use proptest::prelude::*;

use super::*;
use crate::testing::*;

type Sample = Complex<i16>;

fn decimate(decimator: &mut Decimator, input: &[Sample], lengths: &[usize]) -> Vec<Sample> {
    let fresh = decimator.clone();
    in_pieces(input, lengths, |count| fresh.max_output(count), |input, out| decimator.process(input, out))
}

/// All the taps of a stage, with the centre and the zeros.
fn whole_filter(branch: &[i16]) -> Vec<i64> {
    let mut taps: Vec<i64> = branch.iter().flat_map(|&tap| [tap.into(), 0]).collect();
    taps[branch.len() - 1] = 16384;
    taps
}

fn textbook(branch: &[i16], input: &[Sample]) -> Vec<Sample> {
    let taps = whole_filter(branch);
    let output = |n: usize, part: fn(&Sample) -> i16| {
        let sum: i64 = input[..=n].iter().rev().zip(&taps).map(|(x, tap)| i64::from(part(x)) * tap).sum();
        ((sum + (1 << 14)) >> 15).clamp(-32768, 32767) as i16
    };
    (0..input.len()).step_by(2).map(|n| Sample::new(output(n, |x| x.re), output(n, |x| x.im))).collect()
}

/// Half of the parts are at a rail.
fn full_scale(seed: u64, count: usize) -> Vec<Sample> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut part = || random.i32(-65536..65536).clamp(-32768, 32767) as i16;
    (0..count).map(|_| Sample::new(part(), part())).collect()
}

proptest! {
    #![proptest_config(seeded())]
    #[test]
    fn equals_exact_integer_arithmetic_however_full_scale_input_is_split(
        seed: u64,
        halvings in 1..6u32,
        lengths in piece_lengths(),
    ) {
        let input = full_scale(seed, 9001);
        let expected = (0..halvings).rev().fold(input.clone(), |x, later| textbook(&taps::built_in(later), &x));
        for isa in InstructionSet::available() {
            let mut decimator = Decimator::new(1 << halvings).unwrap().on(isa);
            prop_assert!(decimate(&mut decimator, &input, &lengths) == expected);
            decimator.reset();
            prop_assert!(decimate(&mut decimator, &input, &[]) == expected);
        }
    }
}

#[test]
fn a_callers_taps_are_exact_up_to_the_largest_and_the_longest_allowed() {
    let mut input = full_scale(1, 7000);
    // The signs of the second branch below, which drive its sum to either limit.
    for (n, sign) in [-1, 0, 1, 1, 1, 0, -1].into_iter().enumerate() {
        input[100 + n] = if sign > 0 { Sample::new(32767, -32768) } else { Sample::new(-32768, 32767) };
    }
    for branch in [vec![8192; 2], vec![-8191, 16384, 16384, -8191], vec![16; taps::MAX_BRANCH]] {
        let mut padded: Vec<f64> = branch.iter().map(|&tap| f64::from(tap) / 16384.0).collect();
        padded.push(0.0);
        for isa in InstructionSet::available() {
            let mut decimator = Decimator::with_taps(2, &padded).unwrap().on(isa);
            assert!(decimate(&mut decimator, &input, &[3]) == textbook(&branch, &input));
        }
    }
}

#[test]
fn built_in_cascades_are_flat_to_04_and_70_db_down_beyond_06_of_the_output_rate() {
    for halvings in 1..=7 {
        let stages: Vec<_> = (0..halvings).map(|later| whole_filter(&taps::built_in(later))).collect();
        for frequency in (0..=100 << halvings).map(|step| f64::from(step) / 200.0) {
            let gains = stages.iter().zip(1..).map(|(taps, depth)| {
                let step = TAU * frequency / f64::from(1 << depth);
                let terms = taps
                    .iter()
                    .zip(0..)
                    .map(|(&tap, n)| Complex::from_polar(tap as f64, step * f64::from(n)));
                20.0 * (terms.sum::<Complex<f64>>().norm() / 32768.0).log10()
            });
            let gain: f64 = gains.sum();
            assert!(frequency > 0.4 || gain.abs() < 0.01, "{gain} dB at {frequency}");
            assert!(frequency < 0.6 || gain < -70.0, "{gain} dB at {frequency}");
        }
    }
}

#[test]
fn a_ramp_comes_out_after_the_stated_delay() {
    let ramp: Vec<_> = (0..4001).map(|n| Sample::new(8 * n, 0)).collect();
    for factor in [2, 4, 16] {
        let mut decimator = Decimator::new(factor).unwrap();
        let last = *decimate(&mut decimator, &ramp, &[]).last().unwrap();
        assert_eq!(f64::from(last.re) / 8.0, 4000.0 - decimator.delay());
    }
}

#[test]
fn bad_factors_and_taps_are_refused_with_the_reason() {
    for factor in [0, 1, 6, 1 << 17] {
        assert_eq!(Decimator::new(factor).unwrap_err(), DecimatorError::Factor { factor });
    }
    let refusal = |branch: &[f64]| Decimator::with_taps(2, branch).unwrap_err();
    assert_eq!(refusal(&[0.5, f64::NAN]), DecimatorError::NotANumber { position: 2 });
    assert_eq!(refusal(&[0.0, 0.1, 0.3, 0.5, 0.1]), DecimatorError::NotSymmetric { first: 3, second: 4 });
    assert_eq!(refusal(&[]), DecimatorError::Length { taps: 0 });
    assert_eq!(refusal(&[0.0; 4]), DecimatorError::Length { taps: 0 });
    assert_eq!(refusal(&[0.25, 0.5, 0.25]), DecimatorError::Length { taps: 3 });
    assert_eq!(refusal(&[0.001; 1026]), DecimatorError::Length { taps: 1026 });
    assert_eq!(refusal(&[-0.5, 1.0, 1.0, -0.5]), DecimatorError::Overflow { magnitudes: 3.0 });
    assert_eq!(refusal(&[0.25, 0.25]), DecimatorError::Scale { sum: 0.5 });
}
