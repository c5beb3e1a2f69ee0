//! A station of three receivers and a spare, through one failure and then another.

use crate::prelude::*;

const NAMES: [&str; 4] = ["a", "b", "c", "spare"];
/// A channel in the window of each of the three. Its tone is 1 kHz above.
const CALLS: [&str; 3] = ["852.3M", "857.3M", "862.3M"];

/// Minis at 3 MS/s, which a busy machine keeps up with. The spare's own rate is 6 MS/s.
fn station(extra: &str) -> Station {
    let air = "tone=852.301M,tone=857.301M,tone=862.301M";
    let specs = ["A", "B", "C", "D"].map(|serial| format!("mini,serial={serial},{air}"));
    let section = |(name, home)| {
        format!("[device.{name}]\nserial = {name}\nfrequency = {home}M\nsample-rate = 3M\n{extra}\n")
    };
    let file =
        String::from_iter([("a", 852), ("b", 857), ("c", 862)].map(section)) + "[device.spare]\nserial = D\n";
    Station::prepare(&specs.each_ref().map(String::as_str)).configured(&file).started()
}

/// The receiver on which a reader now hears its tone.
#[track_caller]
fn heard_on(reading: &mut Reading) -> &'static str {
    reading.tone(0.05).is_at(1000.0, 0.5);
    NAMES[reading.stream.tuner().info().unwrap().device.get() as usize - 0xA]
}

fn flowing(station: &Station, centre: &str) -> Reading {
    let mut reading = station.read(channel(centre));
    reading.take::<u64>(1);
    reading
}

#[test]
fn the_spare_takes_over_and_an_idle_receiver_stays_at_home() {
    let mut station = station("linearity-gain = 3");
    let mut call = flowing(&station, CALLS[1]);
    station.ctl("sim unplug b").ok();
    assert_eq!(heard_on(call.cross(GapCause::Failover)), "spare");
    let line = station.log.expect("failover of the channel at 857.3 MHz from b");
    assert!(line.contains("which is unplugged") && line.contains("takes over"), "{line}");

    let (a, spare) = (station.status("a"), station.status("spare"));
    assert_eq!((&a["settings"]["frequency"], &a["state"]), (&852_000_000.into(), &"idle".into()));
    let taken =
        ["frequency", "sample-rate", "linearity-gain"].map(|key| spare["settings"][key].as_u64().unwrap());
    assert_eq!(taken, [857_000_000, 3_000_000, 12]);
    assert!(station.ctl("status spare").ok().contains("held by the pool"));

    drop(call);
    station.await_device("spare", |spare| spare["stands-in-for"].is_null());
    station.log.expect("returns to frequency 100 MHz and sample-rate 6 MS/s");
}

#[test]
fn the_spare_sends_its_channels_home_to_cover_a_second_loss() {
    let mut station = station("locked = true");
    let [mut on_b, mut on_c] = [CALLS[1], CALLS[2]].map(|centre| flowing(&station, centre));
    station.ctl("sim unplug b").ok();
    station.ctl("sim plug b").ok();
    assert_eq!(heard_on(on_b.cross(GapCause::Failover)), "spare");

    station.ctl("sim unplug c").ok();
    assert_eq!([&mut on_b, &mut on_c].map(|call| heard_on(call.cross(GapCause::Failover))), ["b", "spare"]);
    station.log.expect("b (000000000000000B): return of the channel at 857.3 MHz from spare");
}

#[test]
fn with_two_lost_the_channel_left_waiting_gets_the_spare_when_the_other_returns() {
    let station = station("locked = true");
    let [mut on_b, mut on_c] = [CALLS[1], CALLS[2]].map(|centre| flowing(&station, centre));
    station.ctl("sim unplug b").ok();
    station.ctl("sim unplug c").ok();
    let waiting = on_c.pause(GapCause::Unplug).stream.tuner().info().unwrap();
    assert!(waiting.state_reason.contains("as it stands in for b"), "{}", waiting.state_reason);
    station.ctl("sim plug b").ok();
    on_c.until(|reading| !reading.gaps.is_empty());
    assert_eq!(heard_on(&mut on_c), "spare");
    assert_eq!(heard_on(&mut on_b), "b");
}

#[test]
fn a_call_opened_during_an_outage_gets_the_spare_which_is_then_locked_too() {
    let station = station("locked = true");
    station.ctl("sim unplug b").ok();
    let mut call = station.read(channel(CALLS[1]));
    assert_eq!(heard_on(&mut call), "spare");
    station.ctl("set spare frequency=145M").fails(1, &["locked", "stands in for b"]);
    assert!(!station.ctl("config").ok().ends_with("locked = true\n"));
    drop(call);
    station.await_device("spare", |spare| spare["locked-by"] == "");
    station.ctl("set spare frequency=145M").ok();
}

#[test]
fn a_takeover_outlives_a_restart_of_the_daemon() {
    let mut station = station("locked = true");
    let mut call = flowing(&station, CALLS[1]);
    station.ctl("release b").ok();
    assert_eq!(heard_on(call.cross(GapCause::Failover)), "spare");
    station.stop(Signal::KILL);
    station.start();
    assert_eq!(heard_on(call.cross(GapCause::Restart)), "spare");
    station.ctl("set spare linearity-gain=1").fails(1, &["locked", "stands in for b"]);
}
