//! Programs on the stand-in follow a standby as placed channels do.

use crate::{
    harness::{Library, Scripted},
    support::{
        Station,
        site::{MAIN, SPARE, STANDBY},
    },
};

const CONTROLLER: &str = "open, rate 2500000, freq 851400000, start";

#[test]
fn a_controller_and_its_guest_leave_a_deaf_or_drained_receiver_but_a_tied_program_stays() {
    for event in ["sim antenna main off", "set main drain=on"] {
        let station = Station::site("", STANDBY);
        let mut controller = Scripted::r2(&station, CONTROLLER);
        controller.hears(-99e3, -26.0);
        let mut guest = Scripted::r2(&station, "open, rate 250000, freq 851300000, start");
        let _tied = Scripted::start(Library::StandInOn(&station, "main"), &[], CONTROLLER);
        station.await_streams_on(MAIN, 3);
        station.stage(event);
        station.await_streams_on(SPARE, 2);
        guest.hears(1e3, -26.0);
        controller.hears(-99e3, -26.0).calls("freq 851500000").hears(-199e3, -26.0);
        station.await_streams_on(MAIN, 1);
    }
}

#[test]
fn a_scanner_on_the_standby_gets_zeros_while_the_station_needs_that() {
    let station = Station::site("", STANDBY);
    let mut decoder = Scripted::r2(&station, CONTROLLER);
    let scan = "open, rate 2500000, freq 860400000, start";
    let mut scanner = Scripted::start(Library::StandInOn(&station, "spare"), &[], scan);
    decoder.hears(-99e3, -26.0);
    scanner.hears(101e3, -26.0);
    station.stage("sim unplug main");
    station.await_streams_on(SPARE, 2);
    decoder.hears(-99e3, -26.0);
    scanner.hears_zeros();
    drop(decoder);
    scanner.hears(101e3, -26.0);
}
