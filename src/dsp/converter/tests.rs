use std::f64::consts::TAU;

use num_complex::Complex64;
use proptest::prelude::*;

use super::*;
use crate::testing::*;

const PACKINGS: [Packing; 2] = [Packing::Unpacked, Packing::Packed];

fn every_converter() -> impl Iterator<Item = Converter> {
    let kinds =
        Filter::ALL.into_iter().flat_map(|filter| PACKINGS.map(|packing| Converter::new(filter, packing)));
    kinds.flat_map(|kind| InstructionSet::available().into_iter().map(move |isa| kind.clone().on(isa)))
}

fn convert_in_pieces(converter: &mut Converter, codes: &[u16], lengths: &[usize]) -> Vec<Complex32> {
    let wire = match converter.kernel.packing {
        Packing::Unpacked => bytemuck::cast_slice(codes).to_vec(),
        Packing::Packed => packed(codes),
    };
    let fresh = converter.clone();
    in_pieces(&wire, lengths, |bytes| fresh.max_output(bytes), |wire, out| converter.process(wire, out))
}

fn convert(converter: &mut Converter, codes: &[u16]) -> Vec<Complex32> {
    convert_in_pieces(converter, codes, &[])
}

fn textbook(filter: Filter, codes: &[u16]) -> Vec<Complex64> {
    let half = if filter == Filter::Classic { &taps::CLASSIC[..] } else { &taps::SHARP };
    let mut taps: Vec<f64> =
        half.iter().chain(half.iter().rev()).flat_map(|&tap| [tap.into(), 0.0]).collect();
    taps[2 * half.len() - 1] = 0.5;

    let mixer = [-Complex64::ONE, -Complex64::I, Complex64::ONE, Complex64::I].into_iter().cycle();
    let (mut previous, mut w) = (0.0, 0.0);
    let mixed = codes.iter().zip(mixer).map(|(&code, phasor)| {
        let x = (f64::from(code) - 2048.0) / 2048.0;
        (previous, w) = (x, x - previous + 0.99 * w);
        phasor * w
    });
    let z: Vec<_> = mixed.collect();
    (0..z.len() / 2).map(|m| z[..=2 * m].iter().rev().zip(&taps).map(|(z, tap)| z * tap).sum()).collect()
}

/// What the ADC gives for a signal `offset` of the IQ rate above the centre. The IF is inverted.
fn on_carrier(offset: f64, envelope: impl Iterator<Item = f64>) -> Vec<u16> {
    let carrier = (0..).map(|n| (TAU * (0.25 - offset / 2.0) * f64::from(n)).cos());
    envelope.zip(carrier).map(|(level, carrier)| (2048.0 + 2047.0 * level * carrier).round() as u16).collect()
}

fn tone(offset: f64, level: f64, codes: usize) -> Vec<u16> {
    on_carrier(offset, std::iter::repeat_n(level, codes))
}

#[test]
fn every_instruction_set_equals_the_textbook_form() {
    for codes in [random_codes(1, 10_008), vec![4095; 3000], tone(0.499, 1.0, 3000)] {
        for mut converter in every_converter() {
            let error =
                worst_error(&convert(&mut converter, &codes), &textbook(converter.kernel.filter, &codes));
            assert!(error < 1e-6, "{error} on {}", converter.isa.name());
        }
    }
}

proptest! {
    #![proptest_config(seeded())]
    #[test]
    fn output_is_the_same_however_the_input_is_split(seed: u64, lengths in piece_lengths()) {
        let codes = random_codes(seed, 12_008);
        for mut converter in every_converter() {
            let whole = convert(&mut converter.clone(), &codes);
            prop_assert!(bits(&convert_in_pieces(&mut converter, &codes, &lengths)) == bits(&whole));
        }
    }
}

#[test]
fn each_whole_group_gives_its_samples_at_once() {
    for (packing, bytes, samples) in [(Packing::Unpacked, 4, 1), (Packing::Packed, 12, 4)] {
        let mut converter = Converter::new(Filter::Sharp, packing);
        for _ in 0..100 {
            let mut out = [Complex32::ZERO; 8];
            assert_eq!(converter.process(&[7; 12][1..bytes], &mut out), 0);
            assert_eq!(converter.process(&[7], &mut out), samples);
        }
    }
}

