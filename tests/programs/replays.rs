//! What real programs do with their default settings, replayed against the SoapySDR driver and the stand-in. The
//! former's sequences are in `replays.py`.

use std::time::Duration;

use rustix::process::Signal;

use crate::{
    harness::{Scenario, Scripted},
    support::{Run, Station},
};

fn attic() -> Station {
    let file = "[device.attic]\nserial = \"A1\"\nfrequency = \"433.4M\"\nsample-rate = \"2.5M\"";
    Station::prepare(&["r2,serial=A1,tone=433.3M,tone=433.5M"]).configured(file).started()
}

macro_rules! replays {
    ($($program:ident),*) => {$(
        #[test]
        fn $program() {
            Scenario::of_script(&attic(), "replays.py", stringify!($program)).finish();
        }
    )*};
}

replays!(osmocom_source, soapy_custom_source, rtlsdr_airband, dump1090, dumpvdl2);
replays!(soapy_connector, soapy_remote, scanner);

#[test]
fn ais_catcher() {
    let mut station = attic();
    let mut scenario = Scenario::of_script(&station, "replays.py", "ais_catcher");
    scenario.on("stall", || station.ctl("sim stall").ok());
    scenario.on("freeze", || station.daemon().stop_for(Duration::from_millis(1500)));
    scenario.on("restart", || {
        station.stop(Signal::KILL);
        station.start();
    });
    scenario.finish();
}

/// 6f84076 starts at the highest rate, and puts the station 0.4 of that from the centre.
#[test]
fn sdr_plus_plus_as_a_guest_on_the_stand_in() {
    let station = Station::simulating(&["r2,serial=A1,tone=433.3M"]);
    let mut first = Scripted::r2(&station, "open, rate 2500000, freq 433000000, start");
    first.hears(300e3, -26.0);
    let mut guest = Scripted::r2(&station, "open, rate 10000000, freq 429400000, start");
    guest.hears(3.9e6, -26.0).calls("freq 433000000").hears(300e3, -26.0);
    first.calls("close");
    station.await_device("A1", |device| device["settings"]["sample-rate"] == 10_000_000);
    guest.hears(300e3, -26.0).calls("close");
    assert_eq!(guest.finish().iter().filter(|line| line.contains("is missing")).count(), 1);
}
