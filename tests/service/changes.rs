//! Any setting that is changed while a receiver streams gives what a fresh start with it gives.
//!
//! Each receiver goes through seeded changes of every setting that it has. After each, it is replugged, and
//! must come to the same controls and the same signal from power-on. Samples are compared by their tone's
//! frequency and level, since its phase depends on when the stream began.

use std::time::Duration;

use airspyd::BootTime;
use fastrand::Rng;
use serde_json::Value as Json;

use crate::prelude::*;

/// Changes that leave the tone in the band and below clipping, in whatever order they come. Each entry is
/// made in turn, so that automatic gain has no time to step.
const COMMON: &[&str] = &[
    "frequency=144.3004M",
    "frequency=144.28M",
    "frequency=144.3M frequency=144.3001M",
    "ppm=0.7",
    "ppm=-40",
    "converter-offset=-116M converter-offset=-116.0002M",
    "converter-offset=-115.99M",
    "bias-tee=on",
    "bias-tee=off",
    "keep-running=on",
    "bands=144M-146M",
    "drain=on drain=off",
    "standby=off",
];
const R2_MINI: &[&str] = &[
    "sample-rate=4.096M",
    "linearity-gain=14",
    "sensitivity-gain=11",
    "lna-gain=7",
    "mixer-gain=3",
    "vga-gain=8",
    "lna-agc=on lna-gain=11 lna-agc=off",
    "mixer-agc=on mixer-gain=2 mixer-agc=off",
    "linearity-gain=12 auto-gain=on auto-gain=off",
    "packing=off",
    "packing=on",
    "filter=classic",
];
const HF_PLUS: &[&str] = &[
    "sample-rate=192k",
    "sample-rate=912k",
    "agc=off",
    "attenuation=8 agc=on agc=off",
    "attenuation=12",
    "agc-threshold=high",
    "preamp=on",
];

#[derive(Debug)]
struct Observation {
    controls: Json,
    centre: u64,
    tone: Tone,
}

impl Observation {
    /// Of a new stream, once every sample is from after the last change.
    fn of(station: &Station, rig: &Rig) -> Self {
        let mut reading = station.read(whole("A1"));
        let settled = BootTime::now() + Duration::from_millis(20);
        let tone = reading.skip_until(|reading| reading.time > settled).tone(0.03);
        let mut controls = rig.state(0);
        controls
            .as_object_mut()
            .unwrap()
            .retain(|key, _| !["starts", "claims", "unsupported", "agc_writes"].contains(&&**key));
        Self { controls, centre: reading.frequency.hz(), tone }
    }
}

fn check(model: &str, rate: &str, own: &[&str], seed: u64) {
    let spec = format!("{model},serial=A1,tone=28.33M@-30");
    let rig = Rig::start(&[&spec]);
    let file = format!(
        "[device.a]\nserial = A1\nsample-rate = {rate}\nconverter-offset = -116M\nfrequency = 144.3M"
    );
    let station = Station::prepare(&[]).configured(&file).rigged(rig.env()).started();
    // It keeps the receiver streaming.
    let _reader = station.read(whole("A1"));
    let mut entries = [COMMON, own].concat();
    Rng::with_seed(seed).shuffle(&mut entries);
    let changes = Vec::from_iter(entries.iter().flat_map(|entry| entry.split(' ')));
    for key in station.await_state("A1", "streaming")["settings"].as_object().unwrap().keys() {
        assert!(changes.iter().any(|change| change.starts_with(&format!("{key}="))), "{key} is not tried");
    }
    for change in changes {
        station.ctl(&format!("set {change}")).ok();
        let changed = Observation::of(&station, &rig);
        let epoch = station.status("A1")["epoch"].as_u64();
        rig.unplug(0);
        rig.plug(0, &spec);
        station
            .await_device("A1", |device| device["state"] == "streaming" && device["epoch"].as_u64() > epoch);
        let fresh = Observation::of(&station, &rig);
        assert_eq!((&changed.controls, changed.centre), (&fresh.controls, fresh.centre), "after {change}");
        let is_alike = (changed.tone.offset - fresh.tone.offset).abs() < 1.0
            && (changed.tone.dbfs - fresh.tone.dbfs).abs() < 0.05;
        assert!(is_alike && fresh.tone.dbfs > -60.0, "after {change}: {changed:?}, but afresh {fresh:?}");
    }
}

#[test]
fn on_an_r2() {
    check("r2", "2.5M", R2_MINI, 1);
}

#[test]
fn on_a_mini() {
    check("mini", "3M", R2_MINI, 2);
}

#[test]
fn on_an_hf_plus() {
    check("hf,firmware=ranger,calibration=1500,delta=37.5", "768k", HF_PLUS, 3);
}
