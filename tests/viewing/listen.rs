//! `airspyctl listen`, judged by multimon-ng and by the tones in its audio.

use std::{
    f64::consts::TAU,
    fs,
    os::unix::fs::PermissionsExt,
    process::{Command, Stdio},
};

use airspyd::Complex32;
use rustix::process::Signal;

use crate::{
    eventually, hf,
    support::{self, Lines, PrivateBus, Process, Run, Station, Tone},
};

/// An HF+ at 10 MHz that hears one second of `signal`, a function of time, again and again around 10.05 MHz.
fn hearing(
    rate: u32,
    level_dbfs: i32,
    others: &str,
    signal: impl Fn(f64) -> Complex32,
) -> (Station, tempfile::TempDir) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join(format!("signal_10.05MHz_{rate}sps.cf32"));
    let samples = Vec::from_iter((0..rate).map(|n| signal(f64::from(n) / f64::from(rate))));
    fs::write(&path, bytemuck::cast_slice(&samples)).unwrap();
    (
        Station::simulating(&[&format!(
            "hf,serial=B2,noise=-90{others},file={}@{level_dbfs}",
            path.display()
        )]),
        directory,
    )
}

fn phasor(amplitude: f64, phase: f64) -> Complex32 {
    Complex32::from_polar(amplitude as f32, (phase % TAU) as f32)
}

fn samples(s16le: &[u8]) -> Vec<Complex32> {
    s16le.as_chunks().0.iter().map(|bytes| (f32::from(i16::from_le_bytes(*bytes)) / 32768.0).into()).collect()
}

/// The audio of half a second of listening.
#[track_caller]
fn audio(station: &Station, arguments: &str) -> Vec<Complex32> {
    let (code, bytes, complaint) = station.ctl(&format!("listen {arguments} --duration 500ms -o -")).run();
    assert_eq!((code, bytes.len()), (0, 48_000), "{complaint}");
    samples(&bytes)
}

/// The amplitude of a tone in the last tenth of a second of 48 kS/s audio.
fn amplitude(audio: &[Complex32], hertz: f64) -> f32 {
    let terms = audio
        .iter()
        .rev()
        .zip(0..4800)
        .map(|(sample, n)| sample * phasor(1.0, TAU * hertz * f64::from(n) / 48e3));
    terms.sum::<Complex32>().norm() / 2400.0
}

#[test]
fn multimon_ng_decodes_dtmf_in_fm_and_am_beside_a_carrier_30_db_stronger() {
    support::need(&["multimon-ng"]);
    // The digits 1, 5, 9 and 0, each for 150 ms.
    let tones = |time: f64| {
        let pair =
            [[697.0, 1209.0], [770.0, 1336.0], [852.0, 1477.0], [941.0, 1336.0]][(time * 4.0) as usize];
        pair.into_iter()
            .filter(move |_| time % 0.25 < 0.15)
            .map(move |hertz| (hertz, (TAU * hertz * (time % 0.25)).sin()))
    };
    let fm = |time| phasor(1.0, tones(time).map(|(hertz, value)| 1200.0 / hertz * value).sum());
    let am = |time| phasor(1.0 + tones(time).map(|(_, value)| 0.35 * value).sum::<f64>(), 0.0);
    for (mode, signal) in [("nfm", &fm as &dyn Fn(f64) -> Complex32), ("am", &am)] {
        let (station, _files) = hearing(48_000, -50, ",tone=10.075M@-20", signal);
        station
            .ctl(&format!("listen 10.05M --mode {mode} --audio-rate 22050 --duration 2.1s -o audio.raw"))
            .ok();
        let decoded =
            station.command("multimon-ng").args(["-q", "-t", "raw", "-a", "DTMF", "audio.raw"]).ok();
        let digits = String::from_iter(decoded.lines().filter_map(|line| line.strip_prefix("DTMF: ")));
        assert!(
            digits.contains("1590") && digits.chars().all(|digit| "1590".contains(digit)),
            "{mode}: {digits}"
        );
    }
}

#[test]
fn broadcast_fm_is_de_emphasised() {
    let (station, _files) = hearing(240_000, -30, "", |time| phasor(1.0, 10.0 * (TAU * 5000.0 * time).sin()));
    // A deviation of 50 kHz in 75, which is 0.8 of full scale.
    for (flag, microseconds) in [("", 75.0), ("--deemphasis 50us", 50.0), ("--deemphasis 0", 0.0)] {
        let expected = 0.8 * 50.0 / 75.0 / (TAU * 5000.0 * microseconds * 1e-6).hypot(1.0);
        let heard = amplitude(&audio(&station, &format!("10.05M --mode WFM {flag}")), 5000.0);
        assert!((f64::from(heard) / expected - 1.0).abs() < 0.02, "{flag}: {heard} for {expected}");
    }
}

