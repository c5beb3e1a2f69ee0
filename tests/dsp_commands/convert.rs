//! `dsp convert`.

use std::f64::consts::TAU;

use airspyd::{
    Complex32, Filter,
    dsp::{Converter, Packing},
};

use super::Desk;

fn random_codes(count: usize) -> Vec<u16> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..count).map(|_| random.u16(..4096)).collect()
}

fn pack(codes: &[u16]) -> Vec<u32> {
    let bits = |group: &[u16]| group.iter().fold(0u128, |bits, code| bits << 12 | u128::from(*code));
    codes.chunks(8).map(bits).flat_map(|bits| [64, 32, 0].map(|shift| (bits >> shift) as u32)).collect()
}

#[test]
fn either_packing_gives_what_the_library_gives() {
    let (desk, codes) = (Desk::new(), random_codes(200_008));
    desk.save("plain", &codes);
    desk.save("packed", &pack(&codes));
    for (flag, filter) in [("", Filter::Sharp), ("--filter classic", Filter::Classic)] {
        let mut expected = vec![Complex32::ZERO; codes.len() / 2];
        Converter::new(filter, Packing::Unpacked).process(bytemuck::cast_slice(&codes), &mut expected);
        for input in ["plain", "--packed packed"] {
            assert_eq!(
                desk.succeeds(&format!("dsp convert {flag} {input} out")),
                "out: 100004 cf32 samples\n"
            );
            assert!(desk.load::<Complex32>("out") == expected, "{flag} {input}");
        }
    }
    desk.succeeds("dsp convert --packed --format raw packed - | cmp - plain");
}

#[test]
fn a_tone_comes_out_mirrored_at_half_its_amplitude_in_every_format() {
    let desk = Desk::new();
    let code = |n: i32| (2048.0 + 2000.0 * (TAU * 0.2 * f64::from(n)).cos()).round() as u16;
    desk.save("in", &Vec::from_iter((0..4000).map(code)));
    desk.succeeds(
        "dsp convert in float && dsp convert in named.CS16 && dsp convert --format cu8 in bytes.cs16",
    );

    let float: Vec<Complex32> = desk.load("float");
    for pair in float[1000..].windows(2) {
        assert!((pair[0].norm() - 0.5 * 2000.0 / 2048.0).abs() < 0.005, "{pair:?}");
        assert!((f64::from((pair[1] / pair[0]).arg()) / TAU - 0.1).abs() < 1e-3, "{pair:?}");
    }
    let parts = desk.load::<f32>("float").into_iter();
    let words = parts.clone().map(|part| (part * 32768.0).round_ties_even() as i16);
    assert!(words.eq(desk.load::<i16>("named.CS16")));
    assert!(
        parts.map(|part| (part * 127.5 + 127.5).round_ties_even() as u8).eq(desk.load::<u8>("bytes.cs16"))
    );
}

#[test]
fn the_wav_header_of_airspy_rx_is_skipped() {
    let desk = Desk::new();
    desk.save("bare", &random_codes(1000));
    desk.save("header", &[b"RIFF\0\0\0\0WAVEfmt ", &[0x10; 20][..], b"data\0\0\0\0"].concat());
    desk.succeeds("dsp convert bare out && cat header bare | dsp convert - - | cmp - out");
}

#[test]
fn a_cut_off_last_sample_is_reported_and_the_rest_kept() {
    let desk = Desk::new();
    desk.save("plain", &random_codes(1001));
    desk.says("dsp convert plain out", 0, "cut off; 2 bytes left out");
    assert_eq!(desk.load::<Complex32>("out").len(), 500);
    desk.save("packed", &pack(&random_codes(1000)));
    desk.says("head -c -5 packed | dsp convert --packed - out", 0, "cut off; 7 bytes left out");
    assert_eq!(desk.load::<Complex32>("out").len(), 496);
}

#[test]
fn what_is_not_codes_is_named_as_such_and_an_older_output_survives() {
    let (desk, codes) = (Desk::new(), random_codes(8000));
    let signed = Vec::from_iter(codes.iter().map(|code| (*code as i16 - 2048) / 64));
    desk.save("signed", &[&[0; 8192], &signed[..]].concat());
    desk.save("floats", &Vec::from_iter(signed.iter().map(|value| f32::from(*value) / 99.0)));
    desk.save("packed", &pack(&[2048; 8000]));
    desk.save("text", b"no samples here\n");
    desk.save("plain", &codes);
    desk.save("out", b"older");
    for input in ["signed", "floats", "packed", "text"] {
        desk.says(&format!("dsp convert {input} out"), 1, &format!("{input}: this is not 12-bit ADC codes"));
    }
    desk.says("dsp convert --packed plain out", 1, "leave out --packed");
    desk.says("dsp convert missing out", 1, "missing: No such file");
    desk.says("dsp convert . out", 1, "Is a directory");
    desk.says("dsp convert plain out.wav", 1, "cannot write .wav files");
    desk.says("dsp convert --filter best plain out", 2, "sharp or classic");
    assert_eq!(desk.load::<u8>("out"), b"older");
}

#[test]
fn a_damaged_stretch_is_reported_and_converted() {
    let (desk, mut codes) = (Desk::new(), random_codes(10_000));
    codes[5000..5100].fill(0xFFFF);
    desk.save("in", &codes);
    desk.says("dsp convert in out", 0, "low 12 bits were used: 100");
    assert_eq!(desk.load::<Complex32>("out").len(), 5000);
}