#[test]
fn samples_that_do_not_fit_are_dropped_and_the_stream_runs_on() {
    let wire = random_bytes(1, 4000);
    let mut converter = Converter::new(Filter::Sharp, Packing::Unpacked);
    let (mut whole, mut out) = ([Complex32::ZERO; 1000], [Complex32::ZERO; 500]);
    converter.clone().process(&wire, &mut whole);
    assert_eq!(converter.process(&wire[..2000], &mut out[..70]), 70);
    assert_eq!(out[..70], whole[..70]);
    assert_eq!(converter.process(&wire[2000..], &mut out), 500);
    assert_eq!(out, whole[500..]);
}

#[test]
fn a_reset_converter_equals_a_new_one() {
    for mut converter in every_converter() {
        let first = convert(&mut converter, &random_codes(1, 1000));
        converter.process(&[1, 2, 3], &mut []);
        converter.reset();
        assert_eq!(bits(&convert(&mut converter, &random_codes(1, 1000))), bits(&first));
    }
}

#[test]
fn sharp_keeps_images_90_db_down_to_045_of_the_rate() {
    for isa in InstructionSet::available() {
        // At a round offset, a harmonic of the 12-bit rounding would fall on the image.
        for offset in (-45..=45).step_by(3).filter(|&step| step != 0).map(|step| f64::from(step) / 99.993) {
            let mut converter = Converter::new(Filter::Sharp, Packing::Unpacked).on(isa);
            let iq = convert(&mut converter, &tone(offset, 1.0, 40_000));
            let (wanted, image) = (level_at(&iq[1000..], offset), level_at(&iq[1000..], -offset));
            assert!((wanted + 6.0).abs() < 0.05, "{wanted} dBFS at {offset}");
            assert!(wanted - image > 90.0, "{} dB at {offset}", wanted - image);
        }
    }
}

#[test]
fn bpsk_on_a_real_carrier_comes_back_without_bit_errors() {
    const CODES_PER_BIT: usize = 16;
    const OFFSET: f64 = 0.13;
    let sent: Vec<bool> = random_bytes(1, 2000).iter().map(|byte| byte & 1 == 1).collect();
    let codes =
        on_carrier(OFFSET, sent.iter().flat_map(|&bit| [if bit { 0.2 } else { -0.2 }; CODES_PER_BIT]));
    for mut converter in every_converter() {
        let iq = convert(&mut converter, &codes);
        let received = (0..sent.len() - 5).map(|bit| {
            let middle = ((bit * CODES_PER_BIT / 2) as f64 + 4.0 + converter.delay()) as usize;
            // The mixer starts at −1.
            let carrier = -Complex64::cis(TAU * OFFSET * (middle as f64 - converter.delay()));
            (widened(iq[middle]) / carrier).re > 0.0
        });
        assert_eq!(received.zip(&sent).filter(|(received, sent)| received != *sent).count(), 0);
    }
}

#[test]
fn an_impulse_comes_out_after_the_stated_delay() {
    let mut codes = vec![2048; 256];
    codes[1] = 4095;
    for mut converter in every_converter() {
        let peak = convert(&mut converter, &codes).iter().position(|sample| sample.norm() > 0.4).unwrap();
        assert_eq!(peak as f64, 0.5 + converter.delay());
    }
}

#[test]
fn levels_count_every_clipped_code_and_give_the_power_of_the_output() {
    let mut codes = tone(0.2, 0.5, 64_000);
    for (index, code) in [(0, 0), (63, 4095), (30_001, 4095), (63_999, 0), (5000, 1), (5001, 4094)] {
        codes[index] = code;
    }
    let converted = every_converter().map(|mut converter| {
        convert_in_pieces(&mut converter, &codes, &[1, 50, 7000]);
        let levels = converter.take_levels();
        assert_eq!(converter.take_levels(), Levels::default());
        levels
    });
    for levels in converted.chain([Levels::of_codes(&codes)]) {
        assert_eq!((levels.samples, levels.clipped), (64_000, 4));
        assert!((levels.power / 64_000.0 / 0.0625 - 1.0).abs() < 0.02, "{levels:?}");
    }
}

#[test]
fn silence_never_decays_into_subnormal_numbers() {
    let mut codes = vec![2048; 40_000];
    codes[0] = 4095;
    for mut converter in every_converter() {
        let iq = convert(&mut converter, &codes);
        assert!(iq.iter().all(|sample| !sample.re.is_subnormal() && !sample.im.is_subnormal()));
        assert!(iq[19_999].norm() < 1e-12);
    }
}