#[test]
fn each_sideband_hears_its_own_tone_and_the_other_60_db_down() {
    let station = Station::simulating(&["hf,serial=B2,noise=-100,tone=10.051M@-30,tone=10.0496M@-30"]);
    for (mode, own, other) in [("usb", 1000.0, 400.0), ("lsb", 400.0, 1000.0)] {
        let heard = audio(&station, &format!("10.05M --mode {mode}"));
        let [own, other] = [own, other].map(|hertz| amplitude(&heard, hertz));
        assert!((0.4..0.55).contains(&own) && other < own / 1000.0, "{mode}: {own} and {other}");
    }
    assert!(amplitude(&audio(&station, "10.051M --mode cw --device B2"), 700.0) > 0.4);
}

#[test]
fn the_squelch_passes_a_carrier_and_mutes_an_empty_channel() {
    let station = hf();
    let is_silent = |arguments| audio(&station, arguments).iter().all(|&sample| sample == Complex32::ZERO);
    assert!(is_silent("10.05M --squelch -50dB") && is_silent("10.021M --mode lsb --squelch -15"));
    assert!(!is_silent("10.05M") && !is_silent("10.021M --mode lsb --squelch -25"));
}

#[test]
fn a_wav_file_is_whole_after_ctrl_c_and_keeps_time_through_an_outage() {
    let station = hf();
    let (mut listener, mut notes) =
        Process::complaining(&mut station.ctl("listen 10.019M --mode usb --audio-rate 8k -o a.wav"));
    notes.expect("listening to 10.019 MHz in usb");
    let size = || fs::metadata(station.path("a.wav")).unwrap().len();
    eventually("there is audio", || size() > 4000);
    station.ctl("sim unplug").ok();
    notes.expect("waiting");
    let at_outage = size();
    eventually("silence follows", || size() > at_outage + 4000);
    station.ctl("sim plug").ok();
    notes.expect("gap: unplug");
    let at_return = size();
    eventually("the audio is back", || size() > at_return + 24_000);
    listener.signal(Signal::INT);
    assert!(listener.wait().success());

    let python = "import wave; print(*wave.open('a.wav').getparams()[:4])";
    assert_eq!(
        station.command("python3").args(["-c", python]).ok(),
        format!("1 2 8000 {}\n", (size() - 44) / 2)
    );
    let heard = samples(&fs::read(station.path("a.wav")).unwrap()[44..]);
    assert!((Tone::strongest(&heard[heard.len() - 2048..], 8e3).offset.abs() - 1000.0).abs() < 5.0);
}

/// `listen`, with only these scripts installed as players.
fn with_players(bus: &PrivateBus, arguments: &str, players: &[(&str, &str)]) -> Command {
    let directory = tempfile::tempdir_in(bus.path(".")).unwrap().keep();
    for (name, script) in players {
        // A child of another test's thread could inherit a file that is open for writing, and block its exec.
        let write = format!("printf '#!/bin/sh\\nPATH=/usr/bin:/bin\\n%s\\n' \"$0\" >{name}");
        Command::new("sh").args(["-c", &write, script]).current_dir(&directory).ok();
        fs::set_permissions(directory.join(name), fs::Permissions::from_mode(0o755)).unwrap();
    }
    let mut command = bus.ctl(&format!("listen 10.019M --mode usb {arguments}"));
    command.env("PATH", directory);
    command
}

#[test]
fn it_plays_through_the_first_player_that_works_and_names_those_that_fail() {
    let station = hf();
    let broken = ("pw-play", "echo no server >&2; exit 1");
    let mut command =
        with_players(&station, "", &[broken, ("aplay", "echo \"$@\" >flags; exec cat >played")]);
    let (mut listener, _notes) = Process::complaining(&mut command);
    eventually("the player has had enough", || {
        fs::metadata(station.path("played")).is_ok_and(|status| status.len() > 48_000)
    });
    listener.signal(Signal::INT);
    assert!(listener.wait().success());
    assert!(fs::read_to_string(station.path("flags")).unwrap().starts_with("--rate=48000 --channels=1"));
    assert!(amplitude(&samples(&fs::read(station.path("played")).unwrap()), 1000.0) > 0.3);

    with_players(&station, "", &[broken, ("paplay", "exit 3")])
        .fails(1, &["pw-play: no server", "paplay: exit status: 3", "-o FILE"]);
}

