//! Deaf and flaky receivers, beacons, standbys and drains. `src/daemon/pool/tests` has the rules to the second.

use airspyd::Impairment;

use crate::prelude::{
    site::{MAIN, SPARE, STANDBY, file},
    *,
};

#[track_caller]
fn await_impairments(station: &Station, name: &str, expected: &[&str]) {
    station.await_device(name, |device| device["impairments"] == serde_json::json!(expected));
}

#[test]
fn a_call_leaves_a_receiver_that_streams_noise_and_stays_away_through_a_restart() {
    for spare in [STANDBY, ""] {
        let mut station = Station::site("locked = true", spare);
        let mut call = station.call();
        station.stage("sim antenna main -60");
        assert_eq!(call.cross(GapCause::Failover).hears_call(), SPARE);
        station.log.expect("main (00000000000000A1): deaf: it did not hear the beacon control");
        let main = station.status("main");
        assert_eq!(
            (&main["state"], &main["impairments"]),
            (&"streaming".into(), &serde_json::json!(["deaf"]))
        );
        let property = format!("get-property org.airspyd.Daemon1 {A1_PATH} org.airspyd.Device1 Impairments");
        assert_eq!(station.busctl(&property).ok(), "as 1 \"deaf\"\n");
        let beacon = station.client().beacons().unwrap().remove(0);
        assert_eq!((beacon.heard, beacon.best.unwrap().device), (true, SPARE));

        station.stop(Signal::KILL);
        station.start();
        assert_eq!(call.cross(GapCause::Restart).hears_call(), SPARE);
    }
}

#[test]
fn a_silent_transmitter_is_a_lost_beacon_and_moves_nothing() {
    let mut station = Station::site("", STANDBY);
    let mut call = station.call();
    station.stage("sim transmitter 851.0125M off");
    station.log.expect("the beacon control is lost");
    let beacon = station.client().beacons().unwrap().remove(0);
    assert_eq!((beacon.heard, beacon.lost), (false, true));
    station.stage("sim transmitter 851.0125M on");
    station.log.expect("the beacon control no longer counts as lost");
    assert_eq!(call.hears_call(), MAIN);
    assert!(station.client().devices().unwrap().iter().all(|device| device.impairments.is_empty()));
    assert_eq!(station.client().statistics(SPARE).unwrap().gaps[&GapCause::Failover], 0);
}

#[test]
fn a_scanner_is_not_given_the_standby_and_one_that_names_it_gives_way() {
    for fault in ["sim unplug main", "sim antenna main off"] {
        let station = Station::site("locked = true", STANDBY);
        let mut call = station.call();
        station.ctl("listen 860.5M -o /dev/null").fails(1, &["spare", "standby"]);
        let hold = [("frequency", "860.4M".into()), ("hold", true.into())];
        let scanner = station.client();
        scanner.configure(SPARE, &hold).unwrap();
        let mut scan = Reading::new(scanner.open(&channel("860.5M").device("spare")).unwrap());
        scan.tone(0.05).is_at(1000.0, 0.5);
        station.stage(fault);
        assert_eq!(call.cross(GapCause::Failover).hears_call(), SPARE);
        scan.pause(GapCause::OutOfBand);
    }
}

#[test]
fn a_call_leaves_a_receiver_that_keeps_stalling_until_that_is_restarted() {
    let station = Station::site("", STANDBY);
    station.await_state("spare", "idle");
    let mut call = station.call();
    for _ in 0..2 {
        station.stage("sim stall main");
        assert_eq!(call.cross(GapCause::Stall).hears_call(), MAIN);
    }
    station.stage("sim stall main");
    assert_eq!(call.cross(GapCause::Failover).hears_call(), SPARE);
    assert!(station.client().device("main").unwrap().impairments.contains_key(&Impairment::Flaky));
    station.stage("restart main");
    await_impairments(&station, "main", &[]);
}

