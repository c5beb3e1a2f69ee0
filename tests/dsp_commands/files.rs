//! How the commands understand the files that people have, and the names that they give to outputs.

use airspyd::Complex32;
use serde_json::{Value, json};

use super::Shell;

/// A tone in noise, well below full scale.
fn signal() -> Vec<Complex32> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = move || 0.02 * (random.f32() - 0.5);
    (0..12_000u16)
        .map(|n| 0.1 * Complex32::cis(0.1 * f32::from(n)) + Complex32::new(noise(), noise()))
        .collect()
}

fn quantised<T>(convert: impl Fn(f32) -> T) -> Vec<T> {
    signal().into_iter().flat_map(|sample| [convert(sample.re), convert(sample.im)]).collect()
}

#[test]
fn what_a_name_was_taken_to_mean_is_printed() {
    let shell = Shell::new();
    let name = "AirSpy-20240101_120000-433_92MHz-2_5MSps-2_5MHz.complex";
    shell.save(name, &signal());
    shell.says(&format!("dsp decimate {name} out"), 0, "centre 433.92 MHz, rate 2.5 MS/s, format cf32");
    let summary = shell.succeeds(&format!("\"$AIRSPYCTL\" --json dsp decimate {name} out"));
    assert_eq!(
        serde_json::from_str::<Value>(&summary).unwrap()["input"],
        json!({ "format": "cf32", "sample-rate": 2_500_000, "frequency": 433_920_000 })
    );

    shell.save("20m_14.074MHz.cf32", &signal());
    shell.says("dsp channelize --channels 2 20m_* channels", 1, "sample rate is unknown; give --rate");
    shell.save("p25_851M_2.5M_12.5k.cf32", &signal());
    shell.says("dsp channelize --channels 2 p25_* channels", 1, "could mean several things");
}

#[test]
fn the_ending_of_the_output_is_obeyed_and_a_conflict_is_a_warning() {
    let shell = Shell::new();
    shell.save("in_100M_48k.cf32", &signal());
    for (endings, format) in
        [("f32 fc32 complex", "cf32"), ("s16 i16 sc16 complex32s", "cs16"), ("u8", "cu8")]
    {
        shell.succeeds(&format!(
            "dsp decimate --format {format} in_* expected && for ending in {endings}; do \
             dsp decimate in_* out.$ending && cmp out.$ending expected && \
             dsp decimate --format $ending in_* - | cmp - expected || exit 1; done"
        ));
    }
    shell.says("dsp decimate --format cu8 in_* out.f32", 0, "its name says cf32, but --format cu8");
    shell.says("dsp decimate in_* out.s8", 1, "cannot write cs8");
    shell.says("dsp decimate in_* out_100M_48k.cs16", 0, "will have centre 100 MHz, rate 24 kS/s");
}

#[test]
fn a_wav_output_carries_its_format_rate_and_centre() {
    let shell = Shell::new();
    shell.save("in_100M_48k.cf32", &signal());
    for format in ["cs16", "cf32", "cu8"] {
        shell.succeeds(&format!(
            "rm -rf a b; dsp decimate --format {format} in_* out.wav && dsp decimate in_* out_100M_24k.{format} && \
             dsp channelize --channels 2 out.wav a && dsp channelize --channels 2 out_*.{format} b && diff -r a b"
        ));
    }
    let python = "import wave; w = wave.open('out.wav'); print(*w.getparams()[:4])";
    assert_eq!(
        shell.succeeds(&format!("dsp decimate in_* out.wav >/dev/null; python3 -c \"{python}\"")),
        "2 2 24000 6000\n"
    );
}

#[test]
fn samples_that_are_plainly_in_another_format_earn_a_warning_that_names_it() {
    let shell = Shell::new();
    shell.save("cf32", &signal());
    shell.save("cs16", &quantised(|part| (part * 32768.0) as i16));
    shell.save("cs8", &quantised(|part| (part * 128.0).round() as i8));
    shell.save("cu8", &quantised(|part| (part * 127.5 + 128.0) as u8));
    for format in ["cf32", "cs8", "cu8"] {
        shell.says(
            &format!("cat {format} | dsp decimate - p.cs16"),
            0,
            &format!("give --input-format {format}"),
        );
    }
    for format in ["cf32", "cs16", "cs8", "cu8"] {
        shell.succeeds(&format!("dsp decimate --input-format {format} {format} out"));
        shell.says(
            &format!("dsp decimate {format} out"),
            1,
            &format!("--input-format {format}, which is what"),
        );
        shell.says(&format!("dsp convert --packed {format} out"), 0, &format!("looks like {format} IQ"));
        shell.says(&format!("dsp convert {format} out"), 1, &format!("looks like {format} IQ"));
    }
    shell.save("codes", &quantised(|part| (part * 2048.0 + 2048.0) as u16));
    shell.says("dsp decimate - out <codes", 0, "looks like real ADC codes");
    shell.says("dsp decimate codes out", 1, "real samples (ru16), and IQ is needed");
}

