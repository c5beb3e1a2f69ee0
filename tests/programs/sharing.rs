//! Several programs on one receiver.

use airspyd::{StreamRequest, client::Device};

use crate::{
    harness::{Library, Scripted, eventually},
    support::{Process, Run, Station},
};

const HF: &str = "hf,serial=B2,tone=7.15M";
const WIDE: &str = "open, rate 768000, freq 7100000, start";
const NARROW: &str = "open, rate 192000, freq 7200000, start";

fn receiver(station: &Station) -> Device {
    station.client().devices().unwrap().remove(0)
}

#[test]
fn the_first_program_controls_and_the_second_gets_its_window_and_one_notice() {
    let station = Station::simulating(&["r2,tone=433.3M"]);
    let mut idle = Scripted::r2(&station, "open, freq 900000000, linearity 1");
    let mut first = Scripted::r2(&station, "open, rate 10000000, freq 431000000, linearity 12, start");
    station.ctl("set frequency=100M").fails(1, &["locked"]);
    let before = receiver(&station);

    let mut second = Scripted::r2(&station, "open, rate 2500000, linearity 0, start, freq 433500000");
    second.calls("vga 0, bias 1, lna-agc 1").hears(-200e3, -26.0);
    second.calls("freq 433000000").hears(300e3, -26.0).calls("close");
    idle.calls("close");
    first.hears(2300e3, -26.0);
    assert!(receiver(&station).settings().eq(before.settings()));
    assert_eq!(second.finish().iter().filter(|line| line.contains("no effect")).count(), 1);

    first.calls("close");
    station.ctl("set frequency=100M").ok();
}

#[test]
fn a_window_outside_the_band_gives_zeros_and_a_notice_until_it_fits() {
    let station = Station::simulating(&["hf,tone=7.15M,tone=14.02M"]);
    let (mut first, mut second) = (Scripted::hf(&station, WIDE), Scripted::hf(&station, NARROW));
    second.hears(-50e3, -20.0).calls("freq 14000000");
    second.hears_zeros().stderr.expect("does not fit");
    first.calls("freq 14100000");
    second.hears(20e3, -20.0);

    first.calls("freq 7100000");
    second.hears_zeros().calls("freq 14000000");
    first.calls("freq 13900000");
    second.hears(20e3, -20.0);
}

#[test]
fn a_program_that_shares_the_whole_band_keeps_its_frequency_when_the_band_moves() {
    let station = Station::simulating(&[HF]);
    let (mut first, mut second) = (Scripted::hf(&station, WIDE), Scripted::hf(&station, WIDE));
    second.hears(50e3, -20.0);
    first.calls("freq 7120000").hears(30e3, -20.0);
    second.calls("keep 400000").hears(50e3, -20.0);
    first.calls("freq 7400000");
    second.hears_zeros();
    first.calls("freq 7100000");
    second.hears(50e3, -20.0);
}

#[test]
fn a_receiver_that_is_read_or_locked_is_not_taken_over() {
    let read = Station::simulating(&[HF]);
    read.ctl("set frequency=7.1M").ok();
    let _stream = read.client().open(&StreamRequest::new()).unwrap();
    let locked = "[device.attic]\nserial = \"B2\"\nfrequency = \"7.1M\"\nlocked = true";
    for station in [&read, &Station::prepare(&[HF]).configured(locked).started()] {
        let mut program = Scripted::hf(station, NARROW);
        program.hears(-50e3, -20.0).calls("freq 14000000").hears_zeros();
        assert_eq!(receiver(station).frequency.hz(), 7_100_000);
    }
}

#[test]
fn a_program_keeps_control_across_a_stop_and_a_guest_left_alone_may_take_it() {
    let station = Station::simulating(&[HF]);
    let (mut first, mut second) = (Scripted::hf(&station, WIDE), Scripted::hf(&station, NARROW));
    first.calls("stop, rate 912000, start").hears(50e3, -20.0);
    second.hears(-50e3, -20.0);
    first.calls("close");
    eventually("the daemon has seen it go", || station.client().streams().unwrap().len() == 1);
    second.calls("freq 14000000");
    assert_eq!(receiver(&station).frequency.hz(), 14_000_000);
}

#[test]
fn a_guest_that_tuned_away_too_soon_takes_control_once_it_is_left_alone() {
    let station = Station::simulating(&["hf,tone=7.15M,tone=14.02M"]);
    let (mut first, mut second) = (Scripted::hf(&station, WIDE), Scripted::hf(&station, NARROW));
    second.hears(-50e3, -20.0).calls("freq 14000000").hears_zeros();
    first.calls("close");
    second.hears(20e3, -20.0).stderr.expect("this program controls it");
}

#[test]
fn a_free_receiver_is_opened_before_one_in_use_and_a_released_one_not_at_all() {
    let station = Station::simulating(&["hf,serial=B1", HF]);
    let _first = Scripted::hf(&station, "open, start");
    let mut second = Scripted::hf(&station, NARROW);
    assert_eq!(second.hears(-50e3, -20.0).call("list"), 2);
    assert!(station.client().devices().unwrap().iter().all(|device| !device.locked_by.is_empty()));

    station.ctl("release B2").ok();
    second.hears_zeros().stderr.expect("--undo");
    let mut third = Scripted::hf(&station, "");
    assert_eq!([third.call("list"), third.call("open 0xB2")], [1, -1]);
    third.stderr.expect("is released");
}

#[test]
fn a_second_airspy_rx_is_told_why_it_cannot_have_its_frequency() {
    let station = Station::simulating(&["r2"]);
    let _first = Scripted::r2(&station, "open, rate 2500000, freq 433000000, start");
    let mut second = Library::StandIn(&station).command("airspy_rx -r /dev/null -a 1 -f 868");
    let (_second, mut said) = Process::complaining(&mut second);
    said.expect("held on 433 MHz");
}

#[test]
fn an_administrator_can_move_the_band_under_the_controller_or_close_its_stream() {
    let station = Station::simulating(&[HF]);
    let mut program = Scripted::hf(&station, WIDE);
    program.hears(50e3, -20.0);
    station.ctl("set --force frequency=14M").ok();
    program.hears_zeros();
    station.ctl("set --force frequency=7.11M").ok();
    program.hears(50e3, -20.0).calls("freq 7300000").hears(-150e3, -20.0);

    eventually("one stream is left", || station.client().streams().unwrap().len() == 1);
    let id = station.client().streams().unwrap()[0].id;
    let stream = format!("org.airspyd.Daemon1 /org/airspyd/Daemon1/streams/{id} org.airspyd.Stream1");
    station.busctl(&format!("call {stream} Close")).ok();
    program.stderr.expect("closed by an administrator");
    eventually("it has stopped", || program.call("streaming") == 0);
}
