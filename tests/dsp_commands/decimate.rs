//! `dsp decimate`.

use std::f32::consts::TAU;

use airspyd::Complex32;
use serde_json::{Value, json};

use super::Shell;

const BRANCH: [f64; 6] = [0.03125, -0.15625, 0.625, 0.625, -0.15625, 0.03125];

fn full_scale_noise() -> Vec<[i16; 2]> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..20_001).map(|_| [random.i16(..), random.i16(..)]).collect()
}

/// The whole half-band filter, in exact arithmetic.
fn halve(input: &[[i16; 2]]) -> Vec<[i16; 2]> {
    let mut taps = Vec::from_iter(BRANCH.iter().flat_map(|tap| [(tap * 16384.0) as i64, 0]));
    taps[BRANCH.len() - 1] = 16384;
    let output = |n: usize, part: usize| {
        let sum: i64 =
            taps.iter().zip(input[..=n].iter().rev()).map(|(tap, x)| tap * i64::from(x[part])).sum();
        ((sum + (1 << 14)) >> 15).clamp(-32768, 32767) as i16
    };
    (0..input.len()).step_by(2).map(|n| [output(n, 0), output(n, 1)]).collect()
}

#[test]
fn a_callers_taps_give_exact_integer_arithmetic_however_they_are_separated() {
    let (shell, input) = (Shell::new(), full_scale_noise());
    shell.save("in.cs16", &input);
    for separator in ["\n", ",", " ", ",\r\n"] {
        shell.save("taps", BRANCH.map(|tap| tap.to_string()).join(separator).as_bytes());
        shell.succeeds("dsp decimate --taps taps in.cs16 half && dsp decimate --factor 4 --taps taps - - <in.cs16 >quarter");
        assert!(shell.load::<[i16; 2]>("half") == halve(&input), "{separator:?}");
        assert!(shell.load::<[i16; 2]>("quarter") == halve(&halve(&input)), "{separator:?}");
    }
}

#[test]
fn the_built_in_taps_pass_the_band_and_stop_what_would_fold_into_it() {
    let shell = Shell::new();
    for (eightieths, gains_db) in [(-4, -0.1..0.1), (6, -200.0..-70.0), (37, -200.0..-70.0)] {
        let tone = (0..16_000).map(|n| 0.9 * Complex32::cis(TAU * (n * eightieths % 80) as f32 / 80.0));
        shell.save("in_1M_2M.cf32", &Vec::from_iter(tone));
        let said = shell.succeeds("dsp decimate --factor 8 in_1M_2M.cf32 out.cf32");
        assert_eq!(said, "out.cf32: 2000 cf32 samples at 250 kS/s\n");
        let power = shell.load::<Complex32>("out.cf32")[1000..].iter().map(Complex32::norm_sqr).sum::<f32>();
        let gain_db = 10.0 * (power / 1000.0 / 0.81).max(1e-12).log10();
        assert!(gains_db.contains(&gain_db), "{gain_db} dB at {eightieths}/80 of the rate");
    }
}

#[test]
fn sigmf_wav_and_flags_give_the_same_as_a_telling_name() {
    let shell = Shell::new();
    shell.save("IN_48K.CS16", &full_scale_noise());
    let metadata = json!({ "global": { "core:datatype": "ci16_le", "core:sample_rate": 48000 } });
    shell.save("in.sigmf-meta", metadata.to_string().as_bytes());
    shell.save(
        "header",
        b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0\x01\0\x02\0\x80\xBB\0\0\0\xEE\x02\0\x04\0\x10\0data\0\0\0\0",
    );
    shell.succeeds("cp IN* in.sigmf-data; cp IN* in.cu8; cat header IN* >in.wav; dsp decimate IN* expected");
    for input in
        ["in.sigmf-meta", "in.sigmf-data", "in.wav", "- <in.wav", "--input-format cs16 --rate 48k in.cu8"]
    {
        let said =
            shell.succeeds(&format!("\"$AIRSPYCTL\" --json dsp decimate {input} out && cmp out expected"));
        assert_eq!(
            serde_json::from_str::<Value>(&said).unwrap(),
            json!({ "path": "out", "format": "cs16", "input-samples": 20_001, "samples": 10_001, "sample-rate": 24e3 }),
        );
    }
}

#[test]
fn bad_taps_are_refused_with_the_reason() {
    let shell = Shell::new();
    shell.save("in.cs16", &[0i16; 8]);
    for (taps, reason) in [
        ("0.1 0.5 0.4 0.1", "tap 2 differs from tap 3"),
        ("0.5\nhalf", "taps: line 2: \"half\" is not a number"),
        ("nan nan", "not a finite number"),
        ("-2, 2.5, 2.5, -2", "could overflow"),
        ("", "holds no taps"),
    ] {
        shell.save("taps", taps.as_bytes());
        shell.says("dsp decimate --taps taps in.cs16 out", 1, reason);
    }
    shell.says("dsp decimate --taps /dev/zero in.cs16 out", 1, "larger than 1 MiB");
    assert!(!shell.has("out"));
}

#[test]
fn flawed_input_is_reported() {
    let shell = Shell::new();
    shell.save("in.bin", &[0u8; 11]);
    shell.says("dsp decimate in.bin out", 1, "give --input-format");
    shell.says("dsp decimate - out <in.bin", 0, "cut off; 3 bytes left out");
    shell.save("loud.cf32", &[0.0f32, 1.5, -1.0, 1.0]);
    shell.says("dsp decimate loud.cf32 out", 0, "clipped: 1");
    shell.save("nan.cf32", &[0.0, 0.0, 0.0, f32::NAN]);
    shell.says("dsp decimate nan.cf32 out", 1, "sample 1 is not a finite number");
    for factor in ["0", "1", "6", "two", "4294967296"] {
        shell.says(&format!("dsp decimate --factor {factor} loud.cf32 out"), 2, "power of two");
    }
}