#[test]
fn a_sigmf_recording_is_never_left_with_wrong_metadata() {
    let shell = Shell::new();
    shell.save("in.cs16", &[2048u16; 64]);
    shell.save("band.sigmf-meta", b"{}");
    shell.save("band.sigmf-data", b"precious");
    shell.succeeds("ln -s band.sigmf-data link");
    for command in ["convert", "decimate", "decimate --format cs16"] {
        for output in ["band.sigmf-data", "band.sigmf-meta", "link", "new.sigmf"] {
            shell.says(&format!("dsp {command} in.cs16 {output}"), 1, "airspyctl record");
        }
    }
    assert_eq!(
        (shell.load("band.sigmf-data"), shell.load("band.sigmf-meta")),
        (b"precious".to_vec(), b"{}".to_vec())
    );
}

#[test]
fn samples_are_not_written_to_a_terminal() {
    let shell = Shell::new();
    shell.save("in.cs16", &[2048u16; 64]);
    for job in ["convert in.cs16 -", "decimate in.cs16 -", "decimate in.cs16 /dev/stdout"] {
        let screen =
            shell.succeeds(&format!("script -qec '\"$AIRSPYCTL\" dsp {job}' /dev/null; test $? = 2"));
        assert!(screen.contains("garble the terminal") && !screen.contains('\u{8}'), "{job}: {screen:?}");
    }
}

#[test]
fn an_archive_may_be_larger_than_the_memory_allowed_but_cannot_come_down_a_pipe() {
    let shell = Shell::new();
    shell.save("x.sigmf-meta", br#"{"global": {"core:datatype": "cf32_le", "core:sample_rate": 2e6}}"#);
    shell.succeeds("truncate -s 48M x.sigmf-data; tar --format=posix -cf a.sigmf x.sigmf-*");
    let said = shell.succeeds("ulimit -d 20000; dsp decimate a.sigmf /dev/null");
    assert_eq!(said, "/dev/null: 3145728 cs16 samples at 1 MS/s\n");
    shell.says("head -c 9000 a.sigmf | dsp decimate - out", 1, "cannot be read from a pipe");
}

#[test]
fn huge_metadata_takes_only_a_few_times_its_size() {
    let shell = Shell::new();
    shell.save("x.sigmf-data", &[0u8; 64]);
    let (numbers, objects) = ("0,".repeat(3_000_000) + "0", "{},".repeat(2_000_000) + "{}");
    for (global, captures, code) in [
        (format!(r#", "x:taps": [{numbers}]"#), String::new(), 0),
        (String::new(), format!(r#"{{"x:taps": [{numbers}]}}"#), 0),
        (String::new(), objects, 0),
        (format!(r#", "core:sample_rate": [{numbers}]"#), String::new(), 1),
    ] {
        let metadata =
            format!(r#"{{"global": {{"core:datatype": "ci16_le"{global}}}, "captures": [{captures}]}}"#);
        shell.save("x.sigmf-meta", metadata.as_bytes());
        // The file has 6 MB.
        assert_eq!(shell.run("ulimit -d 24000; dsp decimate x out").status.code(), Some(code));
    }
}

#[test]
fn sdrangels_weak_recording_keeps_its_level_and_what_rounds_to_zeros_is_not_passed_in_silence() {
    let shell = Shell::new();
    let tone = (0..4000).map(|n| airspyd::Complex32::from_polar(0.001 * (1 << 23) as f32, 0.1 * n as f32));
    shell.save("x.sigmf-data", &Vec::from_iter(tone.map(|z| [z.re as i32, z.im as i32])));
    let meta =
        r#"{"global": {"core:datatype": "ci32_le", "core:sample_rate": 96000, "sdrangel:rx_bits": 24}}"#;
    shell.save("x.sigmf-meta", meta.as_bytes());
    shell.succeeds("dsp decimate x.sigmf-meta out.cf32");
    assert!((shell.load::<airspyd::Complex32>("out.cf32")[1000].norm() / 0.001 - 1.0).abs() < 0.05);
    shell.says("dsp decimate x.sigmf-meta out.cu8", 0, "rounding to cu8 left only zeros");
    shell.says("cp x.sigmf-data bare.cs32; dsp decimate bare.cs32 out.cf32", 0, "rounding left only zeros");
    shell.succeeds("head -c 4000 /dev/zero | dsp decimate - out.cu8");
}
