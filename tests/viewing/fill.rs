//! `--fill` during an outage: silence in real time, so that a capture ends when it was told to.

use std::{fs, io::Read, process::Stdio, time::Instant};

use rustix::process::Signal;
use serde_json::Value as Json;

use crate::{
    hf,
    support::{Deadline, Lines, Process, Run, Station},
};

/// Of `cf32` at 192 kS/s.
const BYTES_A_SECOND: usize = 192_000 * 8;

#[test]
fn a_capture_ends_during_any_kind_of_outage_with_all_its_length() {
    let outages: [fn(&mut Station); 3] = [
        |station| drop(station.ctl("sim unplug").ok()),
        |station| _ = station.stop(Signal::KILL),
        |station| station.daemon().signal(Signal::STOP),
    ];
    std::thread::scope(|scope| {
        for outage in outages {
            scope.spawn(move || {
                let (mut station, began) = (hf(), Instant::now());
                let captures = ["rx --fill --duration 3s -o out", "record --fill --duration 3s band"];
                let mut running = captures.map(|capture| Process::complaining(&mut station.ctl(capture)));
                for (_, notes) in &mut running {
                    notes.expect("receiving");
                }
                crate::eventually("the recording has begun", || station.path("band.sigmf-data").exists());
                outage(&mut station);
                for ((mut capture, mut notes), file) in running.into_iter().zip(["out", "band.sigmf-data"]) {
                    assert!(capture.wait().success());
                    notes.expect("gap: ");
                    let bytes = fs::read(station.path(file)).unwrap();
                    assert_eq!(bytes.len(), 3 * BYTES_A_SECOND);
                    assert!(bytes.ends_with(&[0; 8000]) && !bytes.starts_with(&[0; 8000]));
                }
                assert!(began.elapsed().as_secs() >= 3, "the silence ran ahead of the clock");
            });
        }
    });
}

#[test]
fn silence_flows_while_the_outage_lasts_and_adds_up_to_the_gap() {
    let station = hf();
    let mut rx = station.ctl("--json rx --fill -o -");
    let mut rx = Process::spawn(rx.stdout(Stdio::piped()).stderr(Stdio::piped()));
    let (mut pipe, mut notes) = (rx.0.stdout.take().unwrap(), Lines::of(rx.0.stderr.take().unwrap()));
    let mut samples = std::io::BufReader::new(&mut pipe).bytes().map(Result::unwrap);
    let deadline = Deadline::new();
    let mut is_silent = move || {
        deadline.check("the silence has come and gone");
        samples.by_ref().take(8).fold(0, |bits, byte| bits | byte) == 0
    };
    while is_silent() {}

    let unplug = Process::spawn(&mut station.ctl("sim unplug"));
    let mut silence = 0;
    while silence < 96_000 {
        silence = if is_silent() { silence + 1 } else { 0 };
    }
    let plug = Process::spawn(&mut station.ctl("sim plug"));
    while is_silent() {
        silence += 1;
    }
    drop((unplug, plug));
    let lost = notes.find(|line| {
        let event: Json = serde_json::from_str(line).ok()?;
        event["samples"].as_u64().filter(|_| event["cause"] == "unplug")
    });
    // A receiver's first samples may be zeros too.
    assert!((lost..lost + 4096).contains(&silence), "{silence} for {lost}");
}

#[test]
fn a_capture_that_begins_in_an_outage_is_silence_from_the_start() {
    let station = hf();
    station.ctl("sim unplug").ok();
    station.ctl("record --fill --duration 300ms empty").ok();
    assert_eq!(fs::read(station.path("empty.sigmf-data")).unwrap(), vec![0; BYTES_A_SECOND * 3 / 10]);
    station.ctl("rx 0xC3 --fill --duration 300ms -o unknown").fails(1, &["never been seen"]);

    let (mut recorder, mut notes) = Process::complaining(&mut station.ctl("record --fill band"));
    notes.expect("receiving");
    station.ctl("sim plug").ok();
    notes.expect("gap: unplug");
    let captures = || {
        let metadata: Json =
            serde_json::from_slice(&fs::read(station.path("band.sigmf-meta")).unwrap()).unwrap();
        metadata["captures"].as_array().unwrap().clone()
    };
    crate::eventually("there is a second segment", || captures().len() > 1);
    recorder.signal(Signal::INT);
    assert!(recorder.wait().success());
    let captures = captures();
    assert_eq!(captures[0]["airspyd:silence"], true);
    assert_eq!(captures[1]["core:sample_start"], captures[1]["airspyd:gaps"][0]["samples"]);
}
