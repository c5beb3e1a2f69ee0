//! The pool choosing a receiver for a channel, and another when that one is lost.

use crate::prelude::*;

const AIR: &str = "tone=851.0145M,tone=851.601M";

fn two_r2s() -> Station {
    let station = Station::prepare(&[&format!("r2,serial=A1,{AIR}"), &format!("r2,serial=A2,{AIR}")]);
    station.configured(&slow(&["A1", "A2"])).started()
}

fn home(reading: &Reading) -> u64 {
    reading.stream.tuner().info().unwrap().device.get()
}

#[test]
fn a_covering_receiver_is_shared_an_idle_one_is_tuned_and_one_in_use_is_left_alone() {
    let station = two_r2s();
    let mut readings = ["851.0125M", "851.6M", "460M"].map(|centre| station.read(channel(centre)));
    assert_eq!(readings.each_ref().map(home), [0xA1, 0xA1, 0xA2]);
    readings[0].tone(0.05).is_at(2000.0, 0.5);
    readings[1].tone(0.05).is_at(1000.0, 0.5);
    station.ctl("rx --channel 154M -o out").fails(1, &["no receiver can cover 154 MHz", "being read"]);
}

#[test]
fn bands_and_locks_limit_where_a_channel_goes() {
    let station = two_r2s();
    station.ctl("set A1 bands=144M-148M").ok();
    let holder = station.client();
    holder.lock(Serial::new(0xA2)).unwrap();
    station.ctl("rx --channel 851M -o out").fails(1, &["144 MHz to 148 MHz", "locked"]);
    assert_eq!(["145M", "100.1M"].map(|centre| home(&station.read(channel(centre)))), [0xA1, 0xA2]);
}

#[test]
fn on_unplug_or_release_placed_channels_move_to_a_spare_and_a_named_one_waits() {
    for mishap in ["sim unplug A1", "release A1"] {
        let station = two_r2s();
        let mut placed = ["851.0125M", "851.6M"].map(|centre| station.read(channel(centre)));
        let mut named = station.read(channel("851.0125M").device("A1"));
        placed.iter_mut().for_each(|reading| drop(reading.take::<u64>(1)));
        station.ctl(mishap).ok();
        for (reading, offset) in placed.iter_mut().zip([2000.0, 1000.0]) {
            reading.cross(GapCause::Failover).tone(0.05).is_at(offset, 0.5);
            assert_eq!((home(reading), reading.causes()), (0xA2, vec![GapCause::Failover]));
        }
        assert_eq!(home(named.until(|reading| !reading.pauses.is_empty())), 0xA1);
    }
}

#[test]
fn channels_leave_a_receiver_that_stays_silent() {
    let rig = Rig::start(&[&format!("r2,serial=A1,{AIR}"), &format!("r2,serial=A2,{AIR}")]);
    let station = Station::prepare(&[]).configured(&slow(&["A1", "A2"])).rigged(rig.env()).started();
    let mut reading = station.read(channel("851.0125M"));
    reading.take::<u64>(1);
    rig.fault(0, "wedge-until-replug");
    reading.cross(GapCause::Failover).tone(0.05).is_at(2000.0, 0.5);
    assert_eq!((home(&reading), reading.causes()), (0xA2, vec![GapCause::Failover]));
    assert!(reading.gaps.last().unwrap().samples >= 2 * 47_000);
}

#[test]
fn the_follower_example_opens_and_closes_a_channel_for_each_grant() {
    let station = two_r2s();
    let mut follower = station.command(example("follow"));
    let report = follower.args(["851.0125M", "851.3M", "7M", "851.6M"]).ok();
    let lines = Vec::from_iter(report.lines());
    for news in ["851.0125 MHz: -26 dBFS", "851.3 MHz: -9", "7 MHz: no receiver", "851.6 MHz: -26 dBFS"] {
        assert!(lines.iter().any(|line| line.starts_with(news)), "no {news:?} in {report}");
    }
}
