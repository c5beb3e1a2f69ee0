use std::f64::consts::TAU;

use num_complex::Complex64;
use proptest::prelude::*;

use super::*;
use crate::testing::*;

const RATE: u32 = 192_000;

/// A receiver that hears tones, given as hertz from the LO and dBFS, over noise.
#[derive(Clone, Copy)]
struct Air<'a> {
    rate: u32,
    tones: &'a [(f64, f64)],
    noise: f64,
    gain_error: f64,
    degrees: f64,
}

const BALANCED: Air = Air { rate: RATE, tones: &[], noise: 4.0, gain_error: 0.0, degrees: 0.0 };
const UNBALANCED: Air = Air { gain_error: 0.01, degrees: 1.0, ..BALANCED };

impl Air<'_> {
    fn wire(self, seconds: f64) -> Vec<u8> {
        let mut random = fastrand::Rng::with_seed(1);
        let mut noise = || self.noise * (random.f64() + random.f64() - 1.0);
        let start = |&(hz, dbfs): &(f64, f64)| {
            (
                Complex64::from_polar(32768.0 * 10f64.powf(dbfs / 20.0), hz),
                Complex64::cis(TAU * hz / f64::from(self.rate)),
            )
        };
        let mut tones: Vec<_> = self.tones.iter().map(start).collect();
        let skew = Complex64::cis(self.degrees.to_radians());
        let samples = (0..(seconds * f64::from(self.rate)) as usize).map(|_| {
            let mut sum = Complex64::new(noise(), noise());
            for (tone, step) in &mut tones {
                *tone *= *step;
                sum += *tone;
            }
            [(sum * skew).im - 200.0, sum.re * (1.0 + self.gain_error) + 300.0]
        });
        samples.flatten().flat_map(|part| (part.round() as i16).to_le_bytes()).collect()
    }

    fn corrector(self) -> IqCorrector {
        IqCorrector::new(SampleRate::new(self.rate).unwrap(), 1.0, true)
    }

    /// The level at `hz` in the last 50 ms of `iq`.
    fn level(self, iq: &[Complex32], hz: f64) -> f64 {
        level_at(&iq[iq.len() - self.rate as usize / 20..], hz / f64::from(self.rate))
    }
}

fn correct(corrector: &mut IqCorrector, wire: &[u8], lengths: &[usize]) -> Vec<Complex32> {
    in_pieces(wire, lengths, |bytes| bytes.div_ceil(4), |wire, out| corrector.process(wire, out))
}

fn decoded(wire: &[u8]) -> impl Iterator<Item = Complex64> {
    let part = |bytes| f64::from(i16::from_le_bytes(bytes)) / 32768.0;
    wire.as_chunks().0.iter().map(move |&[q0, q1, i0, i1]| Complex64::new(part([i0, i1]), part([q0, q1])))
}

fn without_dc(samples: impl Iterator<Item = Complex64>) -> impl Iterator<Item = Complex64> {
    samples.scan(Complex64::ZERO, |mean, x| {
        let y = x - *mean;
        *mean += y * (TAU * 10.0 / f64::from(RATE));
        Some(y)
    })
}

fn low_if(scale: f32) -> IqCorrector {
    IqCorrector::new(SampleRate::new(RATE).unwrap(), scale, false)
}

#[test]
fn q_comes_before_i_and_the_filter_gain_applies() {
    assert_eq!(correct(&mut low_if(0.5), &[0x00, 0x10, 0x00, 0xE0], &[]), [Complex32::new(-0.125, 0.0625)]);
}

#[test]
fn every_instruction_set_equals_the_textbook_form_with_no_jump_in_phase_at_a_retune() {
    let wire = random_bytes(1, 4 * 30_000);
    let tunings = [(-5000.0, 10_001), (400.25, 50), (0.0, 949), (-95_000.0, 19_000)];
    let steps = tunings.into_iter().flat_map(|(hz, samples)| vec![-TAU * hz / f64::from(RATE); samples]);
    let phases = steps.scan(0.0, |phase, step| Some(std::mem::replace(phase, *phase + step)));
    let expected: Vec<_> =
        without_dc(decoded(&wire)).zip(phases).map(|(y, phase)| y * Complex64::cis(phase)).collect();

    for isa in InstructionSet::available() {
        let (mut corrector, mut rest, mut iq) = (BALANCED.corrector().on(isa), &wire[..], Vec::new());
        for (hz, samples) in tunings {
            corrector.tune(hz, true);
            iq.extend(correct(&mut corrector, rest.split_off(..4 * samples).unwrap(), &[]));
        }
        let error = worst_error(&iq, &expected);
        assert!(error < 2e-6, "{error} on {}", isa.name());
    }
}

proptest! {
    #![proptest_config(seeded())]
    #[test]
    fn output_is_the_same_after_a_reset_however_the_input_is_split(lengths in piece_lengths()) {
        // At so low a rate the balancer acts within the stretch that is cut up.
        let air = Air { rate: 48_000, tones: &[(7000.0, -10.0)], ..UNBALANCED };
        let wire = air.wire(0.501);
        for isa in InstructionSet::available() {
            let mut corrector = air.corrector().on(isa);
            corrector.tune(-5000.0, true);
            let whole = correct(&mut corrector, &wire, &[]);
            corrector.reset();
            prop_assert!(bits(&correct(&mut corrector, &wire, &lengths.repeat(8))) == bits(&whole));
        }
    }
}

