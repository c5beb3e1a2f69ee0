//! A panic anywhere ends the daemon, so that systemd starts it again.

use std::{os::unix::process::ExitStatusExt, time::Duration};

use rustix::process::Resource;

use crate::prelude::*;

#[test]
fn a_panic_in_any_thread_is_one_line_and_an_abort_which_a_reader_outlives() {
    let mut station = Station::prepare(&["r2,serial=A1,tone=100.2M"]).configured(&slow(&["A1"]));
    let panics = Panics::beside(&station);
    panics.load_into(&mut station.launch).env("RUST_BACKTRACE", "1");
    station.start();
    let request = channel("100.21M").device("A1").latency(Duration::from_millis(20));
    let reader = BackgroundReader::start(station.read(request));
    let threads = ["usb-000000A1", "dsp-000000A1", "chan-000000A1", "run-000000A1", "airspyd"];
    for thread in threads {
        station.daemon().limit(Resource::Core, Some(0));
        panics.strike(thread);
        // That gives the runner something to do. Whether it is answered depends on the thread.
        station.ctl("set A1 ppm=1").run();
        station.ctl("set A1 ppm=0").run();
        assert_eq!(station.await_exit().signal(), Some(Signal::ABORT.as_raw()), "{thread}");
        let log = station.log.all();
        let name = if thread == "airspyd" { "main" } else { thread };
        let last = log.last().unwrap();
        assert!(last.contains("ERROR") && last.contains(&format!("thread {name} panicked at ")), "{log:#?}");
        assert_eq!(log.iter().filter(|line| line.contains("panicked")).count(), 1);
        station.start();
        station.await_state("A1", "streaming");
        reader.await_samples(4800);
    }
    station.ctl("set A1 ppm=0").ok();
    reader.await_samples(9600);
    let mut reading = reader.finish();
    reading.tone(0.05).is_at(-10e3, 1.0);
    assert_eq!(reading.causes().iter().filter(|&&cause| cause == GapCause::Restart).count(), threads.len());
}

#[test]
fn a_log_that_nobody_reads_does_not_keep_a_daemon_alive_that_has_panicked() {
    let mut station = Station::prepare(&["hf,serial=B2"]);
    let panics = Panics::beside(&station);
    panics.load_into(&mut station.launch);
    let (_unread, log) = full_pipe();
    station.start_logging_to(log);
    station.daemon().limit(Resource::Core, Some(0));
    let mut reading = station.read(whole("B2"));
    reading.take::<u64>(1);
    panics.strike("dsp-000000B2");
    assert_eq!(station.await_exit().signal(), Some(Signal::ABORT.as_raw()));
}
