//! The configuration file, at start and on reload.

use crate::prelude::*;

const RELOAD: &str = "call org.airspyd.Daemon1 /org/airspyd/Daemon1 org.airspyd.Manager1 Reload";

#[test]
fn a_reload_touches_only_what_was_edited() {
    let station = Station::prepare(&["r2,serial=A1", "r2,serial=B2,tone=145.1M"]);
    let mut station = station.configured(&slow(&["A1", "B2"])).started();
    let bystander = BackgroundReader::start(station.read(whole("A1")));
    let mut edited = station.read(whole("B2"));
    station.ctl("set A1 ppm=1").ok();
    station.ctl("set B2 ppm=2 frequency=144M").ok();

    station.write_config(slow(&["A1", "B2"]) + "frequency = \"145M\"\n");
    station.daemon().signal(Signal::HUP);
    station.notifications.expect("RELOADING=1");
    station.notifications.expect("READY=1");
    edited.arrive_at(hz("145M")).tone(0.02).is_at(100e3 + 290.0, 1.0);
    assert_eq!(station.status("A1")["settings"]["ppm"], 1.0);
    let untouched = bystander.finish();
    assert_eq!((untouched.epoch, untouched.gaps), (1, vec![]));
}

#[test]
fn a_bad_file_is_reported_and_changes_nothing_even_across_a_crash() {
    let mut station = one_r2();
    let before = station.status("A1");
    station.write_config(slow(&["A1"]) + "ppm = 5\nfrequency = 852.5\n");
    station.busctl(RELOAD).fails(1, &["airspyd.toml", "5", "852.5"]);
    station.log.expect("Nothing was changed");
    station.notifications.expect("faulty");
    assert_eq!(station.status("A1"), before);

    station.stop(Signal::KILL);
    station.start();
    assert_eq!(station.status("A1"), before);
    let mut check = station.command(env!("CARGO_BIN_EXE_airspyd"));
    check.args(["--config", "airspyd.toml", "--check-config"]).fails(1, &["852.5"]);
}

#[test]
fn a_bad_file_at_the_first_start_ends_the_daemon_or_under_systemd_has_it_wait_for_a_reload() {
    let rig = Rig::start(&["r2,serial=A1"]);
    let station = Station::prepare(&[]).configured(&(slow(&["A1"]) + "loudness = 3"));
    let mut station = station.rigged(rig.env()).started();
    station.ctl("rx -o out").fails(1, &["airspyd.toml", "loudness", "systemctl reload"]);
    assert_eq!(rig.state(0)["claims"], 0);
    station.stop(Signal::TERM);
    station.start();
    station.write_config(slow(&["A1"]));
    station.busctl(RELOAD).ok();
    station.read(whole("rA1")).take::<u64>(1);

    let mut by_hand = Station::prepare(&["r2"]).configured(&(slow(&["A1"]) + "loudness = 3"));
    by_hand.launch.env_remove("NOTIFY_SOCKET").fails(1, &["airspyd.toml", "linearity-gain"]);
}

#[test]
fn a_locked_receiver_changes_only_by_force() {
    let station =
        Station::prepare(&["r2,serial=A1"]).configured(&(slow(&["A1"]) + "locked = true")).started();
    station.ctl("set frequency=145M").fails(1, &["locked by the configuration", "--force"]);
    station.ctl("rx --channel 145M -o out").fails(1, &["locked on"]);
    station.ctl("set --force frequency=145M").ok();
    assert_eq!(station.status("A1")["locked-by"], "configuration");
}

#[test]
fn a_configured_receiver_can_be_read_before_it_is_first_seen() {
    let rig = Rig::start(&[]);
    let station = slow_on_rig(rig.env());
    assert_eq!(station.status("rA1")["model"], "");
    let mut readings = [whole("rA1"), channel("100.21M").device("rA1")].map(|request| station.read(request));
    readings[0].pause(GapCause::Unplug);
    rig.plug(3, "r2,serial=A1,tone=100.2M");
    readings[0].tone(0.02).is_at(200e3, 1.0);
    readings[1].tone(0.05).is_at(-10e3, 1.0);
}

#[test]
fn config_prints_a_file_that_brings_the_settings_back() {
    let specs = ["r2,serial=A1", "mini,serial=A2", "hf,serial=B2"];
    let station = Station::prepare(&specs).configured("[device.'the \"roof\"']\nserial = \"A1\"").started();
    station.ctl("set A1 frequency=851.0125M sensitivity-gain=7 bands=851M-869M bias-tee=on").ok();
    station.ctl("set A2 lna-gain=2 mixer-agc=on ppm=-1.25 sample-rate=3M bands=none").ok();
    station.ctl("set B2 agc=off attenuation=12 frequency=7.1M").ok();
    let fresh = Station::prepare(&specs).configured(&station.ctl("config").ok()).started();
    assert_eq!(fresh.ctl("--json list").ok(), station.ctl("--json list").ok());
}
