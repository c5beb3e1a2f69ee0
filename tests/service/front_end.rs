//! A frequency converter in front of a receiver, and automatic gain.

use serde_json::{Value as Json, json};

use crate::prelude::*;

fn setting(station: &Station, key: &str) -> Json {
    station.status("A1")["settings"][key].clone()
}

#[test]
fn behind_an_up_converter_every_frequency_is_the_antennas() {
    let file = slow(&["A1"]) + "frequency = 7.1M\nconverter-offset = 120M\n";
    let station = Station::prepare(&["r2,serial=A1,tone=127.2M,tone=134.075M"]).configured(&file).started();
    assert_eq!(station.status("A1")["frequency-ranges"], json!([[0, 1_630_000_000]]));
    let mut band = station.read(whole("A1"));
    band.tone(0.02).is_at(100e3, 1.0);
    assert_eq!(band.frequency, hz("7.1M"));
    drop(band);
    station.await_device("A1", |device| device["state"] == "idle");

    station.ctl("record --channel 14.074M --samples 480 call").ok();
    let meta: Json =
        serde_json::from_slice(&std::fs::read(station.path("call.sigmf-meta")).unwrap()).unwrap();
    let capture = &meta["captures"][0];
    assert_eq!(
        (&capture["core:frequency"], &capture["airspyd:settings"]["converter-offset"]),
        (&json!(14.074e6), &json!(120_000_000))
    );
    station.read(channel("14.074M")).tone(0.05).is_at(1000.0, 0.5);
    station.ctl("rx --channel 1700M -o out").fails(1, &["tunes only 0 Hz to 1630 MHz"]);
    station.ctl("set frequency=4G").fails(1, &["out of range", "1630 MHz"]);
}

#[test]
fn a_down_converter_serves_an_hf_plus_and_its_settings_read_back() {
    let file =
        "[device.dish]\nserial = A1\nfrequency = 10489.75M\nconverter-offset = -10.345G\nbands = all\n";
    let specs = ["hf,serial=A1,tone=144.801M"];
    let station = Station::prepare(&specs).configured(file).started();
    station.read(channel("10489.8M")).tone(0.05).is_at(1000.0, 1.0);
    let fresh = Station::prepare(&specs).configured(&station.ctl("config").ok()).started();
    assert_eq!(fresh.status("A1")["settings"], station.status("A1")["settings"]);
    let property = format!("get-property org.airspyd.Daemon1 {A1_PATH} org.airspyd.Device1 ConverterOffset");
    assert_eq!(station.busctl(&property).ok().trim(), "x -10345000000");
}

#[test]
fn the_frequency_keeps_its_number_while_it_can_be_tuned_and_is_the_nearest_meanwhile() {
    let station =
        Station::prepare(&["r2,serial=A1,tone=100.2M,tone=220.3M"]).configured(&slow(&["A1"])).started();
    let mut channel_of_first = station.read(channel("100.2M").device("A1"));
    channel_of_first.tone(0.05).is_at(0.0, 0.5);
    station.ctl("set converter-offset=120M").ok();
    let after = channel_of_first.cross(GapCause::Retune).take::<Complex32>(2400);
    assert!(Tone::at(&after, 48e3, 0.0).dbfs < -70.0);
    station.read(whole("A1")).tone(0.02).is_at(300e3, 1.0);

    for (change, frequency) in [
        ("frequency=7M", 7e6),
        ("converter-offset=0", 26.41e6),
        ("converter-offset=-9750M", 9776.41e6),
        ("converter-offset=default", 26.41e6),
        ("converter-offset=1500M", 7e6),
        ("frequency=400M", 400e6),
        ("converter-offset=1600M", 150e6),
        ("converter-offset=0", 400e6),
    ] {
        station.ctl(&format!("set {change}")).ok();
        assert_eq!(setting(&station, "frequency").as_f64(), Some(frequency), "after {change}");
        assert_eq!(station.status("A1")["state-reason"], "");
    }
    station.ctl("set converter-offset=120").fails(1, &["did you mean 120M"]);
    station.ctl("set converter-offset=2G").fails(1, &["leaves nothing to tune"]);
}

