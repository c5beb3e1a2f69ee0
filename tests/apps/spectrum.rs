//! `Device1.GetSpectrum`.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use rustix::process::Resource;

use crate::prelude::*;

#[derive(Debug)]
struct Spectrum {
    centre: u64,
    rate: u32,
    dbfs: Vec<f64>,
}

impl Spectrum {
    fn of(app: &App, options: &[(&str, u32)]) -> Result<Self, String> {
        let options = BTreeMap::from_iter(options.iter().map(|&(name, value)| (name, Variant::from(value))));
        let (centre, rate, dbfs) = app.call(A1, "org.airspyd.Device1.GetSpectrum", &options)?;
        Ok(Self { centre, rate, dbfs })
    }

    /// Asserts that the strongest bin holds this frequency, and returns its level.
    #[track_caller]
    fn peak_at(&self, frequency: f64) -> f64 {
        let (bin, &dbfs) = self.dbfs.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1)).unwrap();
        let width = f64::from(self.rate) / self.dbfs.len() as f64;
        let found = self.centre as f64 + (bin as f64 - (self.dbfs.len() / 2) as f64) * width;
        assert!((found - frequency).abs() <= 0.51 * width, "the peak is at {found}, {dbfs} dBFS");
        dbfs
    }
}

#[test]
fn a_tone_shows_in_its_bin_at_its_level_for_any_number_of_bins() {
    for (spec, frequency, level) in [("r2,tone=97.3M", 97.3e6, -26.02), ("hf,tone=10.2M", 10.2e6, -20.0)] {
        let station = Station::simulating(&[&format!("{spec},serial=A1")]);
        let app = App::on(&station);
        assert_eq!(Spectrum::of(&app, &[]).unwrap().dbfs.len(), 1024);
        for (bins, average_ms) in [(1024, 20), (8, 0), (333, 1), (1000, 120), (65_536, 0)] {
            let spectrum = Spectrum::of(&app, &[("bins", bins), ("average-ms", average_ms)]).unwrap();
            assert_eq!(spectrum.dbfs.len(), bins as usize);
            // Midway between two bins a tone reads 0.83 dB low.
            let error = spectrum.peak_at(frequency) - level;
            assert!((-0.9..0.1).contains(&error), "{spec} in {bins} bins is {error} dB off");
        }
    }
}

#[test]
fn a_longer_average_gives_a_smoother_floor() {
    let station = one_r2("noise=-40");
    let spread = |average_ms| {
        let floor = &Spectrum::of(&App::on(&station), &[("average-ms", average_ms)]).unwrap().dbfs[256..768];
        let mean = floor.iter().sum::<f64>() / 512.0;
        (floor.iter().map(|dbfs| (dbfs - mean).powi(2)).sum::<f64>() / 512.0).sqrt()
    };
    let (short, long) = (spread(5), spread(320));
    assert!(long < short / 4.0, "{short} dB, then {long} dB");
}

#[test]
fn it_shows_nothing_from_before_the_last_change() {
    let station = one_r2("tone=100.2M,tone=199.5M@-30");
    let (app, client) = (App::on(&station), station.client());
    let serial = client.device("A1").unwrap().serial;
    for _ in 0..10 {
        for (centre, tone, level) in [(200_000_000i32, 199.5e6, -36.0), (100_000_000, 100.2e6, -26.0)] {
            client.configure(serial, &[("frequency", centre.into())]).unwrap();
            let spectrum = Spectrum::of(&app, &[("average-ms", 0)]).unwrap();
            assert_eq!(spectrum.centre, centre as u64);
            assert!((spectrum.peak_at(tone) - level).abs() < 1.0);
            assert_eq!(
                spectrum.dbfs.iter().filter(|&&dbfs| dbfs > -70.0).count() / 8,
                0,
                "more than one tone"
            );
        }
    }
}

#[test]
fn it_keeps_the_receiver_running_but_the_pool_may_take_it_and_it_rests_afterwards() {
    let station = Station::simulating(&["hf,serial=A1,tone=7.1M"]);
    let app = App::on(&station);
    // Longer than a receiver runs on without a reader.
    Spectrum::of(&app, &[("average-ms", 2500)]).unwrap();
    Spectrum::of(&app, &[]).unwrap();
    assert_eq!(station.status("A1")["epoch"], 1);
    let channel = station.read(StreamRequest::new().channel(hz("7.1M")));
    Spectrum::of(&app, &[]).unwrap().peak_at(7.1e6);
    drop(channel);
    station.await_state("A1", "idle");
}

