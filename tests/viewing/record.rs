//! `airspyctl record`, judged by SigMF's own validator and by playing the result back.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
    time::SystemTime,
};

use airspyd::{Complex32, StreamRequest};
use rustix::process::Signal;
use serde_json::{Value as Json, json};

use crate::{
    eventually, hf, r2,
    support::{self, Lines, Process, Reading, Run, Station, Tone},
};

const HF_RATE: f64 = 192e3;

static VALIDATOR: LazyLock<PathBuf> = LazyLock::new(|| {
    const REQUIREMENT: &str = "sigmf==1.14.0";
    let venv = Path::new(env!("CARGO_TARGET_TMPDIR")).join("sigmf-venv");
    let validator = venv.join("bin/sigmf_validate");
    if !validator.exists() || Command::new(&validator).arg("--version").run().0 != 0 {
        support::need(&["python3-venv", "python3-numpy"]);
        let mut create = Command::new("/usr/bin/python3");
        create.args(["-m", "venv", "--clear", "--system-site-packages"]).arg(&venv);
        let mut install = Command::new(venv.join("bin/pip"));
        install.args(["install", "--quiet", REQUIREMENT]);
        assert!([create, install].iter_mut().all(|step| step.status().unwrap().success()));
    }
    validator
});

struct Recording {
    meta: Json,
    data: Vec<u8>,
}

impl Recording {
    /// After `sigmf_validate` has accepted it without a warning.
    #[track_caller]
    fn validated(station: &Station, name: &str) -> Self {
        let (code, _, complaint) = station
            .command(&*VALIDATOR)
            .env("PYTHONWARNINGS", "default")
            .arg(format!("{name}.sigmf-meta"))
            .run();
        assert!(code == 0 && !complaint.contains("/sigmf/"), "{complaint}");
        let data = fs::read(station.path(&format!("{name}.sigmf-data"))).unwrap();
        Self { meta: metadata(station, name).unwrap(), data }
    }

    fn captures(&self) -> &[Json] {
        self.meta["captures"].as_array().unwrap()
    }

    /// Each segment of a `cf32` recording, with its samples.
    fn segments(&self) -> Vec<(&Json, Vec<Complex32>)> {
        let starts = Vec::from_iter(self.captures().iter().map(|each| 8 * count(&each["core:sample_start"])));
        let ends = starts.iter().copied().skip(1).chain([self.data.len()]);
        let samples =
            starts.iter().zip(ends).map(|(&start, end)| bytemuck::pod_collect_to_vec(&self.data[start..end]));
        self.captures().iter().zip(samples).collect()
    }
}

fn count(number: &Json) -> usize {
    number.as_u64().unwrap() as usize
}

