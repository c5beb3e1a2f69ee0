//! Endurance behind real libusb: replugs at random moments, mixed with every other mishap.
//!
//! `SOAK_REPLUGS` says how many (`make soak` has 1000), and `SOAK_SEED` which.

use std::{
    env,
    process::Stdio,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use airspyd::client::{
    Event,
    blocking::{Client, Stream},
};
use fastrand::Rng;

use crate::prelude::*;

struct Receiver {
    spec: &'static str,
    serial: &'static str,
    centres: [&'static str; 2],
    rates: [&'static str; 2],
}

const TONE: u64 = 100_010_000;
const RECEIVERS: [Receiver; 3] = [
    Receiver {
        spec: "r2,serial=A1,tone=100.01M,noise=off",
        serial: "A1",
        centres: ["100.2M", "99.7M"],
        rates: ["2.5M", "2.5M"],
    },
    Receiver {
        spec: "mini,serial=A2,tone=100.01M,noise=off",
        serial: "A2",
        centres: ["100.3M", "99.5M"],
        rates: ["3M", "6M"],
    },
    Receiver {
        spec: "hf,serial=B2,tone=100.01M,noise=off",
        serial: "B2",
        centres: ["100.04M", "99.97M"],
        rates: ["192k", "768k"],
    },
];

/// Reads one stream for the whole run, and holds it to its promises.
#[derive(Default)]
struct Auditor {
    /// Blocks in which the tone was followed.
    followed: AtomicU64,
    gaps: AtomicU64,
}

impl Auditor {
    fn audit(&self, mut stream: Stream, over: &AtomicBool, retunes: &AtomicU64) {
        /// Blocks for filters to fill, and for what was in flight at a retune to pass.
        const SETTLING: u32 = 30;
        let (mut next_index, mut last, mut settled) = (None, Complex32::ZERO, 0);
        let (mut centre, mut retunes_seen) = (0, 0);
        while !over.load(Relaxed) {
            match stream.read_timeout(Duration::from_millis(100)).unwrap() {
                Some(Event::Gap(gap)) => {
                    (next_index, settled) = (next_index.map(|index| index + gap.samples), 0);
                    self.gaps.fetch_add(1, Relaxed);
                }
                Some(Event::Samples(block)) => {
                    assert_eq!(next_index.unwrap_or(block.index()), block.index());
                    next_index = Some(block.index() + block.sample_count() as u64);
                    let now = (block.frequency().hz(), retunes.load(Relaxed));
                    // Odd while a retune is under way.
                    if now != (centre, retunes_seen) || now.1 % 2 == 1 {
                        ((centre, retunes_seen), settled) = (now, 0);
                    }
                    let samples = block.cf32().unwrap();
                    settled += 1;
                    if settled > SETTLING {
                        let cycles = (TONE as f64 - centre as f64) / f64::from(block.sample_rate().get());
                        let step = Complex32::cis((std::f64::consts::TAU * cycles) as f32);
                        let earlier = std::iter::once(&last).chain(samples);
                        let breaks = |(z, before): (&Complex32, &Complex32)| {
                            (z - before * step).norm_sqr() >= 0.01 * z.norm_sqr()
                        };
                        assert_eq!(samples.iter().zip(earlier).position(breaks), None, "in {block:?}");
                        self.followed.fetch_add(1, Relaxed);
                    }
                    last = *samples.last().unwrap();
                }
                _ => {}
            }
        }
    }

    #[track_caller]
    fn await_tone(&self) {
        let earlier = self.followed.load(Relaxed);
        eventually("the tone", || self.followed.load(Relaxed) > earlier + 2);
    }
}

/// For what has no event to wait on.
#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < WAIT_LIMIT, "waited in vain for {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Footprint {
    descriptors: usize,
    threads: usize,
    anonymous_kib: usize,
}

impl Footprint {
    /// Once every receiver rests and the passing threads have gone.
    fn at_rest(station: &Station) -> Self {
        for receiver in &RECEIVERS {
            station.await_state(receiver.serial, "idle");
        }
        let daemon = station.daemon();
        Self {
            descriptors: daemon.descriptors(),
            threads: daemon.threads().len(),
            anonymous_kib: daemon.kib("RssAnon"),
        }
    }
}

struct Soak {
    rig: Rig,
    station: Station,
    random: Rng,
    ports: [usize; 3],
}

impl Soak {
    /// Kills would hide a leak, so they have a spell of their own.
    fn spell(&mut self, replugs: u64, with_kills: bool) {
        let client = self.station.client();
        let requests =
            RECEIVERS.iter().flat_map(|one| [whole(one.serial), channel("100M").device(one.serial)]);
        let streams = Vec::from_iter(requests.map(|request| client.open(&request).unwrap()));
        let auditors: [Auditor; 6] = Default::default();
        let retunes: [AtomicU64; 3] = Default::default();
        let over = AtomicBool::new(false);
        thread::scope(|scope| {
            struct Ending<'a>(&'a AtomicBool);
            impl Drop for Ending<'_> {
                fn drop(&mut self) {
                    self.0.store(true, Relaxed);
                }
            }
            let _ending = Ending(&over);
            for (n, stream) in streams.into_iter().enumerate() {
                let (auditor, over, retunes) = (&auditors[n], &over, &retunes[n / 2]);
                scope.spawn(move || auditor.audit(stream, over, retunes));
            }
            let mut visitors = Vec::new();
            for turn in 1..=replugs {
                self.replug();
                let which = self.random.usize(..3);
                self.other_mishap(which, &retunes[which], &mut visitors);
                if with_kills && turn % 10 == 5 {
                    self.station.stop(Signal::KILL);
                    self.station.start();
                }
                if turn % 5 == 0 || turn == replugs {
                    auditors.iter().for_each(Auditor::await_tone);
                }
            }
        });
        let sum = |part: fn(&Auditor) -> &AtomicU64| {
            auditors.iter().map(|one| part(one).load(Relaxed)).sum::<u64>()
        };
        let (followed, gaps) = (sum(|one| &one.followed), sum(|one| &one.gaps));
        println!(
            "{replugs} replugs, kills {with_kills}: {gaps} gaps, the tone followed through {followed} blocks"
        );
        self.await_no_streams(&client);
    }

    fn replug(&mut self) {
        let which = self.random.usize(..3);
        // Often so soon that the last replug's opening is still under way.
        let longest = if self.random.bool() { 20 } else { 200 };
        thread::sleep(Duration::from_millis(self.random.u64(..longest)));
        let state = self.rig.state(self.ports[which]);
        assert!(state["refused"] == 0 && state["forbidden"] == 0, "{state}");
        self.rig.unplug(self.ports[which]);
        self.ports[which] = 4 * which + self.random.usize(..4);
        self.rig.plug(self.ports[which], RECEIVERS[which].spec);
    }

    fn other_mishap(&mut self, which: usize, retunes: &AtomicU64, visitors: &mut Vec<Process>) {
        let Receiver { serial, centres, rates, .. } = RECEIVERS[which];
        let either = self.random.usize(..2);
        match self.random.u8(..12) {
            0 => self.rig.fault(self.ports[which], ["stall", "wedge-until-reopen"][either]),
            1 => self.rig.fault(self.ports[which], "halt"),
            2 | 3 => {
                retunes.fetch_add(1, Relaxed);
                self.station.ctl(&format!("set {serial} frequency={}", centres[either])).ok();
                retunes.fetch_add(1, Relaxed);
            }
            4 => drop(self.station.ctl(&format!("set {serial} sample-rate={}", rates[either])).ok()),
            5 => {
                self.station.write_config(configuration(["sharp", "classic"][either]));
                self.station.daemon().signal(Signal::HUP);
            }
            // It stalls once its pipe is full.
            6 | 7 => {
                let options = ["--format cs16", "--channel 100M --rewind 300ms"][either];
                let mut rx = self.station.ctl(&format!("rx {serial} {options} -o -"));
                visitors.push(Process::spawn(rx.stdout(Stdio::piped()).stderr(Stdio::null())));
            }
            8 | 9 => visitors.clear(),
            _ => {}
        }
    }

    fn await_no_streams(&self, client: &Client) {
        eventually("the streams to end", || client.streams().is_ok_and(|streams| streams.is_empty()));
    }
}

