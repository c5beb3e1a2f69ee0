//! Self-healing, behind real libusb.

use std::process::Stdio;

use crate::prelude::*;

fn rigged(specs: &[&str]) -> (Rig, Station) {
    let rig = Rig::start(specs);
    let station = slow_on_rig(rig.env());
    (rig, station)
}

#[test]
fn each_fault_gets_the_mildest_remedy_that_works_and_readers_see_one_gap() {
    for (fault, reopens, resets) in [
        ("stall", false, 0),
        ("halt", false, 0),
        ("wedge-until-reopen", true, 0),
        ("wedge-until-reset", true, 1),
    ] {
        for (spec, name) in [("r2,serial=A1,tone=100.2M", "A1"), ("hf,serial=B2,tone=10.2M", "B2")] {
            let (rig, station) = rigged(&[spec]);
            let mut reading = station.read(whole(name));
            reading.take::<u64>(1);
            let claims = rig.state(0)["claims"].clone();
            rig.fault(0, fault);
            reading.cross(GapCause::Stall).tone(0.02).is_at(200e3, 1.0);
            assert_eq!(reading.causes(), [GapCause::Stall], "{fault}");
            let after = rig.state(0);
            assert_eq!(
                (after["claims"] != claims, &after["port_resets"]),
                (reopens, &resets.into()),
                "{fault}"
            );
        }
    }
}

#[test]
fn a_receiver_that_stays_wedged_says_why_and_a_replug_mends_it() {
    let (rig, station) = rigged(&["r2,serial=A1"]);
    let mut reading = station.read(whole("A1"));
    reading.take::<u64>(1);
    rig.fault(0, "wedge-until-replug");
    reading.pause(GapCause::Stall);
    assert!(station.await_state("A1", "recovering")["state-reason"].as_str().unwrap().contains("no samples"));
    rig.unplug(0);
    rig.plug(1, "r2,serial=A1,tone=100.2M");
    reading.cross(GapCause::Unplug).tone(0.02).is_at(200e3, 1.0);
    assert_eq!(reading.causes(), [GapCause::Unplug]);
}

#[test]
fn after_a_suspend_the_stream_starts_afresh_with_one_gap() {
    let (station, clock) = (one_r2(), Station::simulating(&["hf"]));
    let mut reading = station.read(whole("A1"));
    reading.take::<u64>(1);
    station.daemon().signal(Signal::STOP);
    clock.ctl("rx --duration 700ms -o /dev/null").ok();
    station.daemon().signal(Signal::CONT);
    reading.cross(GapCause::Stall).tone(0.02).is_at(200e3, 1.0);
    assert_eq!((reading.epoch, reading.causes()), (2, vec![GapCause::Stall]));
    assert!(reading.gaps[0].samples >= 1_700_000);
}

#[test]
fn denied_clears_by_itself_whether_the_daemon_or_the_receiver_came_first() {
    for daemon_first in [true, false] {
        let rig = Rig::start(&[]);
        let mut station = Station::prepare(&[]).configured(&slow(&["A1"])).rigged(rig.env());
        rig.deny(0);
        for is_daemons_turn in [daemon_first, !daemon_first] {
            if is_daemons_turn { station.start() } else { rig.plug(0, "r2,serial=A1,tone=100.2M") }
        }
        assert!(station.await_state("A1", "denied")["state-reason"].as_str().unwrap().contains("udev rule"));
        let mut reading = station.read(whole("A1"));
        reading.pause(GapCause::Unavailable);
        rig.allow(0);
        reading.tone(0.02).is_at(200e3, 1.0);
    }
}

#[test]
fn busy_clears_by_itself_when_the_other_program_ends() {
    let (rig, station) = rigged(&["r2,serial=A1,tone=100.2M"]);
    let mut other = rig.command("airspy_rx");
    other.args(["-a", "2500000", "-r", "/dev/null"]).stdout(Stdio::null());
    let (mut other, mut remarks) = Process::complaining(&mut other);
    remarks.expect("Stop with Ctrl-C");
    let mut reading = station.read(whole("A1"));
    reading.pause(GapCause::Unavailable);
    assert!(station.status("A1")["state-reason"].as_str().unwrap().contains("another program"));
    other.signal(Signal::INT);
    other.wait();
    reading.tone(0.02).is_at(200e3, 1.0);
    assert_eq!(rig.state(0)["port_resets"], 0);
}

#[test]
fn a_shortfall_of_one_percent_is_flagged() {
    let mut station = Station::simulating(&["hf,serial=B2,clock=-10000"]);
    station.ctl("set keep-running=on").ok();
    station.log.expect("shortfall");
    assert!(station.status("B2")["statistics"]["shortfall"].as_f64().unwrap() >= 0.005);
}

#[test]
fn restart_on_request_raises_the_epoch() {
    let station = one_r2();
    let mut reading = station.read(whole("A1"));
    reading.take::<u64>(1);
    station.ctl("restart").ok();
    reading.cross(GapCause::Restart).tone(0.02).is_at(200e3, 1.0);
    assert_eq!(reading.epoch, 2);
}