#[test]
fn bad_options_and_a_receiver_that_cannot_answer_are_refused_with_the_reason() {
    let station = one_r2("tone=100.2M");
    let app = App::on(&station);
    let assert_refused = |options: &[(&str, u32)], parts: &[&str]| {
        let error = Spectrum::of(&app, options).map(drop).unwrap_err();
        assert!(parts.iter().all(|part| error.contains(part)), "{error}");
    };
    assert_refused(&[("bins", 65_537)], &["InvalidArgs", "8 to 65536"]);
    assert_refused(&[("bins", 0)], &["InvalidArgs", "8 to 65536"]);
    assert_refused(&[("average-ms", u32::MAX)], &["InvalidArgs", "0 to 5000"]);
    assert_refused(&[("window", 1)], &["InvalidArgs", "bins and average-ms"]);
    assert_eq!(station.status("A1")["epoch"], 0);

    station.ctl("release A1").ok();
    assert_refused(&[], &["Released", "--undo"]);
    station.ctl("release A1 --undo").ok();
    thread::scope(|scope| {
        scope.spawn(|| assert_refused(&[("average-ms", 5000)], &["sends no samples (unplug)"]));
        station.await_state("A1", "streaming");
        station.ctl("sim unplug A1").ok();
    });
    assert_refused(&[], &["NoSuchDevice", "absent"]);
    station.ctl("sim plug A1").ok();
    Spectrum::of(&app, &[]).unwrap().peak_at(100.2e6);
}

#[test]
fn a_flood_of_calls_costs_a_reader_nothing_and_holds_up_no_other_caller() {
    let station = one_r2("tone=100.2M");
    let bystander = BackgroundReader::start(station.read(StreamRequest::new()));
    let flooders = Vec::from_iter((0..12).map(|_| App::on(&station)));
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        for (flooder, n) in flooders.iter().zip(0..) {
            let (is_over, options) = (&is_over, [("bins", 16_381 - n), ("average-ms", 0)]);
            scope.spawn(move || {
                while !is_over.load(Ordering::Relaxed) {
                    Spectrum::of(flooder, &options).unwrap();
                }
            });
        }
        let bus = &station.bus;
        let bystander = scope.spawn(|| {
            for _ in 0..3 {
                bus.ctl("set ppm=0").ok();
                Spectrum::of(&App::on(bus), &[]).unwrap().peak_at(100.2e6);
            }
        });
        let outcome = bystander.join();
        is_over.store(true, Ordering::Relaxed);
        outcome.unwrap();
    });
    assert_eq!(bystander.finish().gaps, []);
}

/// What came of 64 calls at once, each on a connection of its own.
fn many_at_once(station: &Station, bins: u32) -> Vec<Result<Spectrum, String>> {
    let apps = Vec::from_iter((0..64).map(|_| App::on(station)));
    let options = [("bins", bins), ("average-ms", 1500)];
    thread::scope(|scope| {
        let calls = Vec::from_iter(apps.iter().map(|app| scope.spawn(|| Spectrum::of(app, &options))));
        calls.into_iter().map(|call| call.join().unwrap()).collect()
    })
}

#[test]
fn the_memory_of_many_calls_is_bounded() {
    let station = one_r2("tone=100.2M");
    let bystander = BackgroundReader::start(station.read(StreamRequest::new()));
    assert!(many_at_once(&station, 1024).iter().all(Result::is_ok));
    bystander.await_samples(7_000_000);
    let before = station.daemon().kib("VmHWM");
    for bins in [65_536, 65_521] {
        let outcomes = many_at_once(&station, bins);
        let refusals = Vec::from_iter(outcomes.iter().filter_map(|outcome| outcome.as_ref().err()));
        assert!((1..=60).contains(&refusals.len()), "{refusals:?}");
        assert!(
            refusals.iter().all(|refusal| refusal.contains("LimitsExceeded") && refusal.contains("40 MiB"))
        );
    }
    let grown = station.daemon().kib("VmHWM") - before;
    assert!(grown < 50 << 10, "it grew by {grown} KiB");
    assert_eq!(bystander.finish().gaps, []);
}

#[test]
fn a_shortage_of_memory_is_an_error_and_not_the_end_of_the_daemon() {
    for (resource, figure) in [(Resource::As, "VmSize"), (Resource::Data, "VmData")] {
        for spare_mib in [12, 100] {
            let station = one_r2("tone=100.2M");
            let bystander = BackgroundReader::start(station.read(StreamRequest::new()));
            let limit = ((station.daemon().kib(figure) as u64) << 10) + (spare_mib << 20);
            let usual = station.daemon().limit(resource, Some(limit));
            let refusals = Vec::from_iter(many_at_once(&station, 65_536).into_iter().filter_map(Result::err));
            let is_expected =
                |refusal: &String| refusal.contains("LimitsExceeded") || refusal.contains("Error.Failed");
            assert!(
                !refusals.is_empty() && refusals.iter().all(is_expected),
                "{figure}, {spare_mib}: {refusals:?}"
            );
            station.daemon().limit(resource, usual);
            Spectrum::of(&App::on(&station), &[("bins", 65_536)]).unwrap().peak_at(100.2e6);
            assert_eq!(bystander.finish().gaps, []);
        }
    }
}