#[test]
fn a_call_leaves_a_receiver_that_is_five_percent_short() {
    let station = Station::site("", STANDBY);
    let mut call = station.call();
    station.stage("sim shortfall main 5");
    assert_eq!(call.cross(GapCause::Failover).hears_call(), SPARE);
    await_impairments(&station, "main", &["flaky"]);
}

#[test]
fn a_crystal_that_drifts_is_reported_and_nothing_corrects_it() {
    let station = Station::site("", STANDBY);
    let _call = station.call();
    station.stage("sim drift main -2.5");
    await_impairments(&station, "main", &["off-frequency"]);
    station.await_streams_on(MAIN, 1);
    assert_eq!(station.status("main")["settings"]["ppm"], 0.0);
    station.stage("sim drift main 0.5");
    await_impairments(&station, "main", &[]);
}

#[test]
fn a_drain_moves_placed_channels_and_keeps_new_ones_away_but_leaves_those_that_name_the_receiver() {
    let station = Station::site("", "");
    let (mut placed, mut named) = (station.call(), station.read(site::call_request().device("main")));
    station.stage("set main drain=on");
    assert_eq!(placed.cross(GapCause::Failover).hears_call(), SPARE);
    assert_eq!([station.call().hears_call(), named.hears_call()], [SPARE, MAIN]);
    station.stage("set main drain=off, sim unplug spare");
    assert_eq!(placed.cross(GapCause::Failover).hears_call(), MAIN);
}

#[test]
fn a_reload_brings_a_beacon_and_a_standby_to_a_running_station() {
    let station = Station::prepare_site(&file("", "").replace(site::BEACON, "")).started();
    let mut call = station.call();
    station.stage("sim antenna main off");
    assert_eq!(station.client().beacons().unwrap(), []);
    station.write_config(file("", STANDBY));
    station.stage("reload");
    assert_eq!(call.cross(GapCause::Failover).hears_call(), SPARE);
}

#[test]
fn set_does_not_print_the_tuning_with_which_the_pool_tests_a_standby() {
    let station = Station::site("", STANDBY);
    // Each change of the correction has the standby tested afresh.
    for ppm in ["0.5", "-0.5", "1"] {
        station.await_state("spare", "idle");
        assert_eq!(station.ctl(&format!("set spare ppm={ppm}")).ok(), format!("ppm  {ppm} ppm\n"));
    }
}

#[test]
fn a_standby_with_a_home_and_a_beacon_out_of_reach_are_named() {
    let station = Station::site("", STANDBY);
    station.ctl("set spare frequency=860M").fails(1, &["standby", "home"]);
    station.ctl("set main standby=on").fails(1, &["standby", "home"]);
    let check = |text: String| {
        station.write_config(text);
        station
            .command(env!("CARGO_BIN_EXE_airspyd"))
            .args(["--check-config", "--config", "airspyd.toml"])
            .run()
    };
    let beacon = |lines: &str| format!("{}[beacon.far]\n{lines}", file("", STANDBY));
    for (text, code, parts) in [
        (file(STANDBY, ""), 1, ["main", "standby"]),
        (beacon("frequency = \"2.4G\""), 1, ["far", "no receiver could cover it"]),
        (beacon("frequency = [\"851M\", \"8510M\"]"), 1, ["far", "no receiver could cover it"]),
        (beacon("frequency = \"460M\""), 0, ["far", "will not be judged"]),
        (beacon("frequency = []"), 1, ["far", "no frequency"]),
        (beacon("frequency = \"851M\"\nmin-snr = -3"), 1, ["far", "min-snr"]),
        (beacon("frequency = \"851M\"\nbandwith = \"6k\""), 1, ["far", "did you mean bandwidth"]),
    ] {
        let (status, output, complaint) = check(text);
        let said = complaint + &String::from_utf8_lossy(&output);
        assert!(status == code && parts.iter().all(|part| said.contains(part)), "{status}: {said}");
    }
}
