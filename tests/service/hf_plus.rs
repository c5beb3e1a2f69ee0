//! What is the HF+ family's own.

use serde_json::json;

use crate::prelude::*;

#[test]
fn calibration_ppm_delta_and_filter_gain_are_all_undone() {
    let flaws = "calibration=1500,ppm=2,delta=37.5,filter-gain=4";
    let station = Station::simulating(&[&format!("hf,serial=B2,tone=14.08M@-20,noise=off,{flaws}")]);
    for rate in ["768k", "192k"] {
        station.ctl(&format!("set sample-rate={rate} frequency=14070400 ppm=2")).ok();
        station.read(whole("B2")).tone(0.2).is_at(9600.0, 0.1).has_level(-20.0, 0.1);
    }
}

#[test]
fn dc_and_the_image_go_at_a_zero_if_rate() {
    let station = Station::simulating(&["hf,serial=B2,tone=10.1M@-12,dc=-30,iq-gain=1,iq-phase=1"]);
    let mut reading = station.read(whole("B2"));
    let samples = &reading.take::<Complex32>(2 * 768_000)[1_400_000..];
    let tone = Tone::strongest(samples, 768e3).is_at(100e3, 0.1).has_level(-12.0, 0.1);
    // The oscillator is 5 kHz above the centre, and the image is mirrored about it.
    let [dc, image] = [5e3, -90e3].map(|offset| Tone::at(samples, 768e3, offset).dbfs);
    assert!(dc < -90.0 && tone.dbfs - image > 80.0, "DC at {dc}, image at {image} dBFS");
}

#[test]
fn its_settings_reach_the_receiver() {
    let rig = Rig::start(&["hf,serial=B2,firmware=ranger"]);
    let station = Station::on_rig(rig.env());
    let mut reading = station.read(whole("B2"));
    reading.take::<u64>(1);
    station.ctl("set agc=off agc-threshold=high attenuation=8 preamp=on bias-tee=on").ok();
    let state = rig.state(0);
    let keys = ["agc", "agc_threshold_high", "attenuation", "preamp", "bias_tee", "refused", "forbidden"];
    assert_eq!(json!(keys.map(|key| &state[key])), json!([false, true, 8.0, true, true, 0, 0]));
}

#[test]
fn what_it_cannot_do_is_refused_with_the_valid_choices() {
    let station = Station::simulating(&["hf,serial=B2,firmware=r3"]);
    for (arguments, parts) in [
        ("set frequency=45M", &["31 MHz", "60 MHz"][..]),
        ("set frequency=300M", &["260 MHz"]),
        ("set sample-rate=912k", &["768 kS/s", "192 kS/s"]),
        ("set lna-gain=3", &["no setting \"lna-gain\"", "attenuation"]),
        ("set attenuation=7", &["0, 6, 12", "48"]),
        ("set bias-tee=on", &["has no bias-tee"]),
        ("rx --format raw -o out", &["cf32, cs16 or cu8"]),
    ] {
        station.ctl(arguments).fails(1, parts);
    }
}

#[test]
fn a_configured_setting_that_it_lacks_is_reported_and_it_still_streams() {
    let station = Station::prepare(&["hf,serial=B2,firmware=old,tone=10.1M"]);
    let mut station = station.configured("[device.hf]\nserial = \"B2\"\npreamp = true").started();
    station.log.expect("has no preamp");
    station.read(whole("hf")).tone(0.05).is_at(100e3, 0.5);
    assert!(station.status("hf")["state-reason"].as_str().unwrap().contains("has no preamp"));
}

#[test]
fn a_stop_during_its_slow_start_switches_the_stream_and_the_bias_tee_off() {
    let rig = Rig::start(&["hf,serial=B2,firmware=ranger,agc-pause=2.9"]);
    let file = "[device.hf]\nserial = B2\nbias-tee = true";
    let mut station = Station::prepare(&[]).configured(file).rigged(rig.env()).started();
    let _reading = station.read(whole("B2"));
    let switches = || ["streaming", "bias_tee"].map(|key| rig.state(0)[key] == true);
    eventually("it has been told to start", || switches() == [true; 2]);
    assert!(station.stop(Signal::TERM).success());
    assert_eq!(switches(), [false; 2]);
}
