//! `dsp convert`.

use std::f64::consts::TAU;

use airspyd::{
    Complex32, Filter,
    dsp::{Converter, Packing},
};

use serde_json::json;

use super::Shell;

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
    let (shell, codes) = (Shell::new(), random_codes(200_008));
    shell.save("plain", &codes);
    shell.save("packed", &pack(&codes));
    for (flag, filter) in [("", Filter::Sharp), ("--filter classic", Filter::Classic)] {
        let mut expected = vec![Complex32::ZERO; codes.len() / 2];
        Converter::new(filter, Packing::Unpacked).process(bytemuck::cast_slice(&codes), &mut expected);
        for input in ["plain", "--packed packed"] {
            assert_eq!(
                shell.succeeds(&format!("dsp convert {flag} {input} out")),
                "out: 100004 cf32 samples\n"
            );
            assert!(shell.load::<Complex32>("out") == expected, "{flag} {input}");
        }
    }
    shell.succeeds("dsp convert --packed --format raw packed - | cmp - plain");
}

#[test]
fn a_tone_comes_out_mirrored_at_half_its_amplitude_in_every_format() {
    let shell = Shell::new();
    let code = |n: i32| (2048.0 + 2000.0 * (TAU * 0.2 * f64::from(n)).cos()).round() as u16;
    shell.save("in", &Vec::from_iter((0..4000).map(code)));
    shell.succeeds("dsp convert in float && dsp convert in named.CS16");
    shell.says("dsp convert --format u8 in bytes.cs16", 0, "warning: bytes.cs16: its name says cs16");

    let float: Vec<Complex32> = shell.load("float");
    for pair in float[1000..].windows(2) {
        assert!((pair[0].norm() - 0.5 * 2000.0 / 2048.0).abs() < 0.005, "{pair:?}");
        assert!((f64::from((pair[1] / pair[0]).arg()) / TAU - 0.1).abs() < 1e-3, "{pair:?}");
    }
    let parts = shell.load::<f32>("float").into_iter();
    let words = parts.clone().map(|part| (part * 32768.0).round_ties_even() as i16);
    assert!(words.eq(shell.load::<i16>("named.CS16")));
    assert!(
        parts.map(|part| (part * 127.5 + 127.5).round_ties_even() as u8).eq(shell.load::<u8>("bytes.cs16"))
    );
}

#[test]
fn the_wav_header_of_airspy_rx_is_skipped() {
    let shell = Shell::new();
    shell.save("bare", &random_codes(1000));
    shell.save("header", &[b"RIFF\0\0\0\0WAVEfmt ", &[0x10; 20][..], b"data\0\0\0\0"].concat());
    shell.succeeds("dsp convert bare out && cat header bare | dsp convert - - | cmp - out");
}

#[test]
fn every_real_form_of_the_same_codes_gives_the_same_samples() {
    let (shell, codes) = (Shell::new(), random_codes(120_000));
    shell.save("t4", &codes);
    shell.save("t3", &Vec::from_iter(codes.iter().map(|&code| (code as i16 - 2048) * 16)));
    shell.save("t1", &Vec::from_iter(codes.iter().map(|&code| f32::from(code) / 2048.0 - 1.0)));
    shell.succeeds("dsp convert t4 expected");
    for (file, datatype) in [("t4", "ru16_le"), ("t3", "ri16_le"), ("t1", "rf32_le")] {
        let metadata = json!({ "global": { "core:datatype": datatype, "core:sample_rate": 5e6 } });
        shell.save("x.sigmf-meta", metadata.to_string().as_bytes());
        shell.succeeds(&format!("cp {file} x.sigmf-data; tar -cf y.sigmf x.sigmf-*"));
        for input in [file, &format!("- <{file}"), &format!("--input-format {datatype} {file}")] {
            shell.succeeds(&format!("dsp convert {input} - | cmp - expected"));
        }
        for input in ["x", "x.sigmf-meta", "x.sigmf-data", "y.sigmf"] {
            let said = shell.succeeds(&format!("dsp convert {input} out && cmp out expected"));
            assert_eq!(said, "out: 60000 cf32 samples at 2.5 MS/s\n");
        }
        shell.succeeds("dsp convert x codes.wav --format raw; dsp convert codes.wav - | cmp - expected");
    }
}

#[test]
fn real_samples_finer_than_12_bits_keep_their_precision() {
    let shell = Shell::new();
    // A tenth of one code, at -86 dBFS.
    shell.save(
        "faint.f32",
        &Vec::from_iter((0..4000).map(|n| (5e-5 * (TAU * 0.2 * f64::from(n)).cos()) as f32)),
    );
    shell.says("dsp convert faint.f32 out", 0, "real samples (rf32)");
    assert!(
        shell.load::<Complex32>("out")[1000..]
            .iter()
            .all(|sample| (sample.norm() / 2.5e-5 - 1.0).abs() < 0.02)
    );
}

#[test]
fn a_cut_off_last_sample_is_reported_and_the_rest_kept() {
    let shell = Shell::new();
    shell.save("plain", &random_codes(1001));
    shell.says("dsp convert plain out", 0, "cut off; 2 bytes left out");
    assert_eq!(shell.load::<Complex32>("out").len(), 500);
    shell.save("packed", &pack(&random_codes(1000)));
    shell.says("head -c -5 packed | dsp convert --packed - out", 0, "cut off; 7 bytes left out");
    assert_eq!(shell.load::<Complex32>("out").len(), 496);
}

#[test]
fn what_is_not_codes_is_named_as_such_and_an_older_output_survives() {
    let (shell, codes) = (Shell::new(), random_codes(8000));
    let signed = Vec::from_iter(codes.iter().map(|code| (*code as i16 - 2048) / 64));
    shell.save("signed", &[&[0; 8192], &signed[..]].concat());
    shell.save("floats", &Vec::from_iter(signed.iter().map(|value| f32::from(*value) / 99.0)));
    shell.save("packed", &pack(&[2048; 8000]));
    shell.save("text", b"no samples here\n");
    shell.save("plain", &codes);
    shell.save("out", b"older");
    for input in ["signed", "floats", "packed", "text"] {
        shell.says(&format!("dsp convert {input} out"), 1, &format!("{input}: this is not 12-bit ADC codes"));
    }
    shell.says("dsp convert --packed plain out", 1, "leave out --packed");
    shell.says("dsp convert missing out", 1, "missing: No such file");
    shell.says("dsp convert . out", 1, "Is a directory");
    shell.says("dsp convert plain out.wav", 1, "needs the sample rate, which is unknown; give --rate");
    shell.says("dsp convert --filter best plain out", 2, "sharp or classic");
    assert_eq!(shell.load::<u8>("out"), b"older");
}

#[test]
fn a_damaged_stretch_is_reported_and_converted() {
    let (shell, mut codes) = (Shell::new(), random_codes(10_000));
    codes[5000..5100].fill(0xFFFF);
    shell.save("in", &codes);
    shell.says("dsp convert in out", 0, "low 12 bits were used: 100");
    assert_eq!(shell.load::<Complex32>("out").len(), 5000);
}
