//! The bus, the daemon, rights, and what the daemon has measured.

use std::{os::unix::process::CommandExt, time::Instant};

use airspyd::{GapCause, StreamRequest};
use rustix::process::Signal;

use crate::{
    Report, doctor,
    support::{PrivateBus, Reading, Rig, Run, Station, WAIT_LIMIT, skip},
};

fn read(station: &Station) -> Reading {
    station.ctl("set sample-rate=2.5M").ok();
    station.read(StreamRequest::new())
}

/// The daemon's figures take a while to form, and no signal says when they have.
#[track_caller]
fn eventually(station: &Station, check: &str, verdict: &str, parts: &[&str]) {
    let (rig, began) = (Rig::start(&[]), Instant::now());
    let mut reading = read(station);
    while !Report::new(station, &rig).finds(check, verdict, parts) && began.elapsed() < WAIT_LIMIT {
        reading.take::<[f32; 2]>(250_000);
    }
    Report::new(station, &rig).has(check, verdict, parts);
}

#[test]
fn a_missing_bus_is_named_and_usb_is_checked_all_the_same() {
    let (bus, rig) = (PrivateBus::start(), Rig::start(&["r2,serial=A1"]));
    let nowhere = format!("--json --bus unix:path={}", bus.path("nothing").display());
    Report::of(&mut doctor(&bus, &rig, &nowhere))
        .has("bus", "problem", &["nothing", "AIRSPYD_BUS"])
        .has("speed", "ok", &["00000000000000A1"])
        .has("permissions", "ok", &["/dev/bus/usb/"]);
}

#[test]
fn a_daemon_that_is_down_gets_the_fix_that_suits_its_bus() {
    let (bus, rig) = (PrivateBus::start(), Rig::start(&[]));
    Report::new(&bus, &rig)
        .has("bus", "ok", &[])
        .has("service", "problem", &["not running", "same --bus"])
        .has("receivers", "problem", &["no receiver", "cable"]);
    // `PrivateBus` stands in for the system bus too.
    Report::of(&mut doctor(&bus, &rig, "--json --bus system")).has("service", "problem", &["not installed"]);
}

#[test]
fn a_daemon_that_hangs_does_not_hang_the_doctor() {
    let station = Station::simulating(&["r2"]);
    station.daemon().signal(Signal::STOP);
    Report::new(&station, &Rig::start(&[])).has("service", "problem", &["no answer"]);
}

#[test]
fn the_text_puts_each_fix_below_its_finding() {
    let (code, output, complaint) = doctor(&PrivateBus::start(), &Rig::start(&[]), "").run();
    let text = String::from_utf8(output).unwrap();
    let lines = Vec::from_iter(text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")));
    assert_eq!(
        lines[1..3],
        ["PROBLEM service airspyd is not running", "fix: start `airspyd` with the same --bus"]
    );
    assert_eq!((code, complaint.as_str()), (1, "airspyctl: found 2 problems\n"));
}

#[test]
fn a_user_without_rights_is_told_which_group_to_join() {
    if !rustix::process::geteuid().is_root() {
        return skip("root, to act as another user");
    }
    let station = Station::simulating(&["r2"]);
    // The build directory may be closed to others.
    station.command("cp").args([env!("CARGO_BIN_EXE_airspyctl"), "."]).ok();
    let mut command = station.command(station.path("airspyctl"));
    command.args(["doctor", "--json"]).uid(65534).gid(65534);
    Report::of(&mut command).has("rights", "problem", &["may not receive", "usermod -aG airspyd nobody"]);
}

#[test]
fn clipping_comes_with_the_setting_that_ends_it() {
    let station = Station::simulating(&["r2,serial=A1,tone=100.2M@10"]);
    eventually(&station, "clipping", "problem", &["00000000000000A1", "linearity-gain"]);
    station.ctl("set linearity-gain=0").ok();
    eventually(&station, "clipping", "warning", &["so far"]);
}

#[test]
fn samples_lost_inside_the_receiver_are_a_problem() {
    eventually(
        &Station::simulating(&["r2,clock=-50000"]),
        "losses",
        "problem",
        &["do not arrive", "USB bus"],
    );
}

#[test]
fn a_stall_and_an_unplug_are_remembered() {
    let (station, rig) = (Station::simulating(&["r2"]), Rig::start(&[]));
    let mut reading = read(&station);
    reading.take::<u8>(1);
    station.ctl("sim stall").ok();
    reading.cross(GapCause::Stall);
    station.ctl("sim unplug").ok();
    Report::new(&station, &rig).has("state", "warning", &["absent"]);
    station.ctl("sim plug").ok();
    reading.cross(GapCause::Unplug);
    Report::new(&station, &rig).has("losses", "warning", &["silent", "cable"]).has(
        "losses",
        "warning",
        &["1 gap from leaving the bus"],
    );
}
