//! A station of three locked receivers and a spare, through random losses, returns and calls. After
//! each, every call that the rules can serve must hear its own tone, and every other must be told why not.

use std::{collections::BTreeSet, env, time::Instant};

use airspyd::{BootTime, Frequency, client::Event};
use fastrand::Rng;

use crate::prelude::*;

const NAMES: [&str; 4] = ["a", "b", "c", "spare"];
const SPARE: usize = 3;
const HOMES_MHZ: [u64; 3] = [852, 857, 862];
const MOST_CALLS: usize = 8;

struct Call {
    /// Whose home window it lies in.
    home: usize,
    reading: Reading,
}

/// Each home has one tone, and each call its own offset from that.
fn tone_hz(home: usize) -> u64 {
    HOMES_MHZ[home] * 1_000_000 + 300_000
}

fn start() -> Station {
    let air = Vec::from_iter((0..SPARE).map(|home| format!("tone={}", tone_hz(home)))).join(",");
    let specs = ["A", "B", "C", "D"].map(|serial| format!("mini,serial={serial},{air}"));
    let section = |(name, home)| {
        format!("[device.{name}]\nserial = {name}\nfrequency = {home}M\nsample-rate = 3M\nlocked = true\n")
    };
    let file =
        String::from_iter(NAMES.into_iter().zip(HOMES_MHZ).map(section)) + "[device.spare]\nserial = D\n";
    Station::prepare(&specs.each_ref().map(String::as_str)).configured(&file).started()
}

impl Call {
    fn open(station: &Station, home: usize, random: &mut Rng) -> Self {
        let centre = Frequency::from_hz(tone_hz(home) + 100 * random.u64(1..150));
        Self { home, reading: station.read(StreamRequest::new().channel(centre)) }
    }

    /// Reads up to the present, and checks what comes then.
    fn assert_hears(&mut self) {
        let (now, began) = (BootTime::now(), Instant::now());
        let (stream, mut samples, mut centre) = (&mut self.reading.stream, Vec::new(), Frequency::default());
        while samples.len() < 1024 {
            assert!(began.elapsed() < WAIT_LIMIT, "a call at home {} hears nothing", self.home);
            match stream.read_timeout(WAIT_LIMIT).unwrap() {
                Some(Event::Samples(block)) if block.time() > now => {
                    samples.extend(block.cf32().unwrap());
                    centre = block.frequency();
                }
                _ => samples.clear(),
            }
        }
        let offset = Frequency::from_hz(tone_hz(self.home)).offset_from(centre);
        Tone::strongest(&samples, 48e3).is_at(offset as f64, 5.0);
    }

    /// Whether the daemon says that it gets nothing, in which case it must say why.
    fn is_paused(&self) -> Option<bool> {
        let info = self.reading.stream.tuner().info().ok()?;
        assert!(info.paused.is_none() || !info.state_reason.is_empty(), "{info:?}");
        assert_ne!(info.paused, Some(GapCause::Overload));
        Some(info.paused.is_some())
    }
}

fn assert_served(calls: &mut [Call], is_present: [bool; 4]) {
    let lost = BTreeSet::from_iter(calls.iter().map(|call| call.home).filter(|&home| !is_present[home]));
    let expected = lost.len().saturating_sub(usize::from(is_present[SPARE]));
    let began = Instant::now();
    let paused = loop {
        let paused: Option<Vec<bool>> = calls.iter().map(Call::is_paused).collect();
        let deaf = BTreeSet::from_iter(
            calls
                .iter()
                .zip(paused.iter().flatten())
                .filter(|(_, paused)| **paused)
                .map(|(call, _)| call.home),
        );
        match paused {
            Some(paused) if deaf.len() == expected && deaf.is_subset(&lost) => break paused,
            _ => assert!(
                began.elapsed() < WAIT_LIMIT,
                "homes {deaf:?} are not served, with {is_present:?} present"
            ),
        }
    };
    for (call, _) in calls.iter_mut().zip(paused).filter(|(_, paused)| !paused) {
        call.assert_hears();
    }
}

#[test]
fn a_station_with_a_spare_serves_every_call_that_it_can_and_ends_as_it_was_set() {
    alone(200, || {
        let number = |name, default| env::var(name).map_or(default, |text| text.parse().unwrap());
        let (events, mut random) = (number("SOAK_MISHAPS", 400) / 10, Rng::with_seed(number("SOAK_SEED", 1)));
        let station = start();
        let settings = |name| station.status(name)["settings"].clone();
        let as_set = NAMES.map(settings);
        let (mut calls, mut is_present) = (Vec::new(), [true; 4]);
        for _ in 0..events {
            match random.u8(..5) {
                0 | 1 if calls.len() < MOST_CALLS => {
                    calls.push(Call::open(&station, random.usize(..SPARE), &mut random))
                }
                0..3 if !calls.is_empty() => drop(calls.swap_remove(random.usize(..calls.len()))),
                _ => {
                    let receiver = random.usize(..NAMES.len());
                    is_present[receiver] ^= true;
                    station
                        .ctl(&format!(
                            "sim {} {}",
                            if is_present[receiver] { "plug" } else { "unplug" },
                            NAMES[receiver]
                        ))
                        .ok();
                }
            }
            assert_served(&mut calls, is_present);
            assert_eq!(Vec::from_iter(NAMES[..SPARE].iter().map(|name| settings(name))), as_set[..SPARE]);
        }
        drop(calls);
        station.await_device("spare", |spare| spare["settings"] == as_set[SPARE]);
    });
}
