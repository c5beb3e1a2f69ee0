//! The drivers against emulated receivers that were written apart from them and from our simulator.

use std::{fs, path::Path, process::Stdio};

use crate::prelude::*;

#[track_caller]
fn assert_no_mistakes(log: &Path, optional_requests: &[u64]) {
    let log = fs::read_to_string(log).unwrap();
    let events =
        Vec::from_iter(log.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()));
    let is_optional = |event: &serde_json::Value| optional_requests.iter().any(|&n| event["request"] == n);
    let is_mistake = |event: &&serde_json::Value| {
        event["event"] == "suspect" || (event["event"] == "stall" && !is_optional(event))
    };
    assert!(events.len() > 20, "{log}");
    assert_eq!(events.iter().find(is_mistake), None);
}

#[test]
fn rtl_433_decodes_a_soil_sensor_before_and_after_the_cable_is_pulled() {
    let Some(recording) = fixture("recordings/ism-moisture_433.92M_250k.cu8") else { return };
    let Some(rig) = ForeignRig::start() else { return };
    let mut station = Station::on_rig(rig.env());
    let log = station.path("rig.log");
    let r2 = format!("r2 --serial A1 --file '{}' --log '{}'", recording.display(), log.display());
    rig.tell(&format!("plug 0 {r2}"));
    station.await_state("A1", "idle");
    station.ctl("set frequency=433.9M sample-rate=2.5M linearity-gain=14").ok();

    let mut rx =
        Process::spawn(station.ctl("rx --format cs16 -o -").stdout(Stdio::piped()).stderr(Stdio::piped()));
    let mut remarks = Lines::of(rx.0.stderr.take().unwrap());
    let mut decoder = station.command("rtl_433");
    decoder.args(["-s", "2500000", "-r", "cs16:-", "-F", "json"]).stderr(Stdio::null());
    let (_decoder, mut readings) = Process::talking(decoder.stdin(rx.0.stdout.take().unwrap()));
    let sensor = r#""house_id" : 2, "module_id" : 24621"#;
    assert!(readings.expect(sensor).contains(r#""sensor_value" : 1000"#));

    rig.tell("unplug 0");
    remarks.expect("waiting");
    let before = station.await_state("A1", "absent");
    readings.so_far();
    rig.tell(&format!("plug 2 {r2}"));
    // More than a pipe could have held from before.
    for _ in 0..3 {
        assert!(readings.expect(sensor).contains(r#""battery_mV" : 2960"#));
    }
    let after = station.status("A1");
    assert_eq!((&after["settings"], &after["port"]), (&before["settings"], &"1-3".into()));
    assert_eq!((&before["epoch"], &after["epoch"]), (&1.into(), &2.into()));
    assert_eq!(remarks.so_far().iter().filter(|line| line.starts_with("gap: unplug")).count(), 1);
    station.stop(Signal::TERM);
    assert_no_mistakes(&log, &[]);
}

#[test]
fn an_r2_and_a_mini_put_a_tone_where_it_is_packed_or_not() {
    let Some(rig) = ForeignRig::start() else { return };
    let mut station = Station::on_rig(rig.env());
    let log = station.path("rig.log");
    for (port, model, rates) in [(0, "r2", ["10M", "2.5M"]), (1, "mini", ["6M", "3M"])] {
        let serial = format!("A{port}");
        rig.tell(&format!(
            "plug {port} {model} --serial {serial} --tone 100.3e6:-20 --log '{}'",
            log.display()
        ));
        station.await_state(&serial, "idle");
        for (rate, packing) in [(rates[0], "on"), (rates[1], "off"), (rates[1], "on")] {
            station.ctl(&format!("set {serial} sample-rate={rate} packing={packing} bias-tee=on")).ok();
            station.read(whole(&serial)).tone(0.01).is_at(300e3, 1.0).has_level(-26.02, 0.1);
        }
    }
    station.stop(Signal::TERM);
    assert_no_mistakes(&log, &[]);
}

#[test]
fn an_hf_plus_puts_a_tone_within_a_tenth_of_a_hertz_and_of_a_decibel_at_every_rate() {
    let Some(rig) = ForeignRig::start() else { return };
    let mut station = Station::on_rig(rig.env());
    let log = station.path("rig.log");
    for (port, flaws) in [(0, ""), (1, "--hf-delta 37.25 --hf-filter-gain 3")] {
        let (serial, air) = (format!("B{port}"), "--tone 7110000:-20 --tone 77500:-20");
        rig.tell(&format!("plug {port} hf --serial {serial} {air} {flaws} --log '{}'", log.display()));
        let rates = station.await_state(&serial, "idle")["sample-rates"].take();
        for rate in rates.as_array().unwrap() {
            for (centre, offset) in [(7_100_400, 9600.0), (60_000, 17_500.0)] {
                station.ctl(&format!("set {serial} sample-rate={rate} frequency={centre}")).ok();
                let mut reading = station.read(whole(&serial));
                // The rig makes its samples so many at a time, which delays a retune.
                reading.take::<u64>(2 * 32_768);
                reading.tone(0.1).is_at(offset, 0.1).has_level(-20.0, 0.1);
            }
        }
    }
    station.stop(Signal::TERM);
    assert_no_mistakes(&log, &[19, 20, 21, 22]);
}
