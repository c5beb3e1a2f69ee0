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
    assert_eq!(printed["sources"][0]["device"], "soapy=0,driver=airspyd,bandwidth=73000");
    assert!(printed["sources"][0]["gain"] == 1 && printed["sources"][0].get("analogRecorders").is_none());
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
        let (_, notes) = configure(&station, program, "851c 854");
        assert!(!notes.contains("cover") && !notes.contains("spare"), "{notes}");
        let (_, notes) = configure(&station, program, "851c 854 860 864");
        assert!(
            !notes.contains("cover") && notes.contains("860 MHz and 864 MHz would take the spare"),
            "{notes}"
        );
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

const SITES: &str = "RFSS,Site Dec,Site Hex,Site NAC,Description,County Name,Lat,Lon,Range,Frequencies
1,001,1,123,\"North\",\"Adams\",40.1,-86.1,25,851.012500c,852.512500
1,002,2,124,\"Wide \u{1b}[2J\",\"Brown\",40.3,-86.2,30,851.012500c,853.500000,858.000000c,859.900000
";

/// Prints the configuration for these arguments, has the daemon load it, and gives the notes.
#[track_caller]
fn move_to(station: &Station, arguments: &str) -> String {
    let (code, file, notes) = station.ctl(&format!("station config {arguments}")).run();
    assert_eq!(code, 0, "{notes}");
    station.write_config(&file);
    station.ctl("reload").ok();
    assert_eq!(station.ctl(&format!("station config {arguments}")).run().1, file, "it changes its own work");
    let (_, pools_answer) = configure(station, &format!("trunk-recorder {arguments}"), "");
    assert!(!pools_answer.contains("cover") && !pools_answer.contains("spare"), "{pools_answer}");
    notes
}

fn receivers(specs: &[&str]) -> Station {
    let station = Station::simulating(specs);
    for device in station.client().devices().unwrap() {
        station.await_device(&device.serial.to_string(), |device| device["firmware"] != "");
    }
    fs::write(station.path("sites.csv"), SITES).unwrap();
    station
}

fn get(station: &Station, device: &str, keys: &str) -> String {
    let values =
        keys.split(' ').map(|key| station.ctl(&format!("get {device} {key}")).ok().trim_end().to_owned());
    Vec::from_iter(values).join(" ")
}

#[test]
fn the_fewest_receivers_get_homes_and_one_that_is_left_stands_by() {
    let station = receivers(&["hf,serial=B1", "mini,serial=A1", "mini,serial=A2", "mini,serial=A3"]);
    station.ctl("set A1 ppm=0.7 linearity-gain=17").ok();
    move_to(&station, "--from sites.csv --site wide");
    let keys = "frequency sample-rate standby";
    assert_eq!(get(&station, "A1", &format!("{keys} ppm")), "852256000 6000000 off 0.7");
    assert_eq!(get(&station, "A2", keys), "858950000 6000000 off");
    assert_eq!(get(&station, "A3", "standby gain ppm"), "on 17 0");
    assert_eq!(get(&station, "B1", "standby"), "off");
    let beacons = station.client().beacons().unwrap();
    assert_eq!(json!(beacons[0].beacon.frequencies), json!([851_012_500, 858_000_000]));

    assert!(move_to(&station, "851.0125c 851M-864M").contains("No receiver is left"));
    let (code, output, complaint) = station.ctl("station config 851.0125c 851M-869M").run();
    assert!(
        code == 1 && output.is_empty() && complaint.contains("to 869 MHz would be left out"),
        "{complaint}"
    );
}

#[test]
fn an_old_stations_settings_are_carried_over_so_that_it_is_on_frequency() {
    // It tunes 2 ppm too high, so trunk-recorder had to ask for less.
    let station = receivers(&["r2,serial=A1", "r2,serial=A2,ppm=2,tone=851.0125M"]);
    let source =
        json!({ "center": 851.5e6, "rate": 2.5e6, "ppm": -2, "gain": 15, "device": "airspy=0xA2,bias=1" });
    let old = json!({ "sources": [source], "systems": [{ "control_channels": [851_012_500] }] });
    fs::write(station.path("config.json"), old.to_string()).unwrap();
    let notes = move_to(&station, "--from config.json");
    assert!(notes.contains("no voice frequencies") && notes.contains("bias tee off"), "{notes}");
    assert_eq!(get(&station, "A2", "frequency sample-rate gain bias-tee ppm"), "851500000 2500000 15 on 2");
    assert_eq!(get(&station, "A1", "standby bias-tee"), "on off");
    let request = airspyd::StreamRequest::new().channel("851.0125M".parse().unwrap());
    let samples = station.read(request).take::<airspyd::Complex32>(9600);
    let turn = samples.windows(2).skip(4800).map(|pair| pair[1] * pair[0].conj()).sum::<airspyd::Complex32>();
    assert!((turn.arg() / std::f32::consts::TAU * 48e3).abs() < 20.0, "{turn}");

    let notes = move_to(&station, "--from config.json --from sites.csv --site 1");
    assert!(!notes.contains("no voice") && notes.contains("needs 10 MS/s"), "{notes}");
    let (_, notes) = configure(&station, "trunk-recorder --from config.json", "");
    assert!(notes.contains("no voice frequencies") && notes.contains("station config"), "{notes}");
}

#[test]
fn a_call_anywhere_that_trunk_recorder_would_record_is_heard_at_its_full_level() {
    // The first is 18.75 kHz from a listed frequency, and the second on the edge between two parts of the range.
    let station = receivers(&["r2,serial=A1,tone=850.01875M,tone=851.25M"]);
    let (printed, _) = configure(&station, "trunk-recorder --analog 3 850c 851M-851.5M", "");
    for source in printed["sources"].as_array().unwrap() {
        let bandwidth = source["device"].as_str().unwrap().rsplit('=').next().unwrap();
        let request = airspyd::StreamRequest::new()
            .channel(source["center"].to_string().parse().unwrap())
            .rate(source["rate"].to_string().parse().unwrap())
            .bandwidth(bandwidth.parse().unwrap());
        let samples = station.read(request).take::<airspyd::Complex32>(9600);
        let power = samples[4800..].iter().map(|sample| sample.norm_sqr()).sum::<f32>() / 4800.0;
        assert!(
            (10.0 * power.log10() + 26.0).abs() < 0.5 && source["analogRecorders"] == 3,
            "{source}: {power}"
        );
    }
}

#[test]
fn several_sites_are_listed_as_text_and_a_huge_file_is_refused() {
    let bus = PrivateBus::start();
    fs::write(bus.path("sites.csv"), SITES).unwrap();
    for (choice, complaint) in [("", "--site"), ("--site east", "no site \"east\"")] {
        let (code, output, notes) = bus.ctl(&format!("station op25 --from sites.csv {choice}")).run();
        assert!(code == 1 && output.is_empty() && notes.contains(complaint), "{notes}");
        assert!(notes.contains("1-001 North\n") && !notes.contains('\u{1b}'), "{notes}");
    }
    let (from_file, _) = configure(&bus, "op25 --from sites.csv --site north", "");
    assert_eq!(configure(&bus, "op25 --site north", SITES).0, from_file);
    bus.ctl("station op25 --from /dev/zero").fails(1, &["8 MiB"]);
    bus.ctl("station op25 sites.csv").fails(2, &["--from sites.csv"]);
    bus.ctl("station op25 851M-854M").fails(2, &["control channel"]);
}
