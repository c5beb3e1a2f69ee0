//! What is wrong with a station that streams. Every fix is run as printed, on locked receivers.

use airspyd::GapCause;
use rustix::process::Signal;

use crate::{
    Report,
    support::{
        Deadline, Process, Rig, Run, Station, hz,
        site::{MAIN, SPARE, STANDBY},
    },
};

const LOCKED: &str = "locked = true";

/// A station with one decoder on its main receiver.
struct Examined {
    station: Station,
    rig: Rig,
    decoder: Process,
}

impl Examined {
    fn with(station: Station) -> Self {
        let decoder = Process::spawn(&mut station.decoder("fire"));
        station.await_streams_on(MAIN, 1);
        Self { station, rig: Rig::start(&[]), decoder }
    }

    /// The first report of which this holds.
    #[track_caller]
    fn until(&self, holds: impl Fn(&Report) -> bool) -> Report {
        let deadline = Deadline::new();
        loop {
            let report = Report::new(&self.station, &self.rig);
            if holds(&report) {
                return report;
            }
            deadline.check(&format!("doctor says otherwise than {:#}", report.0));
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
    }

    #[track_caller]
    fn finds(&self, check: &str, verdict: &str, parts: &[&str]) -> Report {
        self.until(|report| report.finds(check, verdict, parts))
    }

    /// Waits for a finding, runs the first command in its fix, and waits until it is gone.
    #[track_caller]
    fn mends(&self, check: &str, verdict: &str, parts: &[&str]) {
        let report = self.finds(check, verdict, parts);
        let fix = report.find(check, verdict, parts).unwrap()["fix"].as_str().unwrap();
        let command = fix.split('`').nth(1).and_then(|command| command.strip_prefix("airspyctl "));
        self.station.ctl(command.unwrap_or_else(|| panic!("no command in {fix:?}"))).ok();
        self.until(|report| !report.finds(check, verdict, parts));
    }
}

#[test]
fn a_deaf_receiver_and_a_standby_that_stands_in_are_problems_and_so_is_a_lost_beacon() {
    let site = Examined::with(Station::site(LOCKED, STANDBY));
    let report = site.finds("beacon", "ok", &["control"]);
    assert_eq!(report.has("standby", "ok", &["ready"]).has("cover", "ok", &[]).0["problems"], 0);
    site.station.stage("sim antenna main off");
    site.finds("standby", "problem", &["standing in"]).has(
        "impairment",
        "problem",
        &["main", "deaf", "antenna"],
    );
    site.station.stage("sim transmitter 851.0125M off");
    site.finds("beacon", "problem", &["control", "lost", "transmitter"]);
}

#[test]
fn a_spare_that_a_scanner_has_taken_is_no_cover_until_it_is_made_a_standby() {
    let site = Examined::with(Station::site(LOCKED, ""));
    let mut scanner = site.station.read(airspyd::StreamRequest::new().channel(hz("860.5M")));
    site.mends("cover", "warning", &["no receiver could take over from main", "in use"]);
    site.station.stage("sim unplug main");
    site.station.await_streams_on(SPARE, 2);
    scanner.pause(GapCause::OutOfBand);
}

#[test]
fn a_standby_that_is_4_ppm_off_is_found_by_its_test_and_calibrated() {
    let site = Examined::with(Station::site(LOCKED, "standby = true\nlocked = true"));
    site.station.stage("sim drift spare 4, sim unplug spare");
    site.finds("standby", "problem", &["absent", "plug it in"]);
    site.station.stage("sim plug spare");
    site.mends("impairment", "problem", &["spare", "off-frequency"]);
    let ppm = site.station.status("spare")["settings"]["ppm"].as_f64().unwrap();
    assert!((ppm - 4.0).abs() < 0.05, "{ppm}");
}

#[test]
fn a_receiver_in_use_that_is_6_ppm_off_is_a_warning_and_is_calibrated_where_it_is() {
    let site = Examined::with(Station::site(LOCKED, ""));
    site.station.stage("sim drift main -6");
    site.mends("impairment", "warning", &["main", "off-frequency"]);
}

#[test]
fn an_idle_standby_that_is_wedged_deaf_or_unpowered_is_found_before_it_is_needed() {
    let site =
        Examined::with(Station::site("locked = true\nbias-tee = true", "standby = true\nlocked = true"));
    site.mends("standby", "warning", &["bias tee"]);
    site.station.stage("sim antenna spare off, restart spare");
    site.finds("impairment", "problem", &["spare", "deaf"]).has("cover", "warning", &["deaf"]);
    site.station.stage("sim antenna spare on");
    site.mends("impairment", "problem", &["spare", "deaf"]);
    site.station.stage("release spare");
    site.mends("standby", "problem", &["released"]);
    site.station.stage("sim fault spare wedge-until-replug, restart spare");
    site.finds("standby", "problem", &["could not take over", "replug"]);
}

#[test]
fn a_flaky_receiver_a_drain_and_clipping_end_by_their_fixes() {
    let site = Examined::with(Station::site(LOCKED, "bands = \"100M-200M\""));
    for replugs in 1..=3 {
        site.station.stage("sim unplug main, sim plug main");
        site.station.await_device("main", |main| {
            main["state"] == "streaming" && main["epoch"].as_u64() > Some(replugs)
        });
    }
    site.mends("impairment", "warning", &["flaky"]);
    site.station.stage("set --force main drain=on");
    site.mends("drain", "warning", &["still serves 1 stream"]);
    site.station.stage("sim transmitter 851.301M 28");
    site.mends("clipping", "problem", &["main"]);
}

#[test]
fn placed_channels_on_a_gain_that_a_program_left_behind_are_a_warning() {
    let station = Station::simulating(&["r2,serial=A1"]);
    station.stage("set sample-rate=2.5M");
    let program = station.client();
    program.configure(MAIN, &[("vga-gain", "0".into()), ("hold", true.into())]).unwrap();
    program.unlock(MAIN).unwrap();
    Examined::with(station).mends("gain", "warning", &["left behind"]);
}

#[test]
fn a_decoder_that_hangs_is_a_problem_until_it_reads_again() {
    let site = Examined::with(Station::site("", ""));
    // It is judged only once it has shown that it reads its wake-ups.
    site.finds("beacon", "ok", &[]);
    site.decoder.signal(Signal::STOP);
    let report = site.finds("readers", "problem", &["stopped taking samples", "fire"]);
    assert!(!report.finds("readers", "ok", &[]));
    site.decoder.signal(Signal::CONT);
    site.finds("readers", "ok", &["flowing"]);
}
