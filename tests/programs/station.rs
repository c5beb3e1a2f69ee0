//! `airspyctl station`

use std::fs::{self, File};

use serde_json::{Value as Json, json};

use crate::support::{PrivateBus, Run, Station};

/// The configuration and the notes.
#[track_caller]
fn configure(bus: &PrivateBus, arguments: &str, list: &str) -> (Json, String) {
    fs::write(bus.path("list"), list).unwrap();
    let mut command = bus.ctl(&format!("station {arguments}"));
    let (code, output, notes) = command.stdin(File::open(bus.path("list")).unwrap()).run();
    assert_eq!(code, 0, "{notes}");
    (serde_json::from_slice(&output).unwrap(), notes)
}

#[test]
fn trunk_recorder_gets_a_source_for_each_frequency_but_those_that_must_share() {
    let bus = PrivateBus::start();
    let (printed, notes) = configure(&bus, "trunk-recorder", "851.0125c\t851.025\r\n\n853.5a, 851.0625\n");
    let sources = printed["sources"].as_array().unwrap().iter();
    let essentials =
        Json::from_iter(sources.map(|it| json!([it["center"], it["rate"], it["digitalRecorders"]])));
    assert_eq!(
        essentials,
        json!([[851_018_750, 96_000, 4], [851_062_500, 96_000, 2], [853_500_000, 96_000, 2]])
    );
    assert_eq!(printed["sources"][0]["device"], "soapy=0,driver=airspyd,bandwidth=37500");
    for part in ["851.0125 MHz and 851.025 MHz", "[851012500,853500000]", "not checked"] {
        assert!(notes.contains(part), "{notes}");
    }
    let (same, _) = configure(&bus, "trunk-recorder --control 851.0125 851.025 MHz -", "853500000 851.0625M");
    assert_eq!(same, printed);
}

#[test]
fn op25_gets_a_tunable_device_for_the_control_channel_and_for_each_call() {
    let (printed, _) = configure(&PrivateBus::start(), "op25 --calls 2 852.5a 852c 853", "");
    let names = |list: &str, key: &str| {
        Vec::from_iter(printed[list].as_array().unwrap().iter().map(|it| it[key].clone()))
    };
    assert_eq!(names("devices", "tunable"), [true; 3]);
    assert_eq!(names("channels", "device"), names("devices", "name"));
    assert_eq!(printed["trunking"]["chans"][0]["control_channel_list"], "852.000000,852.500000");
}

#[test]
fn it_says_which_frequencies_the_pool_cannot_cover_and_moves_no_receiver() {
    let file = "[device.main]\nserial = \"A1\"\nfrequency = \"852M\"\nlocked = true\n\
                [device.spare]\nserial = \"A2\"\nbands = \"800M-900M\"";
    let station = Station::prepare(&["mini,serial=A1", "mini,serial=A2"]).configured(file).started();
    station.await_device("A2", |device| device["firmware"] != "");
    let before = station.status("spare");
    for program in ["trunk-recorder", "op25"] {
        assert!(!configure(&station, program, "851c 854 860 864").1.contains("cover"));
        let (_, notes) = configure(&station, program, "460.5 851c 854 855 861 864");
        assert!(notes.contains("cannot cover 460.5 MHz and 855 MHz,"), "{notes}");
    }
    assert_eq!(station.status("spare"), before);
}

#[test]
fn a_line_that_is_not_understood_is_named_and_nothing_is_printed() {
    let bus = PrivateBus::start();
    fs::write(bus.path("list"), "851.0125c\n852,0125\n853.1\n").unwrap();
    let (code, output, complaint) =
        bus.ctl("station op25 -").stdin(File::open(bus.path("list")).unwrap()).run();
    assert!(code == 1 && output.is_empty() && complaint.contains("line 2"), "{complaint}");
    bus.ctl("station trunk-recorder 851.1 north").fails(2, &["\"north\" is not a frequency"]);
    bus.ctl("station trunk-recorder").fails(2, &["no frequencies"]);
    bus.ctl("station op25 --calls 0 851c").fails(2, &["--calls"]);
}
