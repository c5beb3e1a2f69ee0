//! Receivers that come and go behind real libusb and libudev.

use serde_json::json;

use crate::prelude::*;

/// The samples in one transfer of an R2 at 2.5 MS/s.
const TRANSFER: usize = 12_288;
/// Behind USB a start discards its first transfers if they come late, but no more than this.
const LATEST_START: usize = 56 * TRANSFER;
const COMPARED: usize = 50_000;

/// Whether `late` is `early` without its first transfers, bit for bit once the DC filter has settled.
fn starts_later(late: &[u64], early: &[u64]) -> bool {
    let mut starts = early.windows(COMPARED).step_by(TRANSFER).skip(1);
    starts.any(|start| start[TRANSFER..] == late[TRANSFER..COMPARED])
}

#[test]
fn a_receiver_is_its_serial_and_gets_every_setting_back_in_another_port() {
    let rig = Rig::start(&["r2,serial=A1,tone=433.8M"]);
    let station = Station::on_rig(rig.env());
    let settings = "sample-rate=2.5M frequency=433.92M lna-gain=3 mixer-gain=4 vga-gain=5 bias-tee=on";
    station.ctl(&format!("set {settings} mixer-agc=on packing=off")).ok();
    let mut reading = station.read(whole("A1"));
    let first = reading.take(LATEST_START + COMPARED);
    let written = rig.state(0);
    let keys =
        ["frequency", "lna_gain", "vga_gain", "mixer_agc", "bias_tee", "packing", "refused", "forbidden"];
    assert_eq!(json!(keys.map(|key| &written[key])), json!([433_920_000, 3, 5, true, true, false, 0, 0]));

    rig.unplug(0);
    reading.pause(GapCause::Unplug);
    rig.plug(5, "r2,serial=A1,tone=433.8M");
    let again = reading.cross(GapCause::Unplug).take(LATEST_START + COMPARED);
    assert!(
        first[..COMPARED] == again[..COMPARED]
            || starts_later(&first, &again)
            || starts_later(&again, &first)
    );
    assert_eq!(keys.map(|key| rig.state(5)[key].clone()), keys.map(|key| written[key].clone()));
    assert_eq!((reading.epoch, reading.causes()), (2, vec![GapCause::Unplug]));
    assert_eq!(station.status("A1")["port"], "99-6");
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
    let station = slow_on_rig(rig.env());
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
