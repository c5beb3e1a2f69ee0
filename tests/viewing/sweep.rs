//! `airspyctl spectrum --from --to`

use std::fs;

use airspyd::StreamRequest;
use rustix::process::Signal;
use serde_json::Value as Json;

use crate::{
    hf, r2,
    spectrum::CsvLine,
    support::{Process, Run, Station},
};

/// The strongest bin of each run that stands 20 dB above the noise, as its frequency and level.
fn carriers(lines: &[CsvLine]) -> Vec<(f64, f64)> {
    let bins = Vec::from_iter(lines.iter().flat_map(|line| {
        line.levels.iter().zip(0..).map(|(&level, bin)| (line.low + f64::from(bin) * line.step, level))
    }));
    let mut levels = Vec::from_iter(bins.iter().map(|bin| bin.1));
    levels.sort_by(f64::total_cmp);
    let runs = bins.split(|bin| bin.1 < levels[levels.len() / 2] + 20.0);
    runs.filter_map(|run| run.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1))).collect()
}

#[test]
fn a_sweep_finds_each_of_five_tones_once_and_nothing_else_and_leaves_the_receiver_as_it_was() {
    // One at the start, two beside the seam of the first tunings, one mid-tuning and one near the end.
    let tones = [400.0e6, 401.3e6, 401.7e6, 405.2e6, 411.8e6];
    let spec = String::from_iter(tones.map(|hertz| format!(",tone={hertz}@-30")));
    let station = Station::simulating(&[&format!("r2,serial=A1,noise=-60{spec}")]);
    station.ctl("set sample-rate=2.5M").ok();
    let (settings, configuration) = (station.status("A1")["settings"].take(), station.ctl("config").ok());
    for bins in ["", "--bin-width 1k", "--bin-width 100k"] {
        let csv = station.ctl(&format!("spectrum --from 400 --to 412M --average 20ms {bins}")).ok();
        let lines = Vec::from_iter(csv.lines().map(CsvLine::read));
        assert_eq!((lines[0].low, lines[lines.len() - 1].high), (400e6, 412e6));
        assert!(lines.windows(2).all(|pair| pair[0].high == pair[1].low && pair[0].time == pair[1].time));
        let found = carriers(&lines);
        assert_eq!(Vec::from_iter(found.iter().map(|carrier| carrier.0)), tones, "{bins}");
        assert!(found.iter().all(|carrier| (carrier.1 + 36.0).abs() < 0.5), "{bins}: {found:?}");
    }
    let status = station.status("A1");
    assert_eq!((&status["settings"], &status["locked-by"]), (&settings, &Json::from("")));
    assert_eq!(station.ctl("config").ok(), configuration);
}

#[test]
fn automatic_gain_rests_during_a_sweep_and_is_on_again_after_it() {
    let station = r2();
    station.ctl("set gain=auto").ok();
    let (mut sweeper, mut lines) =
        Process::talking(&mut station.ctl("spectrum --from 90M --to 95M --continuous"));
    lines.expect(", 90000000, ");
    assert_eq!(station.status("A1")["settings"]["auto-gain"], false);
    sweeper.signal(Signal::INT);
    assert!(sweeper.wait().success());
    assert_eq!(station.status("A1")["settings"]["auto-gain"], true);
}

#[test]
fn several_sweeps_are_a_json_line_each_or_one_picture() {
    let station = hf();
    let sweep = "spectrum --from 9.8M --to 10.3M --average 10ms --count 2";
    let lines = station.ctl(&format!("--json {sweep} --bin-width 500")).ok();
    assert_eq!(lines.lines().count(), 2);
    for line in lines.lines().map(|line| serde_json::from_str::<Json>(line).unwrap()) {
        let levels = line["dbfs"].as_array().unwrap();
        assert_eq!((line["first-frequency"].as_f64(), levels.len()), (Some(9.8e6), 1000));
        assert!((levels[440].as_f64().unwrap() + 20.0).abs() < 1.0, "{}", levels[440]);
    }
    station.ctl(&format!("{sweep} -o band.png")).ok();
    assert!(fs::read(station.path("band.png")).unwrap().starts_with(b"\x89PNG"));
}

