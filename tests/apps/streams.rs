//! `Stream1.SetBandwidth`, and receivers named by their object paths.

use std::collections::BTreeMap;

use airspyd::{Complex32, ErrorKind};
use rustix::process::Signal;
use zbus::{ObjectPath, OwnedFd, OwnedObjectPath};

use crate::prelude::*;

/// The level 10 kHz above the centre of a channel at 48 kS/s.
fn level_at_10_khz(reading: &mut Reading) -> f64 {
    Tone::at(&reading.take::<Complex32>(9600)[4800..], 48e3, 10e3).dbfs
}

#[test]
fn a_channel_is_narrowed_and_widened_in_its_ring_with_one_gap_each_and_stays_so_after_a_restart() {
    let mut station = one_r2("tone=100.21M");
    let mut reading = station.read(StreamRequest::new().channel(hz("100.2M")));
    assert!((level_at_10_khz(&mut reading) + 26.0).abs() < 0.2);
    for (width, is_heard) in [("6k", false), ("30k", true), ("6k", false)] {
        reading.stream.tuner().set_bandwidth(hz(width)).unwrap();
        assert_eq!(reading.stream.tuner().info().unwrap().bandwidth, hz(width));
        let level = level_at_10_khz(reading.cross(GapCause::Retune));
        assert!(if is_heard { (level + 26.0).abs() < 0.2 } else { level < -85.0 }, "{level} dBFS in {width}");
    }
    // The same width again changes nothing.
    reading.stream.tuner().set_bandwidth(hz("6k")).unwrap();
    level_at_10_khz(&mut reading);
    assert_eq!(reading.causes(), [GapCause::Retune; 3]);

    station.stop(Signal::TERM);
    station.start();
    assert!(level_at_10_khz(reading.cross(GapCause::Restart)) < -85.0);
}

#[test]
fn a_rate_that_followed_from_the_first_bandwidth_outlives_a_narrower_one() {
    let mut station = one_r2("");
    let mut reading = station.read(StreamRequest::new().channel(hz("100.2M")).bandwidth(hz("200k")));
    reading.stream.tuner().set_bandwidth(hz("10k")).unwrap();
    station.stop(Signal::TERM);
    station.start();
    reading.cross(GapCause::Restart).take::<u64>(1);
    assert_eq!(reading.stream.sample_rate(), Some(rate("250k")));
}

#[test]
fn a_width_that_cannot_be_served_is_refused_and_changes_nothing() {
    let station = one_r2("");
    let narrow = StreamRequest::new().device("A1").rate(rate("400k")).bandwidth(hz("10k"));
    let at_the_edge = station.read(narrow.channel(hz("101.1M")));
    let whole = station.read(StreamRequest::new());
    for (reading, width, kind, remedy) in [
        (&at_the_edge, "401k", ErrorKind::Invalid, "200 Hz to 400 kHz"),
        (&at_the_edge, "0", ErrorKind::Invalid, "200 Hz to 400 kHz"),
        (&at_the_edge, "300k", ErrorKind::NotCovered, "covers"),
        (&whole, "10k", ErrorKind::Invalid, "open a channel"),
    ] {
        let error = reading.stream.tuner().set_bandwidth(hz(width)).unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(remedy), "{width}: {error}");
    }
    assert_eq!(at_the_edge.stream.tuner().info().unwrap().bandwidth, hz("10k"));
}

#[test]
fn a_receivers_object_path_names_it_as_text_or_as_a_path() {
    let station = Station::simulating(&["hf,serial=A1", "hf,serial=B2"]);
    let (app, path) = (App::on(&station), ObjectPath::try_from(A1).unwrap());
    let find = "org.airspyd.Manager1.FindDevice";
    assert_eq!(app.call::<OwnedObjectPath>(ROOT, find, &A1).unwrap().as_str(), A1);
    assert_eq!(app.call::<OwnedObjectPath>(ROOT, find, &path).unwrap().as_str(), A1);
    for other in [A1.replace("A1", "C3"), format!("{ROOT}/streams/1"), "/".to_owned()] {
        assert!(app.call::<OwnedObjectPath>(ROOT, find, &other).unwrap_err().contains("NoSuchDevice"));
    }
    for device in [Variant::from(A1), Variant::from(&path)] {
        let (stream, _ring, _wake): (OwnedObjectPath, OwnedFd, OwnedFd) =
            app.call(ROOT, "org.airspyd.Manager1.OpenStream", &BTreeMap::from([("device", device)])).unwrap();
        let get = "org.freedesktop.DBus.Properties.Get";
        let served_by: OwnedVariant = app.call(&stream, get, &("org.airspyd.Stream1", "Device")).unwrap();
        assert_eq!(*served_by, Variant::from(&path));
    }
}
