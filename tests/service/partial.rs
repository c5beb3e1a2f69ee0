//! Partial windows, and channels that are wider than a receiver's usable band.

use crate::prelude::*;

/// An R2 that is locked on 100 MHz at 2.5 MS/s, and so serves 98.875 to 101.125 MHz.
fn locked() -> Station {
    let file = "[device.attic]\nserial = \"A1\"\nfrequency = \"100M\"\nsample-rate = \"2.5M\"\nlocked = true";
    Station::prepare(&["r2,serial=A1,tone=100.7M,tone=99.3M"]).configured(file).started()
}

#[test]
fn a_window_has_its_overlap_in_place_and_no_alias_of_the_rest() {
    let station = locked();
    // The tone at 99.3 MHz lies outside all but the last, and would wrap round into each.
    for (centre, rate_text, offset, alias) in [
        ("101M", "2.5M", -300e3, 800e3),
        ("101.2M", "2M", -500e3, 100e3),
        ("104M", "10M", -3.3e6, -2.2e6),
        ("100M", "12M", 700e3, 3.2e6),
    ] {
        let request = channel(centre).rate(rate(rate_text));
        assert!(station.client().open(&request).is_err());
        let mut reading = station.read(request.partial(true));
        let samples = reading.take::<Complex32>(1 << 17);
        let at = |offset| Tone::at(&samples, rate(rate_text).get().into(), offset);
        at(offset).has_level(-26.02, 0.15);
        assert!(at(alias).dbfs < -96.0, "{centre}: {:?}", at(alias));
        let info = reading.stream.tuner().info().unwrap();
        assert_eq!((info.paused, info.received_part.unwrap().high), (None, hz("101.125M")));
        assert!(info.state_reason.contains("101.125 MHz to") && info.state_reason.contains("missing"));
    }
}

#[test]
fn a_window_goes_between_whole_partial_and_nothing_and_doctor_says_which() {
    let station = locked();
    let mut reading = station.read(channel("100.6M").rate(rate("1M")).partial(true).wait(true));
    let verdict = || {
        let report = station.ctl("--json doctor").envs(Rig::start(&[]).env()).run().1;
        let report: serde_json::Value = serde_json::from_slice(&report).unwrap();
        let mut checks = report["findings"].as_array().unwrap().iter();
        checks.find(|check| check["check"] == "readers").unwrap()["verdict"].clone()
    };
    reading.tone(0.02).is_at(100e3, 1.0);
    for (centre, offset, expected) in [("100.9M", -200e3, "warning"), ("100.35M", 350e3, "ok")] {
        reading.stream.tuner().tune(hz(centre)).unwrap();
        reading.arrive_at(hz(centre)).tone(0.02).is_at(offset, 1.0).has_level(-26.02, 0.15);
        assert_eq!(verdict(), expected);
    }
    // Now the receiver moves, and leaves the window's centre outside.
    station.ctl("set --force frequency=101.8M").ok();
    reading.cross(GapCause::Retune);
    eventually("the tone is back", || (reading.tone(0.02).offset - 350e3).abs() < 1.0);
    assert_eq!(verdict(), "problem");
    station.ctl("set --force frequency=200M").ok();
    reading.pause(GapCause::OutOfBand);
    station.stage("sim unplug, set --force frequency=101.4M, sim plug");
    reading.tone(0.02).is_at(350e3, 1.0).has_level(-26.02, 0.15);
}

#[test]
fn a_free_receiver_is_tuned_for_a_channel_that_fills_its_rate() {
    let file = "[device.attic]\nserial = \"A1\"\nfrequency = \"100M\"\nsample-rate = \"2.5M\"";
    let mut station = Station::prepare(&["r2,serial=A1,tone=1090.2M"]).configured(file).started();
    let mut reading = station.read(channel("1090M").rate(rate("2.4M")));
    reading.tone(0.02).is_at(200e3, 1.0).has_level(-26.02, 0.1);
    let covered = "covers 1089.25 MHz to 1090.75 MHz";
    assert!(reading.stream.tuner().info().unwrap().state_reason.contains(covered));
    station.log.expect(covered);
    let status = station.ctl("status").ok();
    assert!(Vec::from_iter(status.split_whitespace()).join(" ").matches(covered).count() == 2, "{status}");
}