#[test]
fn a_frequency_that_an_offset_displaced_comes_back_whatever_happened_meanwhile() {
    let file = "[device.a]\nserial = A1\nfrequency = 7.1M\nconverter-offset = 120M\n";
    let mut station = Station::prepare(&["r2,serial=A1,tone=127.2M"]).configured(file).started();
    let assert_at = |station: &Station, hertz: u64| {
        let status = station.status("A1");
        let found = [
            &status["settings"]["frequency"],
            &status["setting-sources"]["frequency"],
            &status["state-reason"],
        ];
        assert_eq!(json!(found), json!([hertz, "file", ""]));
    };
    station.ctl("set converter-offset=0").ok();
    assert_at(&station, 24_000_000);
    station.ctl("set frequency=7.1M").fails(1, &["out of range"]);
    station.ctl("set sample-rate=2.5M").ok();
    assert_at(&station, 26_410_000);
    let printed = Station::prepare(&["r2,serial=A1"]).configured(&station.ctl("config").ok()).started();
    assert_eq!(printed.status("A1")["settings"], station.status("A1")["settings"]);

    let holder = station.client();
    holder.configure(A1, &[("frequency", "100M".into()), ("hold", true.into())]).unwrap();
    holder.unlock(A1).unwrap();
    station.stop(Signal::KILL);
    station.start();
    station.ctl("reload").ok();
    assert_at(&station, 26_410_000);
    station.ctl("set converter-offset=default").ok();
    assert_at(&station, 7_100_000);
    station.read(whole("A1")).tone(0.02).is_at(100e3, 1.0);

    // The offset changes while a stronger layer hides the frequency.
    station.ctl("set frequency=100M").ok();
    station.ctl("set converter-offset=0").ok();
    station.ctl("set frequency=default").ok();
    assert_at(&station, 26_410_000);
}

#[test]
fn automatic_gain_ends_clipping_rests_and_is_recorded() {
    let mut station = Station::prepare(&["r2,serial=A1,tone=100.2M@10"]).configured(&slow(&["A1"])).started();
    let (mut recorder, mut notes) =
        Process::complaining(&mut station.ctl("record --channel 100.2M --duration 4s call"));
    notes.expect("100.2 MHz");
    eventually("it clips", || station.status("A1")["statistics"]["clipping"] != 0.0);
    station.ctl("set gain=auto").ok();
    station.log.expect("auto-gain lowers linearity-gain from 12");
    assert!(recorder.wait().success());

    let bystander = BackgroundReader::start(station.read(whole("A1")));
    let rested = station.status("A1");
    bystander.await_samples(2_500_000);
    let later = station.status("A1");
    assert_eq!(later["settings"], rested["settings"]);
    assert_eq!(later["statistics"]["clipped-samples"], rested["statistics"]["clipped-samples"]);
    let step = &later["settings"]["linearity-gain"];
    assert!((4..10).contains(&step.as_i64().unwrap()), "{step}");
    let meta: Json =
        serde_json::from_slice(&std::fs::read(station.path("call.sigmf-meta")).unwrap()).unwrap();
    assert_eq!(
        &meta["captures"].as_array().unwrap().last().unwrap()["airspyd:settings"]["linearity-gain"],
        step
    );

    assert!(!station.ctl("config").ok().contains("linearity-gain"));
    station.ctl("set auto-gain=off").ok();
    assert_eq!(&setting(&station, "linearity-gain"), step);
}

#[test]
fn the_short_key_gain_means_the_right_setting_for_each_family() {
    let file = "[device.a]\nserial = A1\ngain = auto\n[device.b]\nserial = B2\ngain = Auto\n";
    let station = Station::prepare(&["r2,serial=A1", "hf,serial=B2"]).configured(file).started();
    assert_eq!(
        (setting(&station, "auto-gain"), &station.status("b")["state-reason"]),
        (json!(true), &json!(""))
    );
    for manual in ["gain=14", "vga-gain=3", "lna-agc=on"] {
        station.ctl("set a gain=auto").ok();
        assert_eq!(setting(&station, "lna-agc"), false);
        station.ctl(&format!("set a {manual}")).ok();
        assert_eq!(setting(&station, "auto-gain"), false, "after {manual}");
    }
    station.ctl("set a gain=auto vga-gain=3").fails(1, &["conflicts"]);
    station.ctl("set a gain=loud").fails(1, &["0 to 21, or auto"]);
    station.ctl("set b agc=off").ok();
    station.ctl("set b gain=auto").ok();
    assert_eq!(station.status("b")["settings"]["agc"], true);
    station.ctl("set b gain=14").fails(1, &["attenuation"]);
}

#[test]
fn a_refusal_says_when_the_offset_has_the_wrong_sign() {
    let station = one_r2();
    station.ctl("set converter_offset=-120000000").ok();
    for command in ["set frequency=7.1M", "listen 7.1M -o x.wav", "spectrum --from 7M --to 14M -o x.csv"] {
        station.ctl(command).fails(1, &["opposite sign", "converter-offset of 120 MHz"]);
    }
    assert!(!station.ctl("set frequency=3G").run().2.contains("opposite sign"));
    station.write_config("[device.a]\nserial = A1\nfrequency = 7.1M\nconverter_offset = -120000000\n");
    station.ctl("reload").fails(1, &["opposite sign"]);
}
