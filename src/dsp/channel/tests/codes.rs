//! Channels straight from an ADC's codes.

use super::*;
use crate::testing::{bits, noise, random_codes};

fn from_codes(
    spec: ChannelSpec,
    isa: InstructionSet,
    offset: i64,
    codes: &[u16],
    block: usize,
) -> Vec<Complex32> {
    let (mut splitter, mut channel) = (Splitter::for_codes(spec.input_rate).on(isa), [tuned(spec, offset)]);
    let mut output = Vec::new();
    for (codes, position) in codes.chunks(2 * block).zip((FAR..).step_by(block)) {
        splitter.process_codes(position, codes, &[], &mut channel, |channel| Some(channel));
        output.extend(floats(&channel[0]));
    }
    output
}

/// Equal output means that the masks proved for IQ samples hold for codes too, images included.
#[test]
fn a_channel_from_codes_is_the_channel_from_those_codes_shifted_to_the_centre() {
    let codes = random_codes(1, 200_000);
    let shifts = [-Complex32::ONE, -Complex32::I, Complex32::ONE, Complex32::I];
    let shift = |(&code, index): (&u16, u64)| shifts[index as usize % 4] * (f32::from(code) / 2048.0 - 1.0);
    let shifted = Vec::from_iter(codes.iter().zip(2 * FAR..).map(shift));
    for (input_rate, rate, bandwidth) in [
        (10_000_000, 48_000, 12_500),
        (10_000_000, 125_000, 100_000),
        (10_000_000, 250_000, 200_000),
        (6_000_000, 44_101, 25_000),
        (3_000_000, 400_000, 320_000),
        (2_500_000, 48_000, 12_500),
        (2_500_000, 48_000, 20_000),
        (2_500_000, 48_000, 38_400),
    ] {
        let [spec, at_adc_rate] = [input_rate, 2 * input_rate].map(|input| spec(input, rate, bandwidth));
        let outermost = i64::from(input_rate) * 9 / 20 - bandwidth as i64 / 2;
        for offset in [-outermost, -777_777, 0, 19_531, 123_457, outermost] {
            let (mut splitter, mut channel) =
                (Splitter::new(at_adc_rate.input_rate), tuned(at_adc_rate, offset));
            let expected = collect(&mut splitter, 2 * FAR, shifted.chunks(MAX_INPUT), &mut channel);
            for isa in InstructionSet::available() {
                let actual = from_codes(spec, isa, offset, &codes, 20_001);
                let worst = actual.iter().zip(&expected).map(|(a, b)| (a - b).norm()).fold(0.0, f32::max);
                assert!(actual.len() == expected.len() && actual.len() > 300, "{spec:?}");
                assert!(worst < 1e-6, "{spec:?} at {offset} on {}: {worst}", isa.name());
            }
        }
    }
}

#[test]
fn output_is_the_same_however_the_codes_are_split() {
    let (codes, spec) = (random_codes(2, 200_000), spec(10_000_000, 48_000, 12_500));
    for isa in InstructionSet::available() {
        let whole = from_codes(spec, isa, -777_777, &codes, MAX_INPUT);
        for block in [37, 2999] {
            assert!(bits(&from_codes(spec, isa, -777_777, &codes, block)) == bits(&whole), "{block}");
        }
    }
}

#[test]
fn nothing_of_the_start_is_left_beyond_a_channels_reach() {
    let (input, start) = (noise(3, 400_000), 128_000);
    for spec in [
        spec(10_000_000, 78_125, 12_500),
        spec(10_000_000, 2_500_000, 2_000_000),
        spec(768_000, 48_000, 12_500),
    ] {
        let run = |input: &[Complex32]| {
            let mut channel = tuned(spec, 123_457);
            (
                collect(&mut Splitter::new(spec.input_rate), 0, input.chunks(MAX_INPUT), &mut channel),
                channel.reach(),
            )
        };
        let (output, reach) = run(&input);
        let (silenced, _) = run(&[&vec![Complex32::ZERO; start], &input[start..]].concat());
        let first_instant = spectra::Grid::of(spec.input_rate).first_instant(0);
        // The rounding errors of a transform reach over its whole frame. This is 100 dB below the input.
        let last_affected =
            output.iter().zip(&silenced).rposition(|(a, b)| (a - b).norm() > 4e-6).unwrap() as i64;
        let instant =
            first_instant + last_affected * i64::from(spec.input_rate.get()) / i64::from(spec.rate.get());
        let beyond = instant - start as i64;
        assert!((0..reach as i64).contains(&beyond), "{spec:?}: {beyond} of {reach}");
    }
}
