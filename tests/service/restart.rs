//! What survives a restart of the daemon, and what it tells systemd.

use crate::prelude::*;

#[test]
fn after_a_stop_or_a_kill_settings_streams_and_locks_come_back() {
    let mut station = one_r2();
    let client = station.client();
    client.lock(A1).unwrap();
    client.configure(A1, &[("frequency", hz("100.1M").into())]).unwrap();
    let open = |request| Reading::new(client.open(&request).unwrap());
    let (mut band, mut moved) = (open(whole("A1")), open(channel("100M")));
    moved.stream.tuner().tune(hz("100.21M")).unwrap();
    band.take::<u64>(1);
    moved.arrive_at(hz("100.21M"));

    for (signal, epoch) in [(Signal::TERM, 2), (Signal::KILL, 3)] {
        station.stop(signal);
        band.pause(GapCause::Restart);
        assert_eq!(client.devices().unwrap_err().kind(), ErrorKind::NotRunning);
        station.start();
        station.log.expect("airspyd was restarted; found Airspy R2");
        station.ctl("set ppm=1").fails(1, &["locked"]);
        band.cross(GapCause::Restart).tone(0.02).is_at(100e3, 1.0);
        moved.cross(GapCause::Restart).tone(0.05).is_at(-10e3, 1.0);
        assert_eq!(band.epoch, epoch);
        // The state file is written as the stream starts, and before the next reply.
        client.devices().unwrap();
    }
    assert_eq!(band.causes(), [GapCause::Restart; 2]);
}

#[test]
fn a_first_start_is_not_logged_as_a_restart() {
    let config = slow(&["A1"]) + "keep-running = true";
    let mut station = Station::prepare(&["r2,serial=A1"]).configured(&config).started();
    station.log.expect("A1): found Airspy R2");
}

#[test]
fn a_lock_whose_holder_left_meanwhile_is_not_restored() {
    let mut station = one_r2();
    let holder = station.client();
    holder.lock(A1).unwrap();
    station.stop(Signal::KILL);
    drop(holder);
    station.start();
    station.await_device("A1", |device| device["locked-by"] == "");
}

#[test]
fn a_key_edited_while_the_daemon_was_down_wins() {
    let mut station = one_r2();
    station.ctl("set frequency=144M ppm=2").ok();
    station.stop(Signal::TERM);
    station.write_config(slow(&["A1"]) + "frequency = \"145M\"");
    station.start();
    let settings = &station.status("A1")["settings"];
    assert_eq!((&settings["frequency"], &settings["ppm"]), (&145_000_000.into(), &2.0.into()));
}

#[test]
fn a_damaged_state_file_costs_only_the_run_time_settings() {
    let mut station = one_r2();
    station.stop(Signal::TERM);
    std::fs::write(station.path("run/state.json"), "{\"receivers\": 7").unwrap();
    station.start();
    station.read(whole("rA1")).tone(0.02).is_at(200e3, 1.0);
}

#[test]
fn a_reader_outlives_the_bus() {
    let mut station = one_r2();
    let mut reading = station.read(whole("A1"));
    reading.take::<u64>(1);
    station.bus.restart();
    assert_eq!(station.await_exit().code(), Some(1));
    station.start();
    reading.cross(GapCause::Restart).tone(0.02).is_at(200e3, 1.0);
}

#[test]
fn a_second_daemon_leaves_the_first_alone() {
    let station = one_r2();
    let mut second = station.command(env!("CARGO_BIN_EXE_airspyd"));
    second.args(["--config", "airspyd.toml", "--simulate", "hf"]).fails(1, &["another airspyd"]);
    assert_eq!(station.client().device("").unwrap().serial, A1);
}

#[test]
fn systemd_hears_of_readiness_status_watchdog_and_stopping() {
    let mut station = Station::prepare(&["hf,serial=B2"]).with_watchdog().started();
    station.notifications.expect("READY=1");
    let _reading = station.read(whole("B2"));
    station.notifications.expect("STATUS=Receivers: 1 streaming. Streams: 1");
    station.notifications.expect("WATCHDOG=1");
    assert!(station.stop(Signal::TERM).success());
    station.notifications.expect("STOPPING=1");
}

#[test]
fn a_channel_that_had_to_wait_for_its_reopening_is_refused_an_uncovered_frequency_as_before() {
    let mut station = one_r2();
    let mut reading = station.read(channel("100.21M"));
    reading.take::<u64>(1);
    station.stop(Signal::TERM);
    station.write_config(slow(&["A1"]) + "frequency = 145M\nlocked = true");
    station.start();
    reading.pause(GapCause::OutOfBand);
    let observer = station.client();
    eventually("it waits in the daemon", || observer.streams().unwrap().len() == 1);

    let tuner = reading.stream.tuner().clone();
    assert_eq!(tuner.tune(hz("433M")).unwrap_err().kind(), ErrorKind::NotCovered);
    tuner.tune(hz("145.1M")).unwrap();
    reading.arrive_at(hz("145.1M"));
    assert_eq!(tuner.tune(hz("433M")).unwrap_err().kind(), ErrorKind::NotCovered);
    assert_eq!(tuner.info().unwrap().frequency, hz("145.1M"));
}
