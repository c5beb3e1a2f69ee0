//! Receivers that leave the pool: mistyped, gone for good, or forgotten.

use crate::prelude::*;

fn serials(station: &Station) -> Vec<u64> {
    station.client().devices().unwrap().iter().map(|device| device.serial.get()).collect()
}

#[test]
fn a_mistyped_serial_leaves_the_pool_when_it_is_corrected() {
    let file = |serial| {
        format!("[device.north]\nserial = {serial}\nfrequency = 852M\nsample-rate = 2.5M\nlocked = true\n")
    };
    let mut station = Station::prepare(&["r2,serial=A1"]).configured(&file("A7")).started();
    assert_eq!(serials(&station), [0xA1, 0xA7]);
    station.write_config(file("A1"));
    station.ctl("reload").ok();
    assert_eq!(serials(&station), [0xA1]);

    // Likewise if it is corrected while the daemon is down.
    station.write_config(file("A8"));
    station.ctl("reload").ok();
    station.stop(Signal::TERM);
    station.write_config(file("A1"));
    station.start();
    assert_eq!(serials(&station), [0xA1]);
    station.write_config("frequency = ");
    station.ctl("reload").fails(1, &["airspyd.toml:1"]);
}

#[test]
fn a_receiver_that_is_gone_needs_no_naming_around_and_can_be_forgotten() {
    let station = Station::prepare(&["hf,serial=B1", "hf,serial=B2"]).started();
    let threads = || station.daemon().threads().iter().filter(|thread| thread.name == "run-000000B2").count();
    station.ctl("set B2 ppm=2").ok();
    station.ctl("forget B2").fails(1, &["plugged in"]);
    let reading = station.read(whole("B2"));
    station.ctl("sim unplug B2").ok();
    station.ctl("set ppm=1").fails(1, &["several receivers"]);
    station.ctl("forget B2").fails(1, &["has streams"]);
    drop(reading);
    eventually("the streams are closed", || station.client().streams().unwrap().is_empty());
    station.ctl("set ppm=1").ok();
    assert_eq!((serials(&station), threads()), (vec![0xB1, 0xB2], 1));

    station.ctl("forget B2").ok();
    assert_eq!(serials(&station), [0xB1]);
    eventually("its runner thread has ended", || threads() == 0);
    station.ctl("sim plug B2").ok();
    assert_eq!(station.await_state("B2", "idle")["settings"]["ppm"], 0.0);
}

#[test]
fn a_receiver_in_the_file_is_not_forgotten_and_the_last_one_known_still_needs_no_name() {
    let station = one_r2();
    station.ctl("sim unplug").ok();
    station.ctl("forget rA1").fails(1, &["configuration file names it"]);
    station.write_config("");
    station.ctl("reload").ok();
    station.ctl("set ppm=1").ok();
}
