//! Readers that ask to be woken less often.

use std::{
    fs,
    process::Stdio,
    time::{Duration, Instant},
};

use crate::prelude::*;

/// How often this thread has gone to sleep.
fn sleeps() -> u128 {
    sleeps_in("/proc/thread-self/status")
}

fn sleeps_in(status: &str) -> u128 {
    fs::read_to_string(status)
        .unwrap()
        .lines()
        .find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"))
        .unwrap()
        .trim()
        .parse()
        .unwrap()
}

#[test]
fn a_reader_is_woken_no_more_often_than_its_latency() {
    alone(100, || {
        let station = one_r2();
        for (request, samples) in [(whole("A1"), 1_500_000), (channel("100.2M"), 30_000)] {
            // It makes no difference that another reader wants every block at once.
            for (milliseconds, is_alone) in [(40, true), (100, false)] {
                let _other = (!is_alone).then(|| BackgroundReader::start(station.read(request.clone())));
                let mut reading = station.read(request.clone().latency(Duration::from_millis(milliseconds)));
                reading.skip_until(|reading| reading.delivered > 0);
                let (before, began) = (sleeps(), Instant::now());
                reading.skip_until(|reading| reading.delivered > samples);
                let (woken, elapsed) = (sleeps() - before, began.elapsed());
                assert!(
                    woken <= elapsed.as_millis() / u128::from(milliseconds) + 3,
                    "{woken} times in {elapsed:?}"
                );
            }
        }
    });
}

#[test]
fn a_latency_changes_no_sample_and_holds_none_back_when_the_receiver_goes() {
    alone(100, || {
        let station = one_r2();
        station.ctl("sim unplug A1").ok();
        let request = channel("100.21M").device("A1");
        let mut readings =
            [0, 15, 250].map(|ms| station.read(request.clone().latency(Duration::from_millis(ms))));
        station.ctl("sim plug A1").ok();
        let mut samples = readings.each_mut().map(|reading| reading.take::<u64>(1));
        station.ctl("sim unplug A1").ok();
        for (reading, samples) in readings.iter_mut().zip(&mut samples) {
            let rest = reading.pause(GapCause::Unplug).delivered - 1;
            samples.extend(reading.take::<u64>(rest as usize));
        }
        assert!(samples[0] == samples[1] && samples[0] == samples[2]);
    });
}

#[test]
fn the_longest_rewind_goes_with_the_longest_latency() {
    alone(100, || {
        let station = one_r2();
        let bystander = BackgroundReader::start(station.read(channel("100M").device("A1")));
        bystander.await_samples(30_000);
        let request =
            channel("100.2M").rewind(Duration::from_millis(500)).latency(StreamRequest::LONGEST_LATENCY);
        assert_eq!(station.read(request).skip_until(|reading| reading.delivered > 48_000).gaps, []);
        station.ctl("rx --latency 251ms -o out").fails(1, &["251ms", "250ms"]);
    });
}

#[test]
fn rx_and_record_are_woken_seldom_unless_a_pipe_takes_the_whole_band_or_they_are_told() {
    alone(100, || {
        let station = one_r2();
        for (arguments, milliseconds) in [
            ("rx --channel 100.2M -o -", 20),
            ("rx --channel 100.2M -o out", 100),
            ("rx -o out", 100),
            ("record --channel 100.2M recording", 100),
            ("rx -o -", 0),
            ("rx --channel 100.2M --latency 0 -o out", 0),
        ] {
            let (reader, mut notes) = Process::complaining(station.ctl(arguments).stdout(Stdio::null()));
            notes.expect("receiving");
            let status = format!("/proc/{}/status", reader.id());
            let (before, began) = (sleeps_in(&status), Instant::now());
            station.read(channel("100.3M")).skip_until(|reading| reading.delivered > 24_000);
            let (woken, elapsed) = (sleeps_in(&status) - before, began.elapsed().as_millis());
            // `record` also waits for a few answers about its receiver.
            let expected =
                elapsed.checked_div(milliseconds).map_or(elapsed / 20 + 4..u128::MAX, |due| 1..due + 9);
            assert!(expected.contains(&woken), "{arguments}: {woken} times in {elapsed} ms");
        }
    });
}
