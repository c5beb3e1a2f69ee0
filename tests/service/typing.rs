//! What people type at `airspyctl` is understood, or refused with the cause.

use std::fs;

use serde_json::json;

use crate::prelude::*;

#[test]
fn set_takes_short_keys_and_values_with_spaces_with_or_without_the_equals_sign() {
    let station = one_r2();
    for (arguments, key, value) in [
        ("frequency 101M", "frequency", json!(101_000_000)),
        ("frequency=102 MHz", "frequency", json!(102_000_000)),
        ("A1 freq 851,012,500 lna 3", "frequency", json!(851_012_500)),
        ("freq 100M gain 14", "linearity-gain", json!(14)),
        ("vga = 5", "vga-gain", json!(5)),
        ("ra1 bias on", "bias-tee", json!(true)),
        ("ppm -1.5 ppm", "ppm", json!(-1.5)),
        ("bands=144000-146000k", "bands", json!([[144_000_000, 146_000_000]])),
        (
            "bands [851-869M, 935M-940M]",
            "bands",
            json!([[851_000_000, 869_000_000], [935_000_000, 940_000_000]]),
        ),
        ("rate=10M", "sample-rate", json!(10_000_000)),
    ] {
        station.ctl(&format!("set {arguments}")).ok();
        assert_eq!(station.status("A1")["settings"][key], value, "{arguments}");
    }
    station.ctl("set frequncy 100M").fails(1, &["did you mean frequency?"]);
    station.ctl("set frequency 144,39M").fails(1, &["decimal point, not a comma"]);
    station.ctl("set freq=100M frequency=101M").fails(1, &["give it once"]);
}

#[test]
fn a_setting_that_an_automatic_gain_overrides_says_so() {
    let station = Station::simulating(&["hf,serial=B2"]);
    station.ctl("set attenuation=6dB").fails(0, &["attenuation has no effect yet, because agc is on"]);
    assert_eq!(station.ctl("set attenuation=12 agc=off").run().2, "");
}

#[test]
fn another_programs_flag_points_to_ours() {
    let bus = PrivateBus::start();
    for (arguments, hints) in [
        ("rx -f 100M -o x", &["give --channel", "airspyctl set frequency="][..]),
        ("rx -s2.5M -o x", &["give --rate"]),
        ("record --sample-rate=2.5M x", &["give --rate"]),
        ("rx -g 14 -o x", &["give --gain-db", "airspyctl set linearity-gain="]),
        ("rx --lna-gain 3 -o x", &["airspyctl set lna-gain="]),
        ("spectrum -d north", &["give DEV, without a flag"]),
        ("dsp decimate -f 100M a b", &["give --centre"]),
        ("rx --bandwith 5k -o x", &["--bandwidth"]),
    ] {
        let (code, _, complaint) = bus.ctl(arguments).run();
        assert!(code == 2 && hints.iter().all(|hint| complaint.contains(hint)), "{complaint}");
        assert!(!complaint.contains("--samples"), "{complaint}");
    }
}

#[test]
fn rx_obeys_the_ending_and_says_what_it_writes() {
    let station = one_r2();
    let size = |name: &str| fs::metadata(station.path(name)).unwrap().len();
    let rx = |arguments: &str| station.ctl(&format!("rx --channel 100.2M --samples 1,000 {arguments}"));
    rx("--bandwidth 200k --gain-db 6dB -o x.cs16").fails(0, &["100.2 MHz at 250 kS/s as cs16"]);
    rx("-o x.u8").ok();
    rx("--format fc32 -o y.cs16").fails(0, &["warning", "its name says cs16"]);
    assert_eq!(["x.cs16", "x.u8", "y.cs16"].map(size), [4000, 2000, 8000]);

    rx("-o x.wav").ok();
    let wav = fs::read(station.path("x.wav")).unwrap();
    assert_eq!(wav[wav.len() - 4008..][..8], *b"data\xA0\x0F\0\0");
    station.ctl("dsp channelize --channels 2 x.wav channels").ok();
    assert_eq!(size("channels/ch00_100.2M_24k.cf32"), 4000);
}

#[test]
fn rx_ends_a_wav_whose_rate_would_change() {
    let station = Station::simulating(&["hf,serial=B2"]);
    let (mut rx, mut remarks) = Process::complaining(&mut station.ctl("rx -o x.wav"));
    remarks.expect("768 kS/s");
    station.ctl("set rate=192k").ok();
    remarks.expect("x.wav ends there");
    assert_eq!(rx.wait().code(), Some(1));
}

#[test]
fn rx_keeps_an_older_file_until_it_has_samples_and_never_harms_a_recording() {
    let station = one_r2();
    station.ctl("record --samples 10 band").ok();
    station.ctl("rx --samples 99 -o band.sigmf-data").fails(1, &["part of a SigMF recording"]);
    station.ctl("spectrum -o band.sigmf-meta").fails(1, &["does not write SigMF"]);
    assert_eq!(fs::metadata(station.path("band.sigmf-data")).unwrap().len(), 80);

    fs::write(station.path("keep"), "precious").unwrap();
    for limit in ["--duration 0", "--duration 00:00", "--samples 0"] {
        station.ctl(&format!("rx {limit} -o keep")).fails(2, &["would write nothing"]);
    }
    station.ctl("sim unplug").ok();
    let (mut rx, mut remarks) = Process::complaining(&mut station.ctl("rx -o keep"));
    remarks.expect("waiting");
    rx.signal(Signal::INT);
    assert!(rx.wait().success());
    assert_eq!(fs::read(station.path("keep")).unwrap(), b"precious");
}

#[test]
fn whatever_config_prints_reads_back_as_the_same_settings() {
    let mut random = fastrand::Rng::with_seed(1);
    let specs = ["r2,serial=A1", "hf,serial=B2"];
    let (station, mut reader) = (Station::simulating(&specs), Station::prepare(&specs));
    for _ in 0..6 {
        let (low, ppm) =
            (random.u64(24_000_000..1_000_000_000), f64::from(random.i32(-99_999..99_999)) / 1000.0);
        let gain = ["linearity", "sensitivity", "lna", "vga"][random.usize(..4)];
        let (high, step, on) = (low + random.u64(1..1_000_000), random.u8(..15), random.bool());
        station.ctl(&format!("set A1 freq={low} ppm={ppm} bands={low}-{high} {gain}={step} bias={on}")).ok();
        let (frequency, attenuation) = (random.u64(9_000..31_000_000), 6 * random.u8(..9));
        station.ctl(&format!("set B2 freq={frequency} agc={on} att={attenuation}dB")).ok();

        reader.write_config(station.ctl("config").ok());
        reader.start();
        for serial in ["A1", "B2"] {
            reader.await_state(serial, "idle");
            assert_eq!(reader.status(serial)["settings"], station.status(serial)["settings"]);
        }
        reader.stop(Signal::TERM);
    }
}