#[test]
fn a_sweep_takes_only_a_receiver_that_nobody_uses_and_that_tunes_the_range() {
    let station = Station::simulating(&["hf,serial=B1", "hf,serial=B2,tone=7.1M"]);
    let sweep = |arguments: &str| station.ctl(&format!("spectrum --average 10ms {arguments}"));
    let _reader = station.read(StreamRequest::new().device("B1"));
    sweep("B1 --from 7M --to 7.2M").fails(1, &["in use by process", &std::process::id().to_string()]);
    assert_eq!(carriers(&[CsvLine::read(&sweep("--from 7M --to 7.2M").ok())])[0].0, 7.1e6);

    fs::write(station.path("old.csv"), "precious").unwrap();
    sweep("B2 --from 20M --to 70M -o old.csv").fails(1, &["31 MHz and 60 MHz"]);
    sweep("B2 --from 7M --to 8M --bin-width 1M").fails(1, &["--bin-width"]);
    sweep("--from 8M --to 7M").fails(2, &["lower end first"]);
    sweep("--from 7M").fails(2, &["--to"]);
    let holder = station.client();
    holder.lock("B2".parse().unwrap()).unwrap();
    sweep("--from 7M --to 8M").fails(1, &["in use by", "locked by"]);
    assert_eq!(fs::read(station.path("old.csv")).unwrap(), b"precious");
}

#[test]
fn the_receiver_goes_back_when_a_sweep_is_killed_or_a_reader_comes() {
    let station = hf();
    let sweep = "spectrum --from 14M --to 15M --average 10ms --continuous";
    let (mut killed, mut lines) = Process::talking(&mut station.ctl(sweep));
    lines.expect(", 14000000, ");
    killed.signal(Signal::KILL);
    killed.wait();
    station.await_device("B2", |device| device["settings"]["frequency"] == 10_000_000);

    let (mut yielding, mut notes) = Process::complaining(&mut station.ctl(sweep));
    station.await_device("B2", |device| device["settings"]["frequency"] != 10_000_000);
    let _reader = station.read(StreamRequest::new());
    notes.expect("has begun to use");
    assert_eq!(yielding.wait().code(), Some(1));
    assert_eq!(station.status("B2")["settings"]["frequency"], 10_000_000);
}

#[test]
fn a_sweep_goes_on_after_a_replug_and_after_a_restart_of_the_daemon() {
    let mut station = hf();
    let mut command = station.ctl("spectrum --from 9.8M --to 10.3M --average 10ms --continuous -o band.csv");
    let (mut sweeper, mut notes) = Process::complaining(&mut command);
    let path = station.path("band.csv");
    let csv = || fs::read_to_string(&path).unwrap_or_default();
    let await_sweep = || {
        let before = csv().lines().count();
        crate::eventually("there are more sweeps", || csv().lines().count() > before + 5);
    };
    await_sweep();
    station.ctl("sim unplug").ok();
    notes.expect("waiting");
    station.ctl("sim plug").ok();
    await_sweep();
    station.stop(Signal::KILL);
    station.start();
    await_sweep();
    sweeper.signal(Signal::INT);
    assert!(sweeper.wait().success());

    let lines = Vec::from_iter(csv().lines().map(CsvLine::read));
    assert!(
        lines
            .windows(2)
            .all(|pair| pair[1].low == pair[0].high || (pair[0].high, pair[1].low) == (10.3e6, 9.8e6))
    );
    assert!(carriers(&lines).iter().all(|carrier| carrier.0 == 10.02e6));
    assert_eq!(station.status("B2")["settings"]["frequency"], 10_000_000);
}