#[test]
fn a_player_that_stalls_holds_nothing_up_and_has_little_waiting_for_it() {
    let station = hf();
    let stalls = "while [ ! -e go ]; do sleep 0.05; done; dd bs=1M count=1 of=waiting status=none; exec cat >/dev/null";
    let mut command = with_players(&station, "", &[("aplay", stalls)]);
    let mut listener = Process::spawn(command.stderr(Stdio::piped()));
    let mut notes = Lines::of(listener.0.stderr.take().unwrap());
    notes.expect("listening");
    // By the end of this, a second of audio has been made.
    station.ctl("rx --channel 10.02M --duration 1s -o /dev/null").ok();
    fs::write(station.path("go"), "").unwrap();
    let waiting = || fs::metadata(station.path("waiting")).map_or(0, |status| status.len());
    eventually("audio is waiting", || waiting() > 0);
    assert!(waiting() <= 96_000 * 3 / 10, "{} bytes were waiting", waiting());
    listener.signal(Signal::INT);
    assert!(listener.wait().success() && !notes.all().iter().any(|note| note.contains("slow reader")));
}

#[test]
fn what_is_impossible_is_refused_before_the_daemon_is_asked() {
    let bus = PrivateBus::start();
    with_players(&bus, "", &[]).fails(1, &["no audio player", "pw-play", "paplay", "aplay", "-o FILE"]);
    for (arguments, parts) in [
        ("100M --mode wfm --bandwidth 12.5k", &["wfm cannot be 12.5 kHz wide", "100 kHz to 300 kHz"][..]),
        ("7.1M --mode usb --bandwidth 200k", &["usb cannot be", "10 kHz"]),
        ("145M --bandwidth 0", &["nfm cannot be"]),
        ("145M --mode dmr", &["nfm, wfm, am, usb, lsb, cw"]),
        ("145M --audio-rate 1M", &["8k to 96k"]),
        ("145M --squelch 30", &["dBFS"]),
        ("7074", &["did you mean 7074M or 7074k"]),
        ("145M --align", &["--split"]),
        ("145M --split 1MB --align", &["needs a time"]),
        ("145M --deemphasis 50", &["50us"]),
        ("145M --duration 0", &["nothing"]),
        ("-f 145M", &["give FREQUENCY, without a flag"]),
    ] {
        bus.ctl(&format!("listen {arguments} -o a.wav")).fails(2, parts);
    }
    bus.ctl("listen 145M --split 1s -o -").fails(2, &["needs files"]);
    bus.ctl("listen 145M --split 1s -o %E.wav").fails(2, &["%y%m%d"]);
    bus.ctl("listen 145M -o a.mp3").fails(2, &[".wav"]);
    assert!(!bus.path("a.wav").exists());
}

#[test]
fn split_audio_has_no_seam_and_aligned_parts_are_named_after_their_time() {
    let station = hf();
    fs::write(station.path("part-2.wav"), "precious").unwrap();
    let listen = "listen 10.019 --mode usb --audio-rate 12k";
    let (code, names, notes) =
        station.ctl(&format!("{listen} --split 200ms --duration 500ms -o part.wav")).run();
    assert!(code == 0 && notes.contains("taken as MHz, so this is 10.019 MHz"), "{notes}");
    assert_eq!(names, b"part.wav\npart-3.wav\npart-4.wav\n");
    let parts = ["part.wav", "part-3.wav", "part-4.wav"].map(|name| fs::read(station.path(name)).unwrap());
    let data =
        parts.each_ref().map(|part| &part[part.windows(4).position(|id| id == b"data").unwrap() + 8..]);
    assert_eq!(data.map(<[_]>::len), [4800, 4800, 2400]);
    // The tone has twelve samples in a cycle.
    let joined = samples(&data.concat());
    assert!(
        amplitude(&joined, 4000.0) > 0.1
            && (2000..5900).all(|at| (joined[at] - joined[at + 12]).norm() < 0.05)
    );

    let names = station.ctl(&format!("{listen} --split 1s --align --duration 2s -o %s%.3f.raw")).ok();
    let times =
        Vec::from_iter(names.lines().map(|name| name.strip_suffix(".raw").unwrap().parse::<f64>().unwrap()));
    assert!(times[0].fract() < 0.002 && (times[1] - times[0] - 1.0).abs() < 0.002, "{names}");
}
