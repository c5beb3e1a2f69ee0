//! The two promises: programs written against a release keep working, and what it stored still opens.
//!
//! `tests/released/COMMIT` has what that release wrote, printed and served, its D-Bus members and flags, and
//! any examples that were new in it. Nothing in there is ever edited.

use std::{collections::BTreeSet, fs, path::PathBuf};

use roxmltree::{Document, Node, ParsingOptions};
use serde_json::Value as Json;

use crate::{clients::Server, prelude::*};

// That these compile is the test of the Rust API.
#[allow(dead_code)]
#[path = "../released/b60bda2/follow.rs"]
mod follow;
#[allow(dead_code)]
#[path = "../released/b60bda2/power.rs"]
mod power;

const FIRST: Release = Release("b60bda2");
const SECOND: Release = Release("b356640");

#[derive(Clone, Copy)]
struct Release(&'static str);

impl Release {
    fn path(self, name: &str) -> PathBuf {
        PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(self.0).join(name)
    }

    fn text(self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn json(self, name: &str) -> Json {
        serde_json::from_str(&self.text(name)).unwrap()
    }

    /// The station that the release had, upgraded while it ran.
    fn upgraded(self) -> Station {
        let station = Station::prepare(&["r2,serial=A1,tone=853.1M", "hf,serial=B2", "mini,serial=C3"]);
        station.write_config(self.text("airspyd.toml"));
        fs::copy(self.path("state.json"), station.path("run/state.json")).unwrap();
        station.started()
    }
}

#[track_caller]
fn printed(station: &Station, arguments: &str) -> Json {
    serde_json::from_str(&station.ctl(&format!("--json {arguments}")).ok()).unwrap()
}

/// Every key of `old` is in `new` with the same type, and with the same value but under the keys that `vary`.
#[track_caller]
fn assert_keeps(old: &Json, new: &Json, vary: &[&str], must_equal: bool) {
    match (old, new) {
        (Json::Object(old), Json::Object(new)) => {
            for (key, value) in old {
                let kept = new.get(key).unwrap_or_else(|| panic!("the key {key} is gone"));
                assert_keeps(value, kept, vary, must_equal && !vary.contains(&key.as_str()));
            }
        }
        (Json::Array(old), Json::Array(new)) => {
            assert!(old.len() == new.len() || (!must_equal && !new.is_empty()), "{old:?} is now {new:?}");
            for (old, new) in old.iter().zip(new) {
                assert_keeps(old, new, vary, must_equal);
            }
        }
        _ if must_equal => assert_eq!(old, new),
        _ => assert!(
            old.is_null() || std::mem::discriminant(old) == std::mem::discriminant(new),
            "{old} is now {new}"
        ),
    }
}

/// Waits until every figure of the receiver `north` is known, and returns its status.
fn measured_status(station: &Station) -> Json {
    eventually("the rate is measured", || !station.status("north")["statistics"]["measured-rate"].is_null());
    station.status("north")
}

#[test]
fn its_configuration_and_state_open_whole_and_give_the_same_json() {
    for (release, first_epoch) in [(FIRST, 3), (SECOND, 2)] {
        let mut station = release.upgraded();
        let vary = ["epoch", "statistics", "state-reason", "id", "client-pid"];
        // The second time, from the state file as this version writes it.
        for epoch in [first_epoch, first_epoch + 1] {
            assert_eq!(station.await_state("north", "streaming")["epoch"], epoch);
            let old = release.json("status.json");
            let streams = old["streams"].as_array().unwrap().iter();
            let _streams =
                Vec::from_iter(streams.map(|stream| station.read(channel(&stream["frequency"].to_string()))));
            assert_keeps(&release.json("list.json"), &printed(&station, "list"), &vary, true);
            let status = measured_status(&station);
            assert_keeps(&old, &status, &vary, true);
            let sources =
                ["frequency", "ppm", "linearity-gain"].map(|key| status["setting-sources"][key].clone());
            assert_eq!(sources, ["set", "set", "file"]);
            assert!(!station.log.so_far().iter().any(|line| line.contains("state.json")));
            station.stop(Signal::TERM);
            station.start();
        }
    }
}

#[test]
fn its_recording_opens_and_a_new_one_has_all_its_keys() {
    for (release, rate) in [(FIRST, "8k"), (SECOND, "48k")] {
        let station = release.upgraded();
        let mut decimate = station.ctl("dsp decimate --factor 2");
        decimate.arg(release.path("recording.sigmf-meta")).arg("half.cs16").ok();
        assert_eq!(fs::metadata(station.path("half.cs16")).unwrap().len(), 4800 / 2 * 4);

        let record =
            format!("record --channel 853.1M --rate {rate} --format cs16 --samples 4800 north recording");
        assert_keeps(
            &release.json("record.json"),
            &printed(&station, &record),
            &["gaps", "lost-samples", "segments"],
            true,
        );
        let meta = serde_json::from_slice(&fs::read(station.path("recording.sigmf-meta")).unwrap()).unwrap();
        assert_keeps(
            &release.json("recording.sigmf-meta"),
            &meta,
            &["captures", "core:recorder", "version"],
            true,
        );
    }
}

#[test]
fn its_dbus_members_are_all_there_with_their_types() {
    let station = FIRST.upgraded();
    let _stream = station.read(whole("north"));
    let mut live = BTreeSet::new();
    for path in station.busctl("tree --list org.airspyd.Daemon1").ok().lines() {
        let xml = station.busctl(&format!("introspect --xml-interface org.airspyd.Daemon1 {path}")).ok();
        let options = ParsingOptions { allow_dtd: true, ..Default::default() };
        live.extend(Document::parse_with_options(&xml, options).unwrap().descendants().filter_map(member));
    }
    for release in [FIRST, SECOND] {
        let members = release.text("dbus-members.txt");
        assert_eq!(Vec::from_iter(members.lines().filter(|member| !live.contains(*member))), [""; 0]);
        assert!(members.lines().count() > 50);
    }
}

#[test]
fn its_flags_are_all_there() {
    let bus = PrivateBus::start();
    let lines = SECOND.text("flags.txt") + &SECOND.text("daemon-flags.txt");
    for line in lines.lines() {
        let (flags, command): (Vec<_>, Vec<_>) = line.split(' ').partition(|word| word.starts_with("--"));
        let program = PathBuf::from(env!("CARGO_BIN_EXE_airspyd")).with_file_name(command[0]);
        let help = bus.command(program).args(&command[1..]).arg("--help").ok();
        let options = help.lines().map(str::trim_start).filter(|line| line.starts_with('-'));
        let live = BTreeSet::from_iter(options.flat_map(|line| line.split([' ', ',']).take(3)));
        assert_eq!(
            Vec::from_iter(flags.into_iter().filter(|flag| !live.contains(flag))),
            [""; 0],
            "{command:?}"
        );
    }
    assert!(lines.lines().count() > 20);
}

#[test]
fn its_doctor_and_station_print_all_that_they_did() {
    let station = SECOND.upgraded();
    let _stream = station.read(channel("853.1M"));
    measured_status(&station);
    let (old, rig) = (SECOND.json("doctor.json"), Rig::start(&[]));
    let new: Json = serde_json::from_str(&station.ctl("--json doctor").envs(rig.env()).ok()).unwrap();
    for key in ["problems", "warnings"] {
        assert_eq!(old[key], new[key], "{new:#}");
    }
    assert_keeps(&old["findings"][0], &new["findings"][0], &["message"], true);
    let findings = |report: &Json| {
        let findings = report["findings"].as_array().unwrap().iter();
        BTreeSet::from_iter(findings.map(|finding| format!("{} {}", finding["check"], finding["device"])))
    };
    // The receiver that is released has not streamed since the upgrade, so it has no figures to check.
    let missing = Vec::from_iter(&findings(&old) - &findings(&new));
    assert!(
        missing.iter().all(|finding| finding.contains("C3") && !finding.contains("state")),
        "{missing:?}"
    );

    let sources = printed(&station, "station trunk-recorder 853.0M 853.1M");
    // That release kept only 25 kHz of the band in which trunk-recorder records calls.
    let old = SECOND.text("station-trunk-recorder.json").replace("bandwidth=25000", "bandwidth=73000");
    assert_keeps(&serde_json::from_str(&old).unwrap(), &sources, &[], true);
}

#[test]
fn its_metrics_and_routes_are_all_served() {
    let station = SECOND.upgraded();
    let _stream = station.read(channel("853.1M"));
    measured_status(&station);
    fs::write(station.path("token"), "a token for the test").unwrap();
    let server = Server::start(&station, "--http 0 --token-file token");

    // Each series without its value, and each type.
    let names = |text: &str| {
        let lines = text.lines().filter(|line| !line.starts_with("# HELP"));
        let name = |line: &str| {
            if line.starts_with('#') { line } else { line.rsplit_once(' ').unwrap().0 }.to_owned()
        };
        BTreeSet::from_iter(lines.map(name))
    };
    let old = names(&SECOND.text("metrics.txt"));
    assert_eq!(&old - &names(&server.get("/metrics").body), BTreeSet::new());
    assert!(old.len() > 50);

    for route in SECOND.json("routes.json").as_array().unwrap() {
        let (request, body) = (route["request"].as_str().unwrap(), route["body"].as_str().unwrap());
        let headers = "Authorization: Bearer a token for the test\r\nContent-Type: application/json\r\n";
        let answer = server.request(request, headers, body);
        assert_eq!(answer.status, route["status"], "{request}: {}", answer.body);
        assert!(answer.head.contains(route["content-type"].as_str().unwrap()), "{request}: {}", answer.head);
        if !route["answer"].is_null() {
            assert_keeps(&route["answer"], &serde_json::from_str(&answer.body).unwrap(), &[], false);
        }
    }
}

/// A property or method as `dbus-members.txt` spells it.
fn member(node: Node) -> Option<String> {
    let name = format!("{}.{}", node.parent()?.attribute("name")?, node.attribute("name")?);
    let signature = |direction| {
        let arguments = node.children().filter(|argument| argument.attribute("direction") == Some(direction));
        String::from_iter(arguments.filter_map(|argument| argument.attribute("type")))
    };
    match node.tag_name().name() {
        "property" => Some(format!("{name} {} {}", node.attribute("type")?, node.attribute("access")?)),
        "method" => Some(format!("{name} ({}) ({})", signature("in"), signature("out"))),
        _ => None,
    }
}
