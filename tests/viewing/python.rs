//! `examples/peak.py`: a reader that shares no code with ours, written from `docs/ring.md`.

use std::process::Command;

use rustix::process::Signal;

use crate::{
    hf,
    support::{Lines, Process, Run, Station, need},
};

fn example(station: &Station, device: &str) -> Command {
    need(&["python3-dbus", "python3-numpy"]);
    let mut command = station.command(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/peak.py"));
    command.arg(device);
    command
}

#[track_caller]
fn hears_the_tone(lines: &mut Lines) {
    let line = lines.expect("dBFS");
    let level =
        line.strip_prefix("10.0200 MHz at ").and_then(|rest| rest.strip_suffix(" dBFS")?.parse().ok());
    assert!(level.is_some_and(|level: f64| (-21.2..-19.9).contains(&level)), "{line}");
}

#[test]
fn the_example_follows_a_tone_through_a_replug_a_retune_and_its_own_lag() {
    let mut station = hf();
    let (mut python, mut lines) = Process::talking(&mut example(&station, "B2"));
    hears_the_tone(&mut lines);

    station.ctl("sim unplug").ok();
    lines.expect("waiting: unplug");
    station.ctl("set frequency=10.05M").ok();
    station.ctl("sim plug").ok();
    lines.expect("gap: unplug");
    hears_the_tone(&mut lines);

    // The ring goes round while the example is stopped.
    python.signal(Signal::STOP);
    station.ctl("rx --duration 1.5s -o /dev/null").ok();
    python.signal(Signal::CONT);
    lines.expect("gap: slow-reader");
    hears_the_tone(&mut lines);

    example(&station, "north").fails(1, &["north"]);
    station.stop(Signal::TERM);
    assert_eq!(python.wait().code(), Some(1));
}
