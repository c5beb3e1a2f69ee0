//! The SoapySDR driver, from Debian's Python bindings and `SoapySDRUtil`. The scenarios are in `soapy.py`.

use std::{collections::BTreeSet, time::Duration};

use rustix::process::Signal;

use crate::{
    harness::{Library, Scenario, eventually, source},
    support::{Process, Rig, Run, Station, fixture},
};

const R2: &str = "r2,serial=A1,tone=433.3M,tone=433.5M";
const ATTIC: &str = "[device.attic]\nserial = \"A1\"\nfrequency = \"433.4M\"\nsample-rate = \"2.5M\"\n";

fn attic(more_settings: &str) -> Station {
    Station::prepare(&[R2]).configured(&format!("{ATTIC}{more_settings}")).started()
}

#[test]
fn thirteen_devices_with_equal_arguments_each_hear_their_own_call_also_after_a_failover() {
    let Some(recording) = fixture("recordings/p25-site-12-calls_852M_480k.cs8") else { return };
    let spec = |serial| format!("r2,serial={serial},file={}", recording.display());
    let configuration =
        ATTIC.replace("433.4M", "852.3M") + "[device.spare]\nserial = \"A2\"\nsample-rate = \"2.5M\"";
    let station = Station::prepare(&[&spec("A1"), &spec("A2")]).configured(&configuration).started();
    let served_by = || {
        let streams = station.client().streams().unwrap();
        assert_eq!(BTreeSet::from_iter(streams.iter().map(|stream| stream.frequency)).len(), 13);
        Vec::from_iter(BTreeSet::from_iter(streams.iter().map(|stream| stream.device.get())))
    };
    let mut scenario = Scenario::start(&station, "thirteen_channels");
    scenario.on("fail over", || {
        assert_eq!(served_by(), [0xA1]);
        station.ctl("sim unplug A1").ok();
        eventually("the spare serves them", || served_by() == [0xA2]);
    });
    scenario.finish();
}

#[test]
fn a_channel_moves_in_place_changes_nothing_and_gives_zeros_where_nobody_can_serve_it() {
    let station = attic("");
    let ids = || Vec::from_iter(station.client().streams().unwrap().iter().map(|stream| stream.id));
    let before = station.status("attic")["settings"].take();
    let mut scenario = Scenario::start(&station, "channel");
    let first_ids = scenario.on("note the streams", ids);
    scenario.on("find one deaf", || {
        assert_eq!((ids(), station.status("attic")["settings"].take()), (first_ids, before));
        let (code, report, _) = station.ctl("doctor").envs(Rig::start(&[]).env()).run();
        let report = String::from_utf8(report).unwrap();
        assert!(code == 1 && report.contains("python3") && report.contains("2400 MHz"), "{report}");
    });
    scenario.finish();
}

#[test]
fn an_unplug_and_a_restart_give_stamped_zeros_in_real_time() {
    let mut station = attic("");
    let mut scenario = Scenario::start(&station, "outages");
    scenario.on("unplug", || station.ctl("sim unplug").ok());
    scenario.on("mend", || station.ctl("sim plug").ok());
    scenario.on("stop", || station.stop(Signal::KILL));
    scenario.on("mend", || station.start());
    scenario.finish();
}

#[test]
fn with_a_device_it_controls_the_receiver_and_a_second_in_the_same_process_is_a_guest() {
    let station = attic("");
    let before = station.status("attic")["settings"].take();
    let mut scenario = Scenario::start(&station, "receiver");
    scenario.on("see the settings", || {
        let settings = station.status("attic")["settings"].take();
        let held = ["frequency", "vga-gain", "linearity-gain"].map(|key| settings[key].as_i64().unwrap());
        assert_eq!((held, &settings["bias-tee"]), ([433_200_000, 10, -1], &true.into()));
    });
    scenario.finish();
    station.await_device("attic", |device| device["settings"] == before);
}

#[test]
fn bad_arguments_are_refused_with_the_valid_ones_and_no_other_program_is_captured() {
    Scenario::start(&attic(""), "bad_input").finish();
}

#[test]
fn a_device_works_after_a_fork_and_can_start_in_the_past() {
    let station = attic("keep-running = true");
    Scenario::start(&station, "forked").finish();
    eventually("there is a past", || {
        station.status("attic")["statistics"]["samples"].as_u64() > Some(1_250_000)
    });
    Scenario::start(&station, "rewind").finish();
}

#[test]
fn the_example_prints_the_level() {
    let station = attic("");
    let mut python = Library::StandIn(&station).program("/usr/bin/python3");
    let (_python, mut lines) = Process::talking(python.arg(source("../../examples/soapy.py")).arg("433.3e6"));
    lines.expect("-26.0 dBFS");
}

#[test]
fn probing_opens_nothing_and_a_frozen_or_stopped_daemon_lists_nothing() {
    let mut station = Station::prepare(&[R2, "hf,serial=B2"]).configured(ATTIC).started();
    station.await_device("B2", |device| device["firmware"] != "");
    for (arguments, parts) in [
        ("", ["hardware=channel", "CF32, CS16", "[0.008, 10] MSps"]),
        (",device=attic", ["Airspy R2", "VGA gain range: [0, 15, 1] dB", "[0.008, 10] MSps"]),
        (",device=B2", ["Airspy HF+", "RF gain range: [-48, 0, 6] dB", "[0.008, 0.912] MSps"]),
    ] {
        let printed = Library::StandIn(&station)
            .command(&format!("SoapySDRUtil --probe=driver=airspyd{arguments}"))
            .ok();
        assert!(parts.iter().all(|part| printed.contains(part)), "{printed}");
    }
    assert!(station.client().devices().unwrap().iter().all(|device| device.epoch == 0));

    let finds_nothing = |station: &Station, why| {
        Library::StandIn(station).command("SoapySDRUtil --find=driver=airspyd").fails(1, &[why]);
    };
    station.daemon().signal(Signal::STOP);
    finds_nothing(&station, "did not answer within 800ms");
    station.stop(Signal::KILL);
    finds_nothing(&station, "airspyd is not running");
}

#[test]
fn through_a_frozen_daemon_the_count_keeps_time_and_stamps_only_rise() {
    let station = attic("");
    let mut scenario = Scenario::start(&station, "frozen");
    scenario.on("freeze", || ());
    let _ = station.daemon().stop_for(Duration::from_millis(2500));
    scenario.finish();
}

#[test]
fn stamps_only_rise_however_short_the_reads_are() {
    let station = attic("");
    let mut scenario = Scenario::start(&station, "short_reads");
    for _ in 0..3 {
        scenario.on("restart", || drop(station.ctl("restart").ok()));
    }
    scenario.finish();
}

#[test]
fn the_sensors_tell_the_state_and_what_the_channel_carries() {
    let mut station = attic("");
    let mut scenario = Scenario::start(&station, "sensors");
    scenario.on("unplug", || station.ctl("sim unplug").ok());
    scenario.on("stop", || station.stop(Signal::KILL));
    scenario.finish();
}

#[test]
fn hundreds_of_devices_share_their_connections() {
    Scenario::start(&attic(""), "many").finish();
}
