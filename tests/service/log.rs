//! Neither a client nor whoever reads the log can hold the daemon up through it.

use crate::prelude::*;

/// A locked receiver and a spare that is not allowed to serve 145 MHz.
fn station() -> Station {
    let file = slow(&["A1"]) + "frequency = 100M\nlocked = true\n" + &slow(&["A2"]) + "bands = 90M-140M";
    Station::prepare(&["r2,serial=A1,tone=100.2M", "r2,serial=A2,tone=100.2M"]).configured(&file)
}

fn tune_back_and_forth(reading: &Reading, away: &str, times: usize) {
    for centre in [away, "100.2M"].repeat(times) {
        reading.stream.tuner().tune(hz(centre)).unwrap();
    }
}

#[test]
fn a_log_that_nobody_reads_holds_up_neither_calls_nor_the_stop() {
    let mut station = station();
    let (_unread, log) = full_pipe();
    station.start_logging_to(log);
    tune_back_and_forth(&station.read(channel("100.2M").wait(true)), "145M", 500);
    let mut reading = station.read(channel("100.21M"));
    reading.take::<u64>(1);
    station.ctl("sim unplug A1").ok();
    reading.cross(GapCause::Failover).tone(0.05).is_at(-10e3, 1.0);
    assert!(station.stop(Signal::TERM).success());
}

#[test]
fn lines_that_had_to_wait_come_when_the_log_is_read_again() {
    let mut station = station();
    let (unread, log) = full_pipe();
    station.start_logging_to(log);
    station.ctl("sim unplug A2").ok();
    let mut log = Lines::of(unread);
    log.expect("is ready");
    log.expect("A2): unplugged");
}

#[test]
fn a_client_can_neither_flood_the_log_nor_crowd_out_a_failover() {
    let mut station = station().started();
    let client = station.client();
    let restless = station.read(channel("100.2M").wait(true));
    tune_back_and_forth(&restless, "145M", 500);
    tune_back_and_forth(&restless, "120M", 100);
    drop(restless);
    for _ in 0..100 {
        client.open(&channel("101M").device("A1")).unwrap();
        client.open(&channel("145M").wait(true)).unwrap();
    }
    let mut reading = station.read(channel("100.21M"));
    reading.take::<u64>(1);
    let serving = reading.stream.tuner().info().unwrap().device;
    station.ctl(&format!("sim unplug {serving}")).ok();
    station.log.expect("failover of the channel at 100.21 MHz");
    assert!(station.log.seen.len() < 80, "{} lines", station.log.seen.len());
}
