//! Whose setting holds, and that what an owner chose always comes back.

use airspyd::Value;
use serde_json::Value as Json;

use crate::prelude::*;

fn configured(extra: &str) -> Station {
    Station::prepare(&["r2,serial=A1"]).configured(&(slow(&["A1"]) + extra)).started()
}

/// A setting's value and its source.
#[track_caller]
fn setting(station: &Station, key: &str) -> (Json, String) {
    let status = station.status("A1");
    (status["settings"][key].clone(), status["setting-sources"][key].as_str().unwrap().to_owned())
}

fn held<'a>(settings: &[(&'a str, &str)]) -> Vec<(&'a str, Value)> {
    settings.iter().map(|&(key, value)| (key, value.into())).chain([("hold", true.into())]).collect()
}

#[test]
fn a_receiver_goes_home_after_its_last_channel_has_closed() {
    let station = configured("frequency = 852M");
    let reading = station.read(channel("460M"));
    assert_eq!(setting(&station, "frequency"), (460_000_000.into(), "held-by-pool".into()));
    assert!(station.ctl("config").ok().contains("frequency = \"852 MHz\""));
    drop(reading);
    station.await_device("A1", |device| device["settings"]["frequency"] == 852_000_000);
}

#[test]
fn a_programs_settings_outlive_a_restart_and_end_with_the_program() {
    let mut station = configured("linearity-gain = 14");
    let program = station.client();
    program.configure(A1, &held(&[("vga-gain", "1"), ("bias-tee", "on")])).unwrap();
    station.stop(Signal::KILL);
    station.start();
    let holder = format!("(pid {})", std::process::id());
    let status = station.ctl("status").ok();
    assert!(
        status.lines().any(|line| ["vga-gain", "held by", &holder].iter().all(|part| line.contains(part))),
        "{status}"
    );
    station.ctl("set ppm=1").fails(1, &[&holder]);
    drop(program);
    let device = station.await_device("A1", |device| device["locked-by"] == "");
    assert_eq!(
        (&device["settings"]["linearity-gain"], &device["settings"]["bias-tee"]),
        (&14.into(), &false.into())
    );
}

#[test]
fn a_hold_ends_with_the_bus_that_its_holder_was_on() {
    let mut station = configured("ppm = 2");
    let program = station.client();
    program.configure(A1, &held(&[("ppm", "7")])).unwrap();
    station.stop(Signal::KILL);
    drop(program);
    station.bus.restart();
    station.start();
    assert_eq!(setting(&station, "ppm"), (2.0.into(), "file".into()));
}

#[test]
fn on_a_receiver_that_nobody_configured_a_programs_settings_stay_unless_it_said_restore() {
    let station = Station::simulating(&["r2,serial=A1"]);
    let program = station.client();
    program.configure(A1, &held(&[("frequency", "145M"), ("bias-tee", "on")])).unwrap();
    program.unlock(A1).unwrap();
    program.configure(A1, &held(&[("frequency", "460M"), ("restore", "true")])).unwrap();
    program.unlock(A1).unwrap();
    assert_eq!(setting(&station, "frequency"), (145_000_000.into(), "left-behind".into()));
    assert!(station.ctl("list").ok().contains("bias tee on"));
    let report = String::from_utf8(station.ctl("doctor").run().1).unwrap();
    assert!(report.contains("bias tee on") && report.contains("bias-tee=off"), "{report}");
    assert!(!station.ctl("config").ok().contains("frequency"));

    station.ctl("set frequency=default bias-tee=default").ok();
    assert_eq!(setting(&station, "frequency"), (100_000_000.into(), "default".into()));
    assert!(!station.ctl("list").ok().contains("bias"));
}

#[test]
fn a_refused_hold_takes_no_lock() {
    let station = one_r2();
    let (before, program) = (station.status("A1"), station.client());
    assert_eq!(program.configure(A1, &held(&[("frequency", "5G")])).unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(program.configure(A1, &[("restore", true.into())]).unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(station.status("A1"), before);
}

#[test]
fn what_is_set_by_force_replaces_a_held_value_and_outlasts_the_hold() {
    let station = configured("frequency = 852M");
    let program = station.client();
    program.configure(A1, &held(&[("frequency", "145M"), ("ppm", "3")])).unwrap();
    station.ctl("set --force frequency=146M").ok();
    assert_eq!(setting(&station, "frequency"), (146_000_000.into(), "set".into()));
    program.unlock(A1).unwrap();
    assert_eq!(
        (setting(&station, "frequency").0, setting(&station, "ppm").0),
        (146_000_000.into(), 0.0.into())
    );
    station.ctl("set frequency=default").ok();
    assert_eq!(setting(&station, "frequency"), (852_000_000.into(), "file".into()));
}

#[test]
fn an_agc_that_a_preset_switched_off_stays_off() {
    let station = configured("lna-agc = true");
    station.ctl("set linearity-gain=5").ok();
    station.ctl("set vga-gain=2").ok();
    assert_eq!(setting(&station, "lna-agc").0, false);
    station.ctl("set vga-gain=default").ok();
    assert_eq!(setting(&station, "lna-agc"), (true.into(), "file".into()));
}

#[test]
fn config_keeps_all_that_was_chosen_for_a_receiver_that_was_never_plugged_in() {
    let chosen = "sensitivity-gain = 9\npacking = false\nfilter = \"classic\"\nlocked = true\n";
    let station =
        Station::prepare(&["hf"]).configured(&format!("[device.away]\nserial = A1\n{chosen}")).started();
    station.ctl("set --force away mixer-agc=on").ok();
    let file = station.ctl("config").ok();
    assert!(chosen.lines().chain(["mixer-agc = true"]).all(|line| file.contains(line)), "{file}");
    let json: Json = serde_json::from_str(&station.ctl("--json config").ok()).unwrap();
    assert_eq!(
        (&json["00000000000000A1"]["filter"], &json["00000000000000A1"]["ppm"]),
        (&"classic".into(), &0.0.into())
    );

    let fresh = Station::prepare(&["r2,serial=A1"]).configured(&file).started();
    assert_eq!(setting(&fresh, "sensitivity-gain"), (9.into(), "file".into()));
}

#[test]
fn a_state_file_that_cannot_be_used_is_set_aside_and_the_daemon_starts() {
    let mut station = one_r2();
    for (content, cause) in [
        ("{\"version\": 3}", "version 3"),
        ("[]", "damaged"),
        ("", "damaged"),
        ("{\"version\": \"x\"}", "damaged"),
    ] {
        station.stop(Signal::TERM);
        std::fs::write(station.path("run/state.json"), content).unwrap();
        station.start();
        assert!(
            station
                .log
                .seen
                .iter()
                .any(|line| ["WARN", cause, "set aside"].iter().all(|part| line.contains(part)))
        );
        assert_eq!(std::fs::read_to_string(station.path("run/state.json.rejected")).unwrap(), content);
        station.read(whole("rA1")).take::<u64>(1);
    }
}

#[test]
fn a_stream_path_is_not_used_again_after_a_restart() {
    let mut station = one_r2();
    let mut used = Vec::new();
    for signal in [Signal::KILL, Signal::TERM, Signal::KILL] {
        let id = station.read(channel("100M")).stream.tuner().info().unwrap().id;
        assert!(used.iter().all(|&earlier| earlier < id), "{id} after {used:?}");
        used.push(id);
        station.stop(signal);
        station.start();
    }
}
