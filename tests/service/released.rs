//! The two promises: programs written against a release keep working, and what it stored still opens.
//!
//! `tests/released/COMMIT` has what that release wrote and printed, its D-Bus members, and its
//! examples. Nothing in there is ever edited.

use std::{collections::BTreeSet, fs, path::PathBuf};

use roxmltree::{Document, Node, ParsingOptions};
use serde_json::Value as Json;

use crate::prelude::*;

// That these compile is the test of the Rust API.
#[allow(dead_code)]
#[path = "../released/b60bda2/follow.rs"]
mod follow;
#[allow(dead_code)]
#[path = "../released/b60bda2/power.rs"]
mod power;

fn released(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/released/b60bda2").join(name)
}

fn released_json(name: &str) -> Json {
    serde_json::from_slice(&fs::read(released(name)).unwrap()).unwrap()
}

/// The station that the release had, upgraded while it ran.
fn upgraded() -> Station {
    let station = Station::prepare(&["r2,serial=A1,tone=853.1M", "hf,serial=B2", "mini,serial=C3"]);
    station.write_config(fs::read(released("airspyd.toml")).unwrap());
    fs::copy(released("state.json"), station.path("run/state.json")).unwrap();
    station.started()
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

#[test]
fn its_configuration_and_state_open_whole_and_give_the_same_json() {
    let mut station = upgraded();
    let vary = ["epoch", "statistics", "state-reason"];
    // The second time, from the state file as this version writes it.
    for epoch in [3, 4] {
        assert_eq!(station.await_state("north", "streaming")["epoch"], epoch);
        assert_keeps(&released_json("list.json"), &printed(&station, "list"), &vary, true);
        while station.status("north")["statistics"]["level-dbfs"].is_null() {}
        let status = station.status("north");
        assert_keeps(&released_json("status.json"), &status, &vary, true);
        let sources =
            ["frequency", "ppm", "linearity-gain"].map(|key| status["setting-sources"][key].clone());
        assert_eq!(sources, ["set", "set", "file"]);
        assert!(!station.log.so_far().iter().any(|line| line.contains("state.json")));
        station.stop(Signal::TERM);
        station.start();
    }
}

#[test]
fn its_recording_opens_and_a_new_one_has_all_its_keys() {
    let station = upgraded();
    let mut decimate = station.ctl("dsp decimate --factor 2");
    decimate.arg(released("recording.sigmf-meta")).arg("half.cs16").ok();
    assert_eq!(fs::metadata(station.path("half.cs16")).unwrap().len(), 4800 / 2 * 4);

    let summary =
        printed(&station, "record --channel 853.1M --rate 8k --format cs16 --samples 4800 north recording");
    assert_keeps(&released_json("record.json"), &summary, &["gaps", "lost-samples", "segments"], true);
    let meta = serde_json::from_slice(&fs::read(station.path("recording.sigmf-meta")).unwrap()).unwrap();
    assert_keeps(
        &released_json("recording.sigmf-meta"),
        &meta,
        &["captures", "core:recorder", "version"],
        true,
    );
}

#[test]
fn its_dbus_members_are_all_there_with_their_types() {
    let station = upgraded();
    let _stream = station.read(whole("north"));
    let mut live = BTreeSet::new();
    for path in station.busctl("tree --list org.airspyd.Daemon1").ok().lines() {
        let xml = station.busctl(&format!("introspect --xml-interface org.airspyd.Daemon1 {path}")).ok();
        let options = ParsingOptions { allow_dtd: true, ..Default::default() };
        live.extend(Document::parse_with_options(&xml, options).unwrap().descendants().filter_map(member));
    }
    let members = fs::read_to_string(released("dbus-members.txt")).unwrap();
    assert_eq!(Vec::from_iter(members.lines().filter(|member| !live.contains(*member))), [""; 0]);
    assert!(members.lines().count() > 50);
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
