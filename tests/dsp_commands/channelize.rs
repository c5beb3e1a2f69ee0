//! `dsp channelize`.

use std::f64::consts::TAU;

use airspyd::{Complex, Complex32, dsp::Channelizer};
use serde_json::Value;

use super::Shell;

fn tone(turns_per_sample: f64, count: u32) -> Vec<Complex32> {
    let phasors = (0..count).map(|n| Complex::cis(TAU * turns_per_sample * f64::from(n)));
    phasors.map(|phasor| Complex32::new(phasor.re as f32, phasor.im as f32)).collect()
}

#[test]
fn a_tone_is_in_the_file_that_bears_its_frequency_and_in_no_other() {
    let shell = Shell::new();
    for (flags, hertz, name, offset_turns) in [
        ("--channels 8", 100.41e6, "ch02_100.4M_200k.cf32", 0.05),
        ("--channels 8 --oversample 2 --offset -0.25", 99.34e6, "ch05_99.35M_400k.cf32", -0.025),
        ("--channels 5 --offset 0.5", 99.232e6, "ch02_99.2M_320k.cf32", 0.1),
    ] {
        shell.save("in_100M_1.6M.cf32", &tone((hertz - 100e6) / 1.6e6, 4000));
        shell.succeeds(&format!("rm -rf new; dsp channelize {flags} in_*.cf32 new/out"));
        let names = shell.succeeds("ls new/out");
        assert!(names.contains(name), "{flags}: {names}");
        for each in names.lines() {
            for pair in shell.load::<Complex32>(&format!("new/out/{each}"))[40..].windows(2) {
                if each == name {
                    assert!((pair[0].norm() - 1.0).abs() < 1e-3, "{each}: {pair:?}");
                    assert!(
                        (f64::from((pair[1] / pair[0]).arg()) / TAU - offset_turns).abs() < 1e-4,
                        "{each}"
                    );
                } else {
                    assert!(pair[0].norm() < 1e-4, "{flags}: {each}: {pair:?}");
                }
            }
        }
    }
}

#[test]
fn a_channel_is_6_db_down_at_half_its_bandwidth() {
    let shell = Shell::new();
    for (flags, edge_hz) in [("", 40e3), ("--bandwidth 50k", 25e3)] {
        shell.save("in_400k.cf32", &tone(edge_hz / 400e3, 1000));
        shell.succeeds(&format!("dsp channelize --channels 4 {flags} in_400k.cf32 ."));
        let last = shell.load::<Complex32>("ch00_100k.cf32")[249];
        assert!((last.norm() - 0.5).abs() < 0.005, "{flags}: {last}");
    }
}

#[test]
fn more_channels_than_open_files_each_hold_what_the_library_gives() {
    const CHANNELS: usize = 400;
    let (shell, mut random) = (Shell::new(), fastrand::Rng::with_seed(1));
    // Long enough for each file to be added to.
    let input = Vec::from_iter((0..600_123).map(|_| Complex32::new(random.f32(), random.f32())));
    shell.save("in", &input);
    let said = shell.succeeds(
        "ulimit -n 32; cat in | \"$AIRSPYCTL\" --json dsp channelize --channels 400 --oversample 2 \
         --input-format cf32 --rate 10M --centre 851M - out",
    );
    let summary: Value = serde_json::from_str(&said).unwrap();
    assert_eq!([&summary["samples"], &summary["channels"][399]["frequency"]], [3000, 850_975_000]);

    let mut frames = Vec::new();
    let mut channelizer = Channelizer::builder(CHANNELS).oversampled(true).build().unwrap();
    channelizer.process(&input, |frame| frames.extend_from_slice(frame));
    for channel in 0..CHANNELS {
        let written: Vec<Complex32> = shell.load(summary["channels"][channel]["path"].as_str().unwrap());
        assert!(written.iter().eq(frames[channel..].iter().step_by(CHANNELS)), "channel {channel}");
    }
}

#[test]
fn what_cannot_be_done_is_refused_before_anything_is_created() {
    let shell = Shell::new();
    shell.succeeds("head -c 801 /dev/zero | tee in_1M_800k.cu8 in.cu8 in.bin >retuned.sigmf-data");
    let metadata = r#"{"global": {"core:datatype": "cu8", "core:sample_rate": 8000}, "captures": [
        {"core:sample_start": 0, "core:frequency": 1e6}, {"core:sample_start": 9, "core:frequency": 2e6}]}"#;
    shell.save("retuned.sigmf-meta", metadata.as_bytes());
    for (arguments, code, remedy) in [
        ("7 --oversample 2 in_*", 2, "odd number"),
        ("0 in_*", 2, "ask for 2 to 16384"),
        ("1 in_*", 2, "ask for 2 to 16384"),
        ("1000000000000 in_*", 2, "ask for 2 to 16384"),
        ("8 --oversample 3 in_*", 2, "--oversample"),
        ("8 --offset nan in_*", 2, "from -8 to 8"),
        ("8 --bandwidth 101k in_*", 2, "times the spacing, which is 100 kHz"),
        ("8 --rate 0 in_*", 2, "above zero"),
        ("8 --rate 2 in_*", 1, "check --rate"),
        ("8 in.cu8", 1, "give --rate"),
        ("8 in.bin", 1, "give --input-format"),
        ("8 retuned.sigmf-meta", 1, "give --centre"),
    ] {
        shell.says(&format!("dsp channelize --channels {arguments} out"), code, remedy);
        assert!(!shell.has("out"), "{arguments}");
    }
    shell.says("dsp channelize --channels 8 in_* -", 2, "name a directory");
    shell.says("dsp channelize --channels 8 in_* in.bin", 1, "cannot create the directory in.bin");
    shell.says("dsp channelize --channels 8 in_* out", 0, "cut off; 1 byte left out");
}
