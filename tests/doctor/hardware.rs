//! `doctor --hardware`, on simulated receivers.

use std::{io::Read, process::Stdio};

use airspyd::StreamRequest;
use rustix::process::Signal;

use crate::{
    Report, doctor,
    support::{Lines, Process, Rig, Run, Station},
};

/// Runs the whole test, with a replug when it asks for one.
fn examine(station: &Station) -> Report {
    let rig = Rig::start(&[]);
    let before = station.status("A1")["settings"].take();
    let mut test = Process::spawn(
        doctor(station, &rig, "--hardware --json").stdout(Stdio::piped()).stderr(Stdio::piped()),
    );
    let mut notes = Lines::of(test.0.stderr.take().unwrap());
    while !notes.expect("").starts_with("Unplug the receiver") {}
    station.ctl("sim unplug").ok();
    station.ctl("sim plug").ok();
    let code = test.wait().code().unwrap();
    let mut output = Vec::new();
    test.0.stdout.take().unwrap().read_to_end(&mut output).unwrap();
    assert_eq!(station.status("A1")["settings"], before);
    Report::parse(code, &output)
}

#[test]
fn a_mini_is_measured_at_each_rate_packed_and_unpacked_and_gets_its_settings_back() {
    let station = Station::simulating(&[
        "mini,serial=A1,tone=100.2M@-25,tone=97.5M@-25,quirk=held-block,quirk=stale-if",
    ]);
    station.ctl("set sample-rate=3M vga-gain=3 lna-agc=on").ok();
    let report = examine(&station);
    // Whether they pass is up to the load on this machine.
    let modes = report.all("throughput").into_iter().map(|finding| &finding["figures"]);
    let modes = Vec::from_iter(modes.map(|mode| format!("{} {}", mode["sample-rate"], mode["packing"])));
    assert_eq!(modes, ["6000000 true", "6000000 false", "3000000 true", "3000000 false"]);
    report.has("packing", "ok", &["3 MS/s"]).has("gain", "ok", &["linearity-gain=21"]).has(
        "replug",
        "ok",
        &[],
    );
    assert_eq!(report.all("unlisted-rate").len(), 2);
    report.has("packing-switch", "ok", &["0 stalls"]).has("alignment", "ok", &[]);
    report.has("low-tuning", "ok", &["24.96 MHz"]).has("high-tuning", "ok", &["1760 MHz"]);
    assert_eq!(report.0["about"]["model"], "Airspy Mini");
}

#[test]
fn an_hf_plus_that_loses_samples_fails_at_every_rate() {
    let report = examine(&Station::simulating(&["hf,serial=A1,firmware=r3,tone=10.02M,clock=-100000"]));
    let verdicts = report.all("throughput").into_iter().map(|finding| &finding["verdict"]);
    assert_eq!(Vec::from_iter(verdicts), ["problem"; 4]);
    let gain = &report.has("gain", "ok", &[]).all("gain")[0]["figures"];
    let span = gain["attenuation=0"].as_f64().unwrap() - gain["attenuation=24"].as_f64().unwrap();
    assert!((span - 24.0).abs() < 0.5, "{gain}");
}

#[test]
fn the_pause_of_an_hf_plus_is_measured() {
    let report = examine(&Station::simulating(&["hf,serial=A1,firmware=r3,tone=10.02M,agc-pause=0.9"]));
    let seconds = &report.has("agc-pause", "ok", &[]).all("agc-pause")[0]["figures"]["seconds"];
    assert!((0.8..1.5).contains(&seconds.as_f64().unwrap()), "{seconds}");
}

#[test]
fn it_keeps_off_a_receiver_that_somebody_reads() {
    let station = Station::simulating(&["hf"]);
    let _stream = station.client().open(&StreamRequest::new()).unwrap();
    doctor(&station, &Rig::start(&[]), "--hardware")
        .fails(1, &[&std::process::id().to_string(), "stop that"]);
}

#[test]
fn ctrl_c_puts_the_settings_back() {
    let (station, rig) = (Station::simulating(&["hf,serial=A1"]), Rig::start(&[]));
    let before = station.status("A1")["settings"].take();
    let (mut test, mut notes) = Process::complaining(&mut doctor(&station, &rig, "--hardware"));
    notes.expect("Measuring");
    assert_ne!(station.status("A1")["settings"], before);
    test.signal(Signal::INT);
    assert_eq!(test.wait().code(), Some(1));
    assert_eq!(station.status("A1")["settings"], before);
}