fn seconds(capture: &Json) -> f64 {
    capture["core:datetime"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_duration().as_secs_f64()
}

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

fn gaps(capture: &Json) -> impl Iterator<Item = &Json> {
    capture["airspyd:gaps"].as_array().into_iter().flatten()
}

fn follows(cause: &str) -> impl Fn(&Json) -> bool {
    move |capture| gaps(capture).any(|gap| gap["cause"] == cause)
}

fn metadata(station: &Station, name: &str) -> Option<Json> {
    serde_json::from_slice(&fs::read(station.path(&format!("{name}.sigmf-meta"))).ok()?).ok()
}

fn size(station: &Station, name: &str) -> usize {
    station.path(&format!("{name}.sigmf-data")).metadata().map_or(0, |status| status.len() as usize)
}

/// Waits until there is such a segment, and a fifth of a second of an HF+ after its start.
#[track_caller]
fn await_segment(station: &Station, name: &str, wanted: impl Fn(&Json) -> bool) {
    eventually("the recording has grown", || {
        let meta = metadata(station, name).unwrap_or_default();
        let found = meta["captures"].as_array().into_iter().flatten().find(|capture| wanted(capture));
        found.is_some_and(|capture| size(station, name) / 8 > count(&capture["core:sample_start"]) + 38_400)
    });
}

/// A recorder whose first samples are on the disk. Its name is the last argument.
fn start(station: &Station, arguments: &str) -> (Process, Lines) {
    let started = Process::complaining(&mut station.ctl(&format!("record {arguments}")));
    await_segment(station, arguments.rsplit(' ').next().unwrap(), |_| true);
    started
}

fn replug(station: &Station, notes: &mut Lines) {
    station.ctl("sim unplug").ok();
    notes.expect("waiting: the receiver is absent");
    station.ctl("sim plug").ok();
    notes.expect("gap: unplug");
}

fn interrupt(mut recorder: Process) {
    recorder.signal(Signal::INT);
    assert!(recorder.wait().success());
}

#[test]
fn a_replug_a_retune_and_a_new_gain_each_begin_a_segment_with_its_true_time() {
    let (station, began) = (hf(), now());
    let (recorder, mut notes) = start(&station, "B2 band");
    let unplugged = now();
    replug(&station, &mut notes);
    await_segment(&station, "band", follows("unplug"));
    station.ctl("set frequency=10.05M").ok();
    await_segment(&station, "band", |capture| capture["core:frequency"] == 10.05e6);
    station.ctl("set agc=off attenuation=12").ok();
    await_segment(&station, "band", |capture| capture["airspyd:settings"]["attenuation"] == 12.0);
    interrupt(recorder);
    let (ended, recording) = (now(), Recording::validated(&station, "band"));

    let global = &recording.meta["global"];
    assert_eq!((&global["core:datatype"], &global["core:sample_rate"]), (&json!("cf32_le"), &json!(HF_RATE)));
    assert!(global["core:hw"].as_str().unwrap().contains("serial 00000000000000B2"));
    let (captures, mut lost) = (recording.captures(), 0);
    assert_eq!(captures[0]["airspyd:settings"]["agc"], true);
    for (capture, samples) in recording.segments() {
        lost += gaps(capture).map(|gap| count(&gap["samples"])).sum::<usize>();
        assert_eq!(count(&capture["core:global_index"]), count(&capture["core:sample_start"]) + lost);
        assert!((began..ended).contains(&seconds(capture)), "{capture}");
        // The tone stays at its radio frequency, whatever the centre.
        if let Some(end) = samples.last_chunk::<8192>().filter(|_| samples.len() > 30_000) {
            Tone::strongest(&samples[samples.len() / 2..][..end.len()], HF_RATE)
                .is_at(10.02e6 - capture["core:frequency"].as_f64().unwrap(), 1.0);
        }
    }
    let after_replug = captures.iter().find(|capture| follows("unplug")(capture)).unwrap();
    let by_index = seconds(&captures[0]) + count(&after_replug["core:global_index"]) as f64 / HF_RATE;
    assert!(seconds(after_replug) > unplugged && (seconds(after_replug) - by_index).abs() < 0.5);
}

#[test]
fn fill_keeps_the_timeline_and_marks_its_silence() {
    let station = hf();
    let (recorder, mut notes) = start(&station, "B2 --fill band");
    replug(&station, &mut notes);
    await_segment(&station, "band", follows("unplug"));
    interrupt(recorder);

    let recording = Recording::validated(&station, "band");
    let segments = recording.segments();
    assert!(segments.iter().all(|(capture, _)| capture["core:global_index"] == capture["core:sample_start"]));
    let after = segments.iter().position(|(capture, _)| follows("unplug")(capture)).unwrap();
    let (silence, zeros) = &segments[after - 1];
    assert_eq!(silence["airspyd:silence"], true);
    assert_eq!(zeros.len(), gaps(segments[after].0).map(|gap| count(&gap["samples"])).sum::<usize>());
    assert!(zeros.iter().all(|&sample| sample == Complex32::ZERO));
}

#[test]
fn a_new_rate_goes_on_in_a_new_pair_of_files_that_overwrites_nothing() {
    let station = hf();
    fs::write(station.path("band-2.sigmf-data"), "precious").unwrap();
    let (recorder, _notes) = start(&station, "band");
    station.ctl("set sample-rate=384k").ok();
    await_segment(&station, "band-3", follows("rate-change"));
    interrupt(recorder);

    for (name, rate) in [("band", HF_RATE), ("band-3", 384e3)] {
        let recording = Recording::validated(&station, name);
        assert_eq!(recording.meta["global"]["core:sample_rate"], rate);
        let (_, longest) = recording.segments().into_iter().max_by_key(|(_, samples)| samples.len()).unwrap();
        Tone::strongest(&longest, rate).is_at(20e3, 1.0);
    }
    assert_eq!(fs::read(station.path("band-2.sigmf-data")).unwrap(), b"precious");
}

#[test]
fn a_split_recording_has_no_seam_and_overwrites_nothing() {
    let station = hf();
    fs::write(station.path("band-2.sigmf-meta"), "precious").unwrap();
    for (split, name) in [("100ms", "band"), ("153.6kB", "sized")] {
        let report = station.ctl(&format!("--json record --split {split} --duration 250ms {name}")).ok();
        let report: Json = serde_json::from_str(&report).unwrap();
        let parts = report["recordings"].as_array().unwrap();
        assert_eq!(Vec::from_iter(parts.iter().map(|part| count(&part["samples"]))), [19_200, 19_200, 9_600]);
    }
    assert_eq!(fs::read(station.path("band-2.sigmf-meta")).unwrap(), b"precious");

    let parts = ["band", "band-3", "band-4"].map(|name| Recording::validated(&station, name));
    for (before, after) in parts.iter().zip(&parts[1..]) {
        let (last, first) = (before.captures().last().unwrap(), &after.captures()[0]);
        assert_eq!(
            (&first["core:frequency"], &first["airspyd:serial"]),
            (&json!(10e6), &json!("00000000000000B2"))
        );
        let lost = gaps(first).map(|gap| count(&gap["samples"])).sum::<usize>();
        let length = 19_200 - count(&last["core:sample_start"]);
        assert_eq!(count(&first["core:global_index"]), count(&last["core:global_index"]) + length + lost);
        // The tone turns by one sample's angle across the cut.
        let step = after.segments()[0].1[0] / before.segments().last().unwrap().1.last().unwrap();
        assert!(
            lost > 0 || (f64::from(step.arg()) - std::f64::consts::TAU * 20e3 / HF_RATE).abs() < 0.05,
            "{step}"
        );
    }
}

#[test]
fn a_channel_that_moves_to_a_spare_names_each_receiver() {
    let station = Station::simulating(&["hf,serial=B1", "hf,serial=B2"]);
    let (recorder, _notes) = start(&station, "--channel 10.02M --rate 192k call");
    station.ctl("sim unplug B1").ok();
    await_segment(&station, "call", |capture| capture["airspyd:serial"] == "00000000000000B2");
    interrupt(recorder);
    let recording = Recording::validated(&station, "call");
    assert_eq!(recording.captures()[0]["airspyd:serial"], "00000000000000B1");
    assert!(recording.captures().iter().all(|capture| capture["core:frequency"] == 10.02e6));
}

#[test]
fn a_recording_that_is_killed_opens_with_all_that_was_written() {
    let station = hf();
    let (mut recorder, _notes) = start(&station, "band");
    station.ctl("set frequency=10.05M").ok();
    await_segment(&station, "band", |capture| capture["core:frequency"] == 10.05e6);
    let written = size(&station, "band");
    recorder.signal(Signal::KILL);
    recorder.wait();

    let recording = Recording::validated(&station, "band");
    assert!(recording.data.len() >= written);
    assert_eq!(recording.captures().last().unwrap()["core:frequency"], 10.05e6);
}

#[test]
fn a_recording_that_runs_out_of_room_keeps_every_whole_sample_and_says_so() {
    let station = hf();
    let limited = |bytes: u32, name: &str| {
        let mut command = station.command("prlimit");
        command.args([&format!("--fsize={bytes}"), env!("CARGO_BIN_EXE_airspyctl"), "record", name]);
        command
    };
    limited(300_005, "band").fails(1, &["cannot write", "band.sigmf-data", "too large", "is kept"]);
    assert_eq!(Recording::validated(&station, "band").data.len(), 300_000);

    limited(100, "none").fails(1, &["cannot write", "none.sigmf-meta"]);
    assert!(!station.path("none.sigmf-meta").exists() && !station.path("none.sigmf-data").exists());
}

#[test]
fn nothing_is_overwritten_unasked_nor_before_there_are_samples_to_replace_it() {
    let station = hf();
    for (file, name) in [("a.sigmf-meta", "a"), ("b.sigmf-data", "b.sigmf-meta")] {
        fs::write(station.path(file), "precious").unwrap();
        station.ctl(&format!("record --samples 10 {name}")).fails(1, &[file, "exists already", "--force"]);
        station.ctl(&format!("record --force --format raw {name}")).fails(1, &["no raw format"]);
        station.ctl(&format!("record --force --samples 0 {name}")).ok();
        assert_eq!(fs::read(station.path(file)).unwrap(), b"precious");
    }
    station.ctl("record --force --samples 10 b").ok();
    assert_eq!(size(&station, "b"), 80);

    station.ctl("record missing/a").fails(1, &["cannot write in missing", "No such file"]);
    station.ctl("record run/").fails(2, &["is a directory"]);
    station.ctl("record B2 two words").fails(2, &["quote"]);
    station.ctl("record -").fails(2, &["airspyctl rx"]);
}

#[test]
fn every_format_is_named_as_sigmf_names_it_and_text_stays_text() {
    let (station, text) = (r2(), "a \"quoted\"\nline, \u{1b}[2J é");
    for (format, datatype, rate, bytes) in
        [("cs16", "ci16_le", 2.5e6, 4), ("cu8", "cu8", 2.5e6, 2), ("raw", "ru16_le", 5e6, 2)]
    {
        let name = format!("{format}_100.0M");
        let mut record = station.ctl(&format!("--json record --format {format} --samples 1000 {name}"));
        let report: Json = serde_json::from_str(&record.args(["--description", text]).ok()).unwrap();
        assert_eq!(report["recordings"][0]["data"], format!("{name}.sigmf-data"));
        assert_eq!((&report["samples"], &report["recordings"][0]["samples"]), (&json!(1000), &json!(1000)));

        let Recording { meta, data } = Recording::validated(&station, &name);
        let fields = ["datatype", "sample_rate", "description"]
            .map(|key| meta["global"][format!("core:{key}")].clone());
        assert_eq!((fields, data.len()), ([json!(datatype), json!(rate), json!(text)], 1000 * bytes));
    }
}

#[test]
fn the_simulator_plays_a_recording_back_at_its_radio_frequency() {
    let station = r2();
    station.ctl("record --format cs16 --duration 200ms band").ok();
    station.ctl("sim unplug").ok();
    let player = Station::simulating(&[&format!("mini,file={}@-12", station.path("band").display())]);
    player.ctl("set sample-rate=3M frequency=100.5M").ok();
    let mut reading = Reading::new(player.client().open(&StreamRequest::new()).unwrap());
    // The peak of tone and noise is put at -12 dBFS, and the Mini's converter takes 6 dB.
    reading.tone(0.05).is_at(-200e3, 5.0).has_level(-18.0, 2.0);
}

#[test]
fn aligned_parts_begin_on_multiples_of_their_length_by_the_clock() {
    let station = hf();
    station.ctl("record --channel 10.02M --split 250ms --align --duration 700ms slot").ok();
    let starts =
        ["slot", "slot-2", "slot-3"].map(|name| seconds(&Recording::validated(&station, name).captures()[0]));
    for (number, start) in starts.into_iter().enumerate() {
        assert!((4.0 * start - (4.0 * starts[0]).round() - number as f64).abs() < 0.004, "{starts:?}");
    }
}
