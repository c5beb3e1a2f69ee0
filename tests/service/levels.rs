//! What a channel carries, and `airspyctl calibrate`.

use airspyd::ChannelStatistics;
use serde_json::Value as Json;

use crate::prelude::*;

/// The noise in 12.5 kHz from an R2 at 2.5 MS/s with `noise=-50`, which its converter lowers by 6 dB.
const NOISE_DBFS: f64 = -79.03;

fn r2(air: &str) -> Station {
    let file = slow(&["A1"]) + "frequency = \"851.7M\"";
    Station::prepare(&[&format!("r2,serial=A1,noise=-50,{air}")]).configured(&file).started()
}

fn measure(station: &Station, centre: &str) -> ChannelStatistics {
    let mut reading = station.read(channel(centre).bandwidth(hz("12.5k")));
    reading.take::<Complex32>(12_000);
    let id = reading.stream.tuner().info().unwrap().id;
    station.client().channel_statistics(A1).unwrap().remove(&id).unwrap()
}

#[track_caller]
fn assert_near(value: Option<f64>, expected: f64, within: f64) {
    assert!(value.is_some_and(|value| (value - expected).abs() <= within), "{value:?} is not {expected}");
}

#[track_caller]
fn calibrate(station: &Station, arguments: &str) -> Json {
    serde_json::from_str(&station.ctl(&format!("--json calibrate {arguments}")).ok()).unwrap()
}

#[test]
fn a_carrier_has_its_level_and_offset_and_an_empty_channel_beside_it_has_no_snr() {
    let station = r2("tone=851.5007M@-53,tone=851.525M@-20");
    let carrier = measure(&station, "851.5M");
    assert_near(carrier.level_dbfs, -59.0, 1.0);
    assert_near(carrier.noise_dbfs, NOISE_DBFS, 1.0);
    assert_near(carrier.snr_db, 20.0, 2.0);
    assert_near(carrier.offset_hz, 700.0, 20.0);
    let empty = measure(&station, "851.5125M");
    assert_near(empty.level_dbfs, NOISE_DBFS, 1.0);
    assert_near(empty.snr_db, 0.0, 2.0);
    assert_eq!(empty.offset_hz, None);
}

#[test]
fn calls_on_every_side_are_not_taken_for_noise() {
    let Some(site) = fixture("recordings/p25-site-12-calls_852M_480k.cs8") else { return };
    // A second copy fills the places between the first one's calls, which are 25 kHz apart.
    let directory = tempfile::tempdir().unwrap();
    let shifted = directory.path().join("site_852.0125M_480k.cs8");
    std::os::unix::fs::symlink(&site, &shifted).unwrap();
    let alone = measure(&r2(&format!("file={}@-25", site.display())), "852M");
    let crowded =
        measure(&r2(&format!("file={}@-25,file={}@-25", site.display(), shifted.display())), "852M");
    assert!(alone.snr_db.unwrap() > 15.0, "{alone:?}");
    assert_near(crowded.level_dbfs, alone.level_dbfs.unwrap(), 1.0);
    assert_near(crowded.noise_dbfs, NOISE_DBFS, 1.0);
    assert_near(crowded.snr_db, alone.level_dbfs.unwrap() - NOISE_DBFS, 2.0);
}

#[test]
fn status_shows_each_channel_by_its_name_which_stays_text() {
    let station = r2("tone=851.5M@-53");
    let name = "<b>\"fire\" $(x) é";
    let mut reading = station.read(channel("851.5M").bandwidth(hz("12.5k")).name(name));
    reading.take::<u8>(1);
    station.ctl("sim stall").ok();
    reading.cross(GapCause::Stall).take::<Complex32>(12_000);
    let stream = station.status("A1")["streams"][0].take();
    assert_eq!((&stream["name"], &stream["gaps"]), (&name.into(), &reading.gaps.len().into()));
    assert_eq!(stream["lost-samples"], reading.gaps.iter().map(|gap| gap.samples).sum::<u64>());
    assert_near(stream["snr-db"].as_f64(), 20.0, 2.0);
    assert!(station.ctl("status").ok().contains(name));

    let _odd = station.read(channel("851.6M").name("a\u{1b}[2J\nb"));
    assert!(!station.ctl("status").ok().contains('\u{1b}'));
    let refusal = station.client().open(&channel("851.6M").name("é".repeat(65))).map(drop).unwrap_err();
    assert!(refusal.to_string().contains("64"), "{refusal}");
}

#[test]
fn calibrate_finds_the_ppm_of_a_carrier_at_20_db_and_puts_an_unused_receiver_back() {
    let station = r2("ppm=-2.37,tone=851.5M@-53,tone=162.55M@-53");
    assert_near(calibrate(&station, "162.55M")["ppm"].as_f64(), -2.37, 0.05);
    assert_eq!(station.status("A1")["settings"]["frequency"], 851_700_000);

    // A used receiver is measured where it is, and a ppm that is partly right counts.
    station.ctl("set ppm=-1").ok();
    let mut reading = station.read(channel("851.5M"));
    station.ctl("calibrate 162.55M").fails(1, &["in use", "covers"]);
    let result = calibrate(&station, "A1 851.5M --apply");
    assert_near(result["ppm"].as_f64(), -2.37, 0.05);
    assert_near(result["snr-db"].as_f64(), 20.0, 2.0);
    assert_eq!(station.status("A1")["settings"]["ppm"], result["ppm"]);
    drop(reading);
    reading = station.read(channel("851.5M"));
    reading.tone(0.2).is_at(0.0, 43.0);
}

#[test]
fn calibrate_finds_the_ppm_of_p25_control_channels_at_20_db() {
    for (name, frequency, level) in
        [("p25-c4fm-cc_420.05M_48k.cf32", "420.05M", -50), ("p25-site-4-calls_852M_480k.cs8", "852M", -39)]
    {
        let Some(recording) = fixture(&format!("recordings/{name}")) else { return };
        let station = r2(&format!("file={}@{level}", recording.display()));
        let own = calibrate(&station, frequency);
        assert_near(own["snr-db"].as_f64(), 20.0, 2.0);
        station.ctl("sim drift 3.1").ok();
        assert_near(calibrate(&station, frequency)["ppm"].as_f64(), own["ppm"].as_f64().unwrap() + 3.1, 0.2);
    }
}

#[test]
fn calibrate_refuses_noise_and_a_signal_at_the_edge_of_its_bandwidth() {
    let station = r2("tone=851.506M@-40");
    station.ctl("calibrate 851.6M --apply").fails(1, &["no signal", "SNR"]);
    station.ctl("calibrate 851.5M --apply").fails(1, &["edge", "--bandwidth"]);
    station.ctl("calibrate 851.5M --bandwidth 1").fails(2, &["bandwidth"]);
    assert_eq!(station.status("A1")["settings"]["ppm"], 0.0);
}