fn configuration(filter: &str) -> String {
    let section = |Receiver { serial, centres: [centre, _], rates: [rate, _], .. }: &Receiver| {
        format!("[device.r{serial}]\nserial = '{serial}'\nfrequency = '{centre}'\nsample-rate = '{rate}'\n")
    };
    RECEIVERS.iter().rev().map(section).collect::<String>() + &format!("filter = '{filter}'")
}

#[test]
fn nothing_hangs_leaks_or_goes_unaccounted() {
    let number = |name, default| env::var(name).map_or(default, |text| text.parse().unwrap());
    let (replugs, seed) = (number("SOAK_REPLUGS", 50), number("SOAK_SEED", 1));
    let ports = [0, 4, 8];
    let rig = Rig::start(&[]);
    ports.iter().zip(&RECEIVERS).for_each(|(&port, receiver)| rig.plug(port, receiver.spec));
    let station = Station::prepare(&[]).configured(&configuration("sharp")).rigged(rig.env()).started();
    let mut soak = Soak { rig, station, random: Rng::with_seed(seed), ports };

    soak.spell(replugs / 5, true);
    let before = Footprint::at_rest(&soak.station);
    soak.spell(replugs - replugs / 5, false);
    let after = Footprint::at_rest(&soak.station);
    println!("before: {before:?}\nafter:  {after:?}");
    assert_eq!((after.descriptors, after.threads), (before.descriptors, before.threads));
    assert!(after.anonymous_kib <= before.anonymous_kib + 1024);
    assert!(soak.station.stop(Signal::TERM).success());
}
