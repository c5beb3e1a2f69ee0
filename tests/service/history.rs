//! What the journal and `watch` tell of a night's events.

use crate::prelude::{site::STANDBY, *};

/// The length of the next outage in the journal, which must have these words.
#[track_caller]
fn outage(station: &mut Station, words: &str) -> f64 {
    let line = station.log.expect("outage of ");
    assert!(line.contains(words), "{line}");
    line.split_once("outage of ").unwrap().1.split(' ').next().unwrap().parse().unwrap()
}

#[test]
fn each_outage_ends_in_one_line_with_its_cause_its_length_and_its_streams() {
    let mut station = one_r2();
    let mut readers =
        [channel("100.2M"), channel("100.3M"), whole("A1")].map(|request| station.read(request));
    readers[0].take::<u8>(1);
    for (command, cause, words) in [
        ("sim stall", GapCause::Stall, "for 3 streams (stall)"),
        ("sim unplug, sim plug", GapCause::Unplug, "for 3 streams (unplug)"),
    ] {
        station.stage(command);
        let lost = readers[0].cross(cause).gaps.last().unwrap().samples as f64 / 48e3;
        let logged = outage(&mut station, words);
        assert!(logged >= lost - 0.02, "{logged} s is less than the {lost} s that a reader lost");
    }
    for (signal, words) in
        [(Signal::TERM, "for 3 streams (restart)"), (Signal::KILL, "for 3 streams (crash)")]
    {
        station.stop(signal);
        station.start();
        readers.iter_mut().for_each(|reading| _ = reading.cross(GapCause::Restart));
        let lost = readers[0].gaps.last().unwrap().samples as f64 / 48e3;
        assert!(outage(&mut station, words) >= lost - 0.1);
    }
    station.stage("sim unplug");
    drop(readers);
    outage(&mut station, "3 did not resume");
}

#[test]
fn the_time_on_a_deaf_receiver_is_an_outage_too() {
    let mut station = Station::site("", STANDBY);
    let _call = station.call();
    station.stage("sim antenna main off");
    assert!(outage(&mut station, "for 1 stream (deaf)") >= 3.0);
}

#[test]
fn clipping_and_who_changed_a_setting_get_lines() {
    let mut station =
        Station::prepare(&["r2,serial=A1,tone=100.2M@-10"]).configured(&slow(&["A1"])).started();
    let _reader = station.read(whole("A1"));
    station.stage("set linearity-gain=21");
    let line = station.log.expect("sets linearity-gain to 21");
    assert!(line.contains("airspyctl (pid ") && line.contains("of user"), "{line}");
    station.log.expect("clipping");
    station.write_config(slow(&["A1"]) + "ppm = 1.5");
    station.stage("reload");
    station.log.expect("the configuration file sets ppm to 1.5");
}

#[test]
fn a_run_of_lines_that_is_throttled_ends_on_the_true_state() {
    let mut station = one_r2();
    let mut reading = station.read(whole("A1"));
    reading.take::<u8>(1);
    for _ in 0..12 {
        station.stage("sim unplug, sim plug");
        reading.cross(GapCause::Unplug);
    }
    station.log.expect("now streaming");
    station.stage("sim unplug");
    station.log.expect("now absent");
}

#[test]
fn watch_says_when_a_stream_gets_nothing_and_why() {
    let station = one_r2();
    let (_watch, mut lines) = Process::talking(&mut station.ctl("watch"));
    let _reader = station.read(channel("100.2M").device("A1").name("fire"));
    lines.expect("stream 1 \"fire\" is open");
    for (command, words) in [
        ("sim unplug", "gets nothing (unplug)"),
        ("sim plug", "gets samples again"),
        ("set frequency=200M", "gets nothing (out of band)"),
    ] {
        station.stage(command);
        lines.expect(words);
    }
}
