//! Replugs, stalls, and a daemon that is restarted, stopped or frozen.

use std::time::Instant;

use rustix::process::Signal;

use crate::{
    harness::{Library, Recorder, Scripted, eventually},
    support::{Run, Station},
};

const HF: &str = "hf,serial=B2,tone=7.15M";
const WIDE: &str = "open, rate 768000, freq 7100000, start";

#[test]
fn two_airspy_rx_live_through_a_replug_and_a_restart() {
    live_through_outages(|library, megahertz| {
        Recorder::start(library.command(&format!("airspy_rx -r /dev/stdout -t 0 -a 1 -g 12 -f {megahertz}")))
    });
}

/// Starts a program twice, with a centre in MHz, and takes the receiver and the daemon away from both.
pub fn live_through_outages(start: impl Fn(Library<'_>, f64) -> Recorder) {
    let mut station = Station::simulating(&["r2,serial=A1,tone=433.3M"]);
    let mut recorders = [(433.0, 300e3), (433.1, 200e3)].map(|(megahertz, offset)| {
        let mut recorder = start(Library::StandIn(&station), megahertz);
        recorder.hears(Some(offset));
        (recorder, offset)
    });
    let mut both_hear = |tone: bool| {
        recorders.iter_mut().for_each(|(recorder, offset)| recorder.hears(tone.then_some(*offset)));
    };
    let holder = station.client().devices().unwrap().remove(0).locked_by;
    station.ctl("sim unplug A1").ok();
    both_hear(false);
    assert!(Library::StandIn(&station).command("airspy_info").ok().contains("0x00000000000000A1"));
    station.ctl("sim plug A1").ok();
    both_hear(true);
    for signal in [Signal::TERM, Signal::KILL] {
        station.stop(signal);
        both_hear(false);
        station.start();
        both_hear(true);
        assert_eq!(station.client().devices().unwrap()[0].locked_by, holder);
    }
}

#[test]
fn zeros_keep_the_nominal_rate_through_a_stall_and_a_frozen_daemon() {
    let station = Station::simulating(&[HF]);
    let mut program = Scripted::hf(&station, WIDE);
    program.hears(50e3, -20.0);
    let zeros = program.counts().zeros;
    station.ctl("sim stall B2").ok();
    eventually("the stall is filled", || program.counts().zeros > zeros + 300_000);
    program.hears(50e3, -20.0);

    station.daemon().signal(Signal::STOP);
    program.hears_zeros();
    // The count may lag on a busy machine, but it has to come level with the clock again and again.
    let lead = {
        let began = Instant::now();
        move |program: &mut Scripted| {
            let counts = program.counts();
            let elapsed = began.elapsed().as_secs_f64();
            (elapsed, (counts.delivered + counts.dropped) as f64 / 768e3 - elapsed)
        }
    };
    let mut best = [f64::MIN; 2];
    eventually("two seconds have passed", || {
        let (elapsed, lead) = lead(&mut program);
        let half = &mut best[usize::from(elapsed > 1.0)];
        *half = half.max(lead);
        elapsed > 2.0
    });
    assert!((best[0] - best[1]).abs() < 0.05, "{best:?}");
    station.daemon().signal(Signal::CONT);
    program.hears(50e3, -20.0).stderr.expect("coming again");
}

#[test]
fn what_is_set_in_an_outage_holds_afterwards_even_if_the_daemon_has_forgotten_everything() {
    let mut station = Station::simulating(&[HF]);
    let mut first = Scripted::hf(&station, "open, rate 456000, freq 7100000, agc 0, att 1, start");
    let mut second = Scripted::hf(&station, "open, rate 192000, freq 7200000, start");
    second.hears(-50e3, -26.0);
    station.stop(Signal::KILL);
    station.bus.restart();
    station.wipe_state();
    first.hears_zeros().calls("freq 7120000");
    second.hears_zeros().calls("freq 7170000");
    station.start();
    first.hears(30e3, -26.0);
    second.hears(-20e3, -26.0);
}

#[test]
fn the_end_of_an_old_stream_does_not_end_a_new_one_with_the_same_number() {
    let mut station = Station::simulating(&[HF]);
    let mut program = Scripted::hf(&station, "open, rate 192000, freq 7200000, start");
    for _ in 0..4 {
        program.hears(-50e3, -20.0);
        // The program learns from the bus that the daemon is gone, and only then from its stream.
        station.daemon().signal(Signal::STOP);
        station.bus.restart();
        station.stop(Signal::KILL);
        station.wipe_state();
        program.hears_zeros();
        station.start();
    }
    program.hears(-50e3, -20.0);
}

#[test]
fn a_program_can_start_and_stop_in_an_outage() {
    let mut station = Station::simulating(&[HF]);
    let (mut leaver, mut starter) =
        (Scripted::hf(&station, WIDE), Scripted::hf(&station, "open, rate 192000"));
    station.stop(Signal::TERM);
    leaver.hears_zeros().calls("stop");
    station.start();
    station.await_device("B2", |device| device["locked-by"] == "");
    station.stop(Signal::TERM);
    starter.calls("freq 7200000, start").hears_zeros();
    station.start();
    starter.hears(-50e3, -20.0);
}

#[test]
fn with_the_daemon_frozen_or_stopped_nothing_is_found_and_one_line_says_why() {
    let mut station = Station::simulating(&["r2", HF]);
    let finds_nothing = |station: &Station, why: &str| {
        for (mut program, not_found) in [(Scripted::r2(station, ""), -5), (Scripted::hf(station, ""), -1)] {
            assert_eq!([program.call("list"), program.call("open")], [0, not_found]);
            let said = program.finish();
            assert!(said.len() == 1 && said[0].contains(why), "{said:?}");
        }
    };
    station.daemon().signal(Signal::STOP);
    finds_nothing(&station, "did not answer within 800ms");
    station.stop(Signal::KILL);
    finds_nothing(&station, "airspyd is not running");
}
