//! Receivers that come and go behind real libusb and libudev.

use serde_json::json;

use crate::prelude::*;

#[test]
fn a_receiver_is_its_serial_and_gets_every_setting_back_in_another_port() {
    let rig = Rig::start(&["r2,serial=A1,tone=433.8M"]);
    let station = Station::on_rig(rig.env());
    let settings = "sample-rate=2.5M frequency=433.92M lna-gain=3 mixer-gain=4 vga-gain=5 bias-tee=on";
    station.ctl(&format!("set {settings} mixer-agc=on packing=off")).ok();
    let mut reading = station.read(whole("A1"));
    let first = Tone::at(&reading.take(50_000), 2.5e6, -120e3);
    let written = rig.state(0);
    let keys =
        ["frequency", "lna_gain", "vga_gain", "mixer_agc", "bias_tee", "packing", "refused", "forbidden"];
    assert_eq!(json!(keys.map(|key| &written[key])), json!([433_920_000, 3, 5, true, true, false, 0, 0]));

    rig.unplug(0);
    reading.pause(GapCause::Unplug);
    rig.plug(5, "r2,serial=A1,tone=433.8M");
    // Behind USB a start discards transfers that come late, so it need not begin with the same sample.
    let again = Tone::at(&reading.cross(GapCause::Unplug).take(50_000), 2.5e6, -120e3);
    assert!(first.dbfs > -65.0 && (again.dbfs - first.dbfs).abs() < 0.1, "{first:?}, then {again:?}");
    assert_eq!(keys.map(|key| rig.state(5)[key].clone()), keys.map(|key| written[key].clone()));
    assert_eq!((reading.epoch, reading.causes()), (2, vec![GapCause::Unplug]));
    assert_eq!(station.status("A1")["port"], "99-6");
}

#[test]
fn an_r2_a_mini_and_an_hf_plus_are_replugged_in_turn_and_the_others_lose_nothing() {
    let specs = ["r2,serial=A1,noise=off", "mini,serial=A2,noise=off", "hf,serial=B2,noise=off"];
    let rig = Rig::start(&specs);
    let station = Station::on_rig(rig.env());
    station.ctl("set A1 sample-rate=2.5M").ok();
    station.ctl("set A2 sample-rate=3M").ok();
    let bystanders = ["A1", "A2", "B2"].map(|name| BackgroundReader::start(station.read(whole(name))));
    for (port, bystander) in bystanders.iter().enumerate() {
        rig.unplug(port);
        rig.plug(port, specs[port]);
        bystander.await_epoch(2);
    }
    for bystander in bystanders {
        let causes = Vec::from_iter(bystander.finish().gaps.iter().map(|gap| gap.cause));
        assert_eq!(causes, [GapCause::Unplug]);
    }
}

#[test]
fn the_bias_tee_stays_on_while_idle_and_goes_off_on_release_and_shutdown() {
    let rig = Rig::start(&["r2,serial=A1"]);
    let mut station = Station::on_rig(rig.env());
    let powered = || rig.state(0)["bias_tee"] == true;
    station.ctl("set bias-tee=on sample-rate=2.5M").ok();
    assert!(powered() && rig.state(0)["claimed"] == false);
    station.ctl("release").ok();
    assert!(!powered());
    station.ctl("release --undo").ok();
    assert!(powered());

    let mut reading = station.read(whole("A1"));
    reading.take::<u64>(1);
    assert!(station.stop(Signal::TERM).success());
    assert!(!powered() && rig.state(0)["streaming"] == false);
}

#[test]
fn a_released_receiver_is_free_for_others_across_replugs_and_readers_wait() {
    let rig = Rig::start(&["r2,serial=A1"]);
    let station = Station::prepare(&[]).configured(&slow(&["A1"])).rigged(rig.env()).started();
    let mut reading = station.read(whole("A1"));
    reading.take::<u64>(1);
    station.ctl("release").ok();
    reading.pause(GapCause::Unavailable);
    rig.command("airspy_info").ok();
    station.ctl("rx -o out").fails(1, &["released", "--undo"]);

    rig.unplug(0);
    station.await_state("A1", "absent");
    rig.plug(0, "r2,serial=A1,tone=100.2M");
    station.await_state("A1", "released");
    assert_eq!(rig.state(0)["claims"], 0);
    station.ctl("release --undo").ok();
    reading.until(|reading| reading.epoch == 2).tone(0.02).is_at(200e3, 1.0);
}

#[test]
fn an_ignored_receiver_is_never_opened() {
    let rig = Rig::start(&["r2,serial=A1"]);
    let station = Station::prepare(&[]).configured(&(slow(&["A1"]) + "ignore = true"));
    let mut station = station.rigged(rig.env()).started();
    assert_eq!(station.status("A1")["state"], "released");
    station.ctl("release --undo").fails(1, &["ignore = true"]);
    station.stop(Signal::TERM);
    assert_eq!(rig.state(0)["claims"], 0);
}
