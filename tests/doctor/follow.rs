//! `doctor --follow`, and the program of `--exec`.

use std::{fs, os::unix::fs::PermissionsExt, process::Stdio};

use rustix::process::Signal;

use crate::{
    doctor,
    support::{Lines, Process, Rig, Station, site::STANDBY},
};

/// The lines of the watch, and those on its standard error, where the program's own go too.
fn follow(station: &Station, rig: &Rig, script: &str) -> (Process, Lines, Lines) {
    let program = station.path("my hook");
    fs::write(&program, format!("#!/bin/sh\n{script}\n")).unwrap();
    fs::set_permissions(&program, fs::Permissions::from_mode(0o755)).unwrap();
    let mut command = doctor(station, rig, "--follow --exec");
    let (mut process, events) = Process::talking(command.arg(program).stderr(Stdio::piped()));
    let notes = Lines::of(process.0.stderr.take().unwrap());
    (process, events, notes)
}

#[test]
fn each_problem_begins_and_ends_with_its_facts_as_text_and_the_watch_outlives_the_daemon() {
    let file = crate::support::site::file("", STANDBY).replace("device.spare", "device.'$(id);\"x'");
    let (mut station, rig) = (Station::prepare_site(&file).started(), Rig::start(&[]));
    let script = r#"echo "$#|$AIRSPYD_EVENT|$AIRSPYD_CHECK|$AIRSPYD_DEVICE|$AIRSPYD_MESSAGE""#;
    let (_watch, mut events, mut notes) = follow(&station, &rig, script);
    for (command, event) in [("sim unplug A2", "begin"), ("sim plug A2", "end")] {
        station.stage(command);
        assert!(events.expect("standby: ").contains(event));
        notes.expect(&format!(
            "0|{event}|standby|00000000000000A2|the standby $(id);\"x (00000000000000A2) is absent"
        ));
    }
    station.stop(Signal::KILL);
    notes.expect("0|begin|service||airspyd is not running");
    station.bus.restart();
    station.start();
    station.stage("sim unplug A2");
    notes.expect("0|begin|standby|");
}

#[test]
fn a_program_that_hangs_or_fails_does_not_stop_the_watch() {
    let (station, rig) = (Station::site("", STANDBY), Rig::start(&[]));
    // It hangs for as long as the watch lives.
    let script = r#"[ $AIRSPYD_EVENT = end ] && exit 3; echo hangs; exec tail --pid $PPID -f /dev/null"#;
    let (_watch, mut events, mut notes) = follow(&station, &rig, script);
    for _ in 0..2 {
        station.stage("sim unplug spare");
        events.expect("begin  standby");
        notes.expect("hangs");
        station.stage("sim plug spare");
        events.expect("end    standby");
        notes.expect("has failed (exit status: 3)");
    }
}
