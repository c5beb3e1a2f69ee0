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

#[test]
fn channels_that_fit_one_receiver_together_get_it_in_every_order() {
    let station = Station::simulating(&["mini,serial=A1,tone=851.101M,tone=853.101M,tone=855.901M"]);
    let centres = ["851.1M", "853.1M", "855.9M"];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        station.ctl("set frequency=100M").ok();
        let mut readings = Vec::new();
        for index in order {
            readings.push(station.read(channel(centres[index])));
            readings.last_mut().unwrap().take::<u64>(1);
        }
        let before = station.status("A1")["settings"].clone();
        station
            .ctl("rx --channel 856.2M -o out")
            .fails(1, &["00000000000000A1 is being read on", "4.98 MHz"]);
        assert_eq!(station.status("A1")["settings"], before);
        if order == [0, 1, 2] {
            readings[0].cross(GapCause::Retune);
        }
        for mut reading in readings {
            reading.tone(0.05).is_at(1000.0, 0.5);
            assert!(reading.causes().iter().all(|&cause| cause == GapCause::Retune), "{:?}", reading.gaps);
        }
        eventually("the streams are closed", || station.client().streams().unwrap().is_empty());
    }
}

#[test]
fn a_channel_that_names_the_receivers_own_centre_and_rate_keeps_them() {
    let station = one_r2();
    let mut reading = station.read(channel("100M").rate(rate("2.5M")).device("A1"));
    reading.tone(0.02).is_at(200e3, 1.0);
    station.ctl("set frequency=145M").ok();
    reading.pause(GapCause::OutOfBand);
    assert_eq!(reading.stream.tuner().info().unwrap().frequency, hz("100M"));
    station.ctl("set frequency=100M").ok();
    reading.cross(GapCause::OutOfBand).tone(0.02).is_at(200e3, 1.0);
}

#[test]
fn a_rewound_whole_band_follows_the_receivers_rate_down_and_up() {
    let station = Station::simulating(&["mini,serial=A1,tone=100.2M"]);
    let mut reading = station.read(whole("A1").rewind(std::time::Duration::from_millis(100)));
    reading.take::<u64>(1);
    for new_rate in ["3M", "6M"] {
        station.ctl(&format!("set sample-rate={new_rate}")).ok();
        reading.skip_until(|reading| reading.stream.sample_rate() == Some(rate(new_rate)));
        reading.tone(0.02).is_at(200e3, 1.0);
    }
}

#[test]
fn the_pool_raises_an_unused_receivers_rate_but_never_above_its_owners() {
    let station = Station::simulating(&["hf,serial=B2"]);
    let wide = || channel("7.1M").rate(rate("900k"));
    let reading = station.read(wide());
    assert_eq!(station.status("B2")["settings"]["sample-rate"], 912_000);
    drop(reading);
    station.ctl("set sample-rate=768k").ok();
    let refusal = station.client().open(&wide()).err().unwrap().to_string();
    assert!(refusal.contains("runs at up to 768 kS/s") && refusal.contains("sample-rate"), "{refusal}");
}

#[test]
fn a_named_channel_outside_the_usable_bandwidth_is_served_and_flagged() {
    let mut station = one_r2();
    let [mut edge, inside] = ["101M", "100.7M"].map(|centre| station.read(channel(centre).device("A1")));
    edge.take::<u64>(1);
    station.log.expect("outside the usable bandwidth");
    assert!(edge.stream.tuner().info().unwrap().state_reason.contains("99.25 MHz to 100.75 MHz"));
    assert_eq!(inside.stream.tuner().info().unwrap().state_reason, "");
    assert!(station.ctl("status").ok().contains("100.9808 MHz to 101.0192 MHz reaches outside"));
}

#[test]
fn a_refusal_gives_the_range_that_the_receiver_really_tunes() {
    let station =
        Station::prepare(&["r2,serial=A1"]).configured("[device.a]\nserial = A1\nbands = all").started();
    station.ctl("rx --channel 7M -o out").fails(1, &["a (00000000000000A1) tunes only 24 MHz to 1750 MHz"]);
}

#[test]
fn a_waiting_channel_says_why_it_gets_nothing_and_starts_when_it_can() {
    let station = one_r2();
    let holder = station.client();
    holder.configure(A1, &[("frequency", "145M".into()), ("hold", true.into())]).unwrap();
    let mut reading = station.read(channel("100.21M").wait(true));
    let info = reading.pause(GapCause::OutOfBand).stream.tuner().info().unwrap();
    assert_eq!(info.paused, Some(GapCause::OutOfBand));
    assert!(info.state_reason.contains(&format!("(pid {})", std::process::id())), "{}", info.state_reason);
    drop(holder);
    reading.tone(0.05).is_at(-10e3, 1.0);
    assert_eq!(reading.stream.tuner().info().unwrap().paused, None);
}

#[test]
fn a_waiting_channel_needs_no_receiver_to_be_known() {
    let rig = Rig::start(&[]);
    let station = Station::on_rig(rig.env());
    let mut reading = station.read(channel("7.1M").wait(true));
    assert!(
        reading.pause(GapCause::Unplug).stream.tuner().info().unwrap().state_reason.contains("plug one in")
    );
    rig.plug(3, "hf,serial=B2,tone=7.101M");
    reading.tone(0.05).is_at(1000.0, 1.0);
}