#[test]
fn dc_goes_and_a_tone_100_hz_from_the_lo_keeps_its_level() {
    for (rate, hz) in [(RATE, 100.0), (RATE, -100.0), (768_000, 100.0)] {
        let air = Air { rate, tones: &[(hz, -10.0)], ..BALANCED };
        let iq = correct(&mut air.corrector(), &air.wire(0.6), &[]);
        assert!((air.level(&iq, hz) + 10.0).abs() < 0.1, "{}", air.level(&iq, hz));
        assert!(air.level(&iq, 0.0) < -110.0, "{}", air.level(&iq, 0.0));
    }
}

#[test]
fn a_strong_tones_image_is_80_db_down_within_half_a_second_at_every_rate() {
    for (rate, hz) in [
        (RATE, 31_007.0),
        (384_000, -5000.0),
        (768_000, -5000.0),
        (768_000, 192_000.0),
        (912_000, -4500.0),
        (768_000, 345_000.0),
        (768_000, 1000.0),
    ] {
        let air = Air { rate, tones: &[(hz, -20.0)], ..UNBALANCED };
        let wire = air.wire(0.5);
        for isa in InstructionSet::available() {
            let iq = correct(&mut air.corrector().on(isa), &wire, &[]);
            let (tone, image) = (air.level(&iq, hz), air.level(&iq, -hz));
            assert!(
                (tone + 20.0).abs() < 0.1 && tone - image > 80.0,
                "{tone} and {image} dBFS at {hz} of {rate}"
            );
        }
    }
}

#[test]
fn a_balanced_receiver_is_left_alone() {
    let cases: [&[(f64, f64)]; 8] = [
        &[],
        &[(30e3, -20.0), (-30e3, -20.0)],
        &[(30e3, -20.0), (-30e3, -40.0)],
        &[(30e3, -20.0), (-30_000.2, -55.0)],
        &[(30e3, -20.0), (-30_001.0, -60.0)],
        &[(30e3, -20.0), (-30_011.72, -60.0)],
        &[(30e3, -20.0), (-30_020.0, -50.0)],
        &[(30e3, -20.0), (-30_187.5, -55.0)],
    ];
    for tones in cases {
        let wire = Air { tones, ..BALANCED }.wire(4.0);
        let untouched: Vec<_> = without_dc(decoded(&wire)).collect();
        let harm = worst_error(&correct(&mut BALANCED.corrector(), &wire, &[]), &untouched);
        assert!(harm < 1e-5, "{harm} with {tones:?}");
    }
}

#[test]
fn mirrored_carriers_do_not_mislead_a_balancer_that_has_another_signal() {
    let mut corrector = UNBALANCED.corrector();
    let before = Air { tones: &[(11e3, -30.0)], ..UNBALANCED };
    correct(&mut corrector, &before.wire(0.5), &[]);
    let air = Air { tones: &[(11e3, -30.0), (30e3, -10.0), (-30e3, -50.0)], ..UNBALANCED };
    let iq = correct(&mut corrector, &air.wire(5.0), &[]);
    assert!(air.level(&iq, -11e3) < -110.0, "{}", air.level(&iq, -11e3));
    assert!((air.level(&iq, -30e3) + 50.0).abs() < 0.1, "{}", air.level(&iq, -30e3));
}

#[test]
fn the_correction_outlasts_noise_and_a_move_of_the_lo() {
    let air = Air { tones: &[(30e3, -20.0)], ..UNBALANCED };
    let mut corrector = air.corrector();
    correct(&mut corrector, &air.wire(0.5), &[]);
    correct(&mut corrector, &UNBALANCED.wire(10.0), &[]);
    corrector.tune(0.0, true);
    let iq = correct(&mut corrector, &air.wire(0.06), &[]);
    assert!(air.level(&iq, -30e3) < -100.0, "{}", air.level(&iq, -30e3));
}

#[test]
fn a_change_of_imbalance_is_followed_quickly_if_the_lo_moved_and_slowly_if_not() {
    let before = Air { tones: &[(30e3, -20.0)], ..UNBALANCED };
    let after = Air { gain_error: -0.03, degrees: 3.0, ..before };
    for (lo_moved, seconds) in [(true, 0.5), (false, 5.0)] {
        let mut corrector = before.corrector();
        correct(&mut corrector, &before.wire(0.5), &[]);
        corrector.tune(0.0, lo_moved);
        let iq = correct(&mut corrector, &after.wire(seconds), &[]);
        assert!(after.level(&iq, -30e3) < -100.0, "{}", after.level(&iq, -30e3));
    }
}

#[test]
fn silence_stays_silent() {
    let iq = correct(&mut BALANCED.corrector(), &vec![0; 4 * RATE as usize], &[]);
    assert!(iq.iter().all(|sample| sample.norm() < 1e-9));
}

#[test]
fn levels_count_each_sample_at_a_rail_once() {
    let mut parts = [16384i16; 2 * 256];
    (parts[0], parts[10], parts[11], parts[511], parts[20]) = (i16::MIN, i16::MAX, i16::MIN, i16::MAX, 32766);
    for isa in InstructionSet::available() {
        let mut corrector = low_if(0.5).on(isa);
        let iq = correct(&mut corrector, bytemuck::cast_slice(&parts), &[5, 600]);
        let levels = corrector.take_levels();
        assert_eq!((levels.samples, levels.clipped), (256, 3));
        assert!((levels.power - f64::from(iq.iter().map(Complex32::norm_sqr).sum::<f32>())).abs() < 1e-3);
    }
}
