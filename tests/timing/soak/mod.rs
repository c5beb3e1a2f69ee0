//! Endurance behind real libusb: every kind of mishap at random moments, with auditors on every receiver.
//!
//! `SOAK_MISHAPS` says how many (`make soak` has 10,000), and `SOAK_SEED` which.

mod antennas;
mod auditor;
mod programs;
mod scene;
mod station;

use std::{
    env,
    process::Stdio,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use airspyd::{
    Frequency, SampleRate, Statistics,
    client::{
        Event,
        blocking::{Client, Tuner},
    },
};
use fastrand::Rng;

use self::{
    auditor::{Auditor, Tally},
    programs::Programs,
    scene::{RECEIVERS, Receiver, SLOTS, configuration},
};
use crate::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    Retune,
    /// A channel goes to another slot, or by a few hertz.
    Jump,
    Glide,
    Replug,
    Wedge,
    Halt,
    RateChange,
    Reload,
    /// A reader comes, and stalls once its pipe is full.
    Visit,
    VisitorsDie,
    /// The daemon is stopped for longer than its transfers last.
    Stop,
    DspHeldUp,
    WorkerHeldUp,
    CostlyChannels,
    Kill,
}

/// How often each comes in a round of 200. The slow ones are rare.
const ROUND: [(Mishap, usize); 15] = [
    (Mishap::Retune, 64),
    (Mishap::Jump, 40),
    (Mishap::Glide, 22),
    (Mishap::Replug, 30),
    (Mishap::Wedge, 3),
    (Mishap::Halt, 5),
    (Mishap::RateChange, 6),
    (Mishap::Reload, 4),
    (Mishap::Visit, 7),
    (Mishap::VisitorsDie, 7),
    (Mishap::Stop, 6),
    (Mishap::DspHeldUp, 2),
    (Mishap::WorkerHeldUp, 1),
    (Mishap::CostlyChannels, 1),
    (Mishap::Kill, 2),
];

/// For what has no event to wait on.
#[track_caller]
fn await_ok(mut outcome: impl FnMut() -> Result<(), String>) {
    let began = Instant::now();
    while let Err(what) = outcome() {
        assert!(began.elapsed() < WAIT_LIMIT, "waited in vain: {what}");
        thread::sleep(Duration::from_millis(2));
    }
}

fn require(holds: bool, what: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(what()) }
}

/// Waits until every one of them has checked some more blocks.
#[track_caller]
fn await_tones(auditors: &[Auditor]) {
    let earlier = Vec::from_iter(auditors.iter().map(|auditor| auditor.checked.load(Relaxed)));
    for (auditor, earlier) in auditors.iter().zip(earlier) {
        let what = || format!("{} has no tone; {:?}", auditor.receiver.serial, auditor.tally);
        await_ok(|| require(auditor.checked.load(Relaxed) > earlier + 2, what));
    }
}

#[derive(Debug)]
struct Footprint {
    descriptors: Vec<String>,
    /// Those of them that umockdev leaves behind, whenever a receiver is gone by the time that it is opened.
    left_by_rig: usize,
    threads: usize,
    anonymous_kib: usize,
}

impl Footprint {
    /// Once every receiver rests and the passing threads have gone.
    fn at_rest(Soak { station, rig, .. }: &Soak) -> Self {
        for receiver in &RECEIVERS {
            // A flaky receiver that a program has left keeps running until it has proved itself, or is restarted.
            station.stage(&format!("restart {}", receiver.serial));
            station.await_state(&receiver.serial.to_string(), "idle");
        }
        let daemon = station.daemon();
        Self {
            descriptors: daemon.descriptors(),
            left_by_rig: rig.connections(),
            threads: daemon.threads().len(),
            anonymous_kib: daemon.kib("RssAnon"),
        }
    }
}

struct Soak {
    rig: Rig,
    station: Station,
    client: Client,
    random: Rng,
    ports: [usize; 3],
    /// What is left of this round.
    mishaps: Vec<Mishap>,
    visitors: Vec<Process>,
    /// The overloads of channels that no auditor reads.
    unaudited_overloads: [u64; 3],
}

impl Soak {
    /// Kills would hide a leak and reset the statistics, so they have a spell of their own.
    fn spell(&mut self, mishaps: u64, with_kills: bool) {
        let before = RECEIVERS.each_ref().map(|receiver| self.statistics(receiver));
        self.unaudited_overloads = [0; 3];
        let (mut auditors, mut streams, mut tuners) = (Vec::new(), Vec::new(), Vec::new());
        for receiver in &RECEIVERS {
            let band = whole(&receiver.serial.to_string());
            auditors.push(Auditor::new(receiver, false));
            streams.push(self.client.open(&band).unwrap());
            for (slot, latency) in SLOTS.iter().zip([0, 0, 20].map(Duration::from_millis)) {
                let request = band.clone().channel(Frequency::from_hz(slot.centre)).bandwidth(hz("12.5k"));
                let stream = self.client.open(&request.latency(latency)).unwrap();
                auditors.push(Auditor::new(receiver, true));
                tuners.push(stream.tuner().clone());
                streams.push(stream);
            }
        }
        let (over, began) = (AtomicBool::new(false), Instant::now());
        thread::scope(|scope| {
            struct Ending<'a>(&'a AtomicBool);
            impl Drop for Ending<'_> {
                fn drop(&mut self) {
                    self.0.store(true, Relaxed);
                }
            }
            let _ending = Ending(&over);
            let over = &over;
            let audit = |(auditor, stream)| scope.spawn(move || Auditor::audit(auditor, stream, over));
            let threads = Vec::from_iter(auditors.iter().zip(streams).map(audit));
            await_tones(&auditors);
            // A program does not say what gaps it had, so its channel could not be compared with the statistics.
            let mut programs = with_kills.then(|| Programs::start(&self.station));
            for turn in 1..=mishaps {
                let mishap = self.next_mishap(with_kills);
                self.inflict(mishap, with_kills, &auditors, &tuners);
                assert!(!threads.iter().any(|thread| thread.is_finished()), "at mishap {turn}, {mishap:?}");
                if turn % 10 == 0 || turn == mishaps || mishap == Mishap::Kill {
                    await_tones(&auditors);
                    programs.iter_mut().for_each(Programs::await_tones);
                }
                if !with_kills && (turn % 50 == 0 || turn == mishaps) {
                    (0..3).for_each(|which| await_ok(|| self.agree(which, &before[which], &auditors)));
                }
            }
            programs.into_iter().for_each(Programs::finish);
        });
        let checked: u64 = auditors.iter().map(|auditor| auditor.checked.load(Relaxed)).sum();
        let gaps: u64 = auditors.iter().map(|one| one.tally.lock().unwrap().gaps.values().sum::<u64>()).sum();
        let took = began.elapsed();
        println!(
            "{mishaps} mishaps in {took:.0?}, kills {with_kills}: {gaps} gaps, {checked} blocks checked"
        );
        self.visitors.clear();
        drop(tuners);
        let is_quiet = || self.client.streams().is_ok_and(|streams| streams.is_empty());
        await_ok(|| require(is_quiet(), || "streams are left".to_owned()));
    }

    fn next_mishap(&mut self, with_kills: bool) -> Mishap {
        if self.mishaps.is_empty() {
            self.mishaps.extend(ROUND.iter().flat_map(|&(mishap, count)| std::iter::repeat_n(mishap, count)));
            self.random.shuffle(&mut self.mishaps);
        }
        match self.mishaps.pop().unwrap() {
            // However short the spell, it has some.
            _ if with_kills && self.mishaps.len() % 50 == 25 => Mishap::Kill,
            Mishap::Kill if !with_kills => Mishap::Stop,
            mishap => mishap,
        }
    }

    fn inflict(&mut self, mishap: Mishap, with_kills: bool, auditors: &[Auditor], tuners: &[Tuner]) {
        // Often so soon that the last one is still under way.
        let longest = if self.random.bool() { 5 } else { 50 };
        thread::sleep(Duration::from_millis(self.random.u64(..longest)));
        let (which, either) = (self.random.usize(..3), self.random.usize(..2));
        let Receiver { serial, centres, rates, .. } = RECEIVERS[which];
        let tuner = &tuners[self.random.usize(..tuners.len())];
        let time = Duration::from_millis(self.random.u64(100..450));
        match mishap {
            Mishap::Retune => {
                self.client.configure(serial, &[("frequency", centres[either].into())]).unwrap()
            }
            Mishap::RateChange => {
                self.client.configure(serial, &[("sample-rate", rates[either].into())]).unwrap()
            }
            Mishap::Jump => tuner.tune(Frequency::from_hz(SLOTS[self.random.usize(..3)].centre)).unwrap(),
            Mishap::Glide => {
                let centre = tuner.info().unwrap().frequency.hz() + self.random.u64(..=20) - 10;
                tuner.tune(Frequency::from_hz(centre)).unwrap();
            }
            Mishap::Replug => {
                let state = self.rig.state(self.ports[which]);
                assert!(state["refused"] == 0 && state["forbidden"] == 0, "{state}");
                self.rig.unplug(self.ports[which]);
                self.ports[which] = 4 * which + self.random.usize(..4);
                self.rig.plug(self.ports[which], &RECEIVERS[which].spec());
            }
            Mishap::Wedge => self.rig.fault(self.ports[which], ["stall", "wedge-until-reopen"][either]),
            Mishap::Halt => self.rig.fault(self.ports[which], "halt"),
            Mishap::Reload => {
                self.station.write_config(configuration(["sharp", "classic"][either]));
                self.station.daemon().signal(Signal::HUP);
            }
            Mishap::Visit => {
                // The gaps of a channel that nobody reads could not be compared with the statistics.
                let options =
                    ["--format cs16", "--channel 100M --rewind 300ms"][either * usize::from(with_kills)];
                let mut rx = self.station.ctl(&format!("rx {serial} {options} -o -"));
                self.visitors.push(Process::spawn(rx.stdout(Stdio::piped()).stderr(Stdio::null())));
            }
            Mishap::VisitorsDie => self.visitors.clear(),
            Mishap::Stop => drop(self.station.daemon().stop_for(time)),
            Mishap::DspHeldUp => {
                let _ = self.station.daemon().hold_up("dsp", time + Duration::from_millis(200));
            }
            Mishap::WorkerHeldUp => drop(self.station.daemon().hold_up("chan", Duration::from_millis(750))),
            Mishap::CostlyChannels => self.overload(auditors),
            Mishap::Kill => {
                self.station.stop(Signal::KILL);
                self.station.start();
            }
        }
    }

    /// Opens costly channels on the R2 until some are paused.
    fn overload(&mut self, auditors: &[Auditor]) {
        let receiver = &RECEIVERS[0];
        self.visitors.clear();
        await_tones(auditors);
        let overloads = |soak: &Self| soak.statistics(receiver).gaps[&GapCause::Overload];
        let (before, mut costly) = (overloads(self), Vec::new());
        self.station.daemon().confine_to_one_core(true);
        let deadline = Deadline::new();
        while self.statistics(receiver).paused_channels == 0 {
            deadline.check("a costly channel is paused");
            let rate = SampleRate::new(2_000_003 + 14 * (costly.len() as u32 % 4)).unwrap();
            let request = whole(&receiver.serial.to_string()).rate(rate).format(Format::Cu8);
            if costly.len() < 150 {
                costly.push(self.client.open(&request).unwrap());
            }
            thread::sleep(Duration::from_millis(5));
        }
        await_ok(|| {
            let mut is_paused = false;
            for stream in &mut costly {
                while let Some(event) = stream.read_timeout(Duration::ZERO).unwrap() {
                    is_paused |= matches!(event, Event::Paused(GapCause::Overload));
                }
            }
            require(is_paused, || "no costly channel heard of its pause".to_owned())
        });
        let audited = self.client.streams().unwrap().len() - costly.len();
        drop(costly);
        let is_over = || self.client.streams().unwrap().len() <= audited;
        await_ok(|| require(is_over(), || "costly channels are left".to_owned()));
        self.station.daemon().confine_to_one_core(false);
        assert!(overloads(self) > before);
        self.unaudited_overloads[0] += overloads(self) - before;
    }

    /// Whether a receiver's statistics since `before` say what its readers were told.
    fn agree(&self, which: usize, before: &Statistics, auditors: &[Auditor]) -> Result<(), String> {
        let receiver = &RECEIVERS[which];
        let now = self.statistics(receiver);
        let counted = |cause| now.gaps[&cause] - before.gaps[&cause];
        let own = auditors.iter().filter(|auditor| auditor.receiver.serial == receiver.serial);
        let tallies = Vec::from_iter(own.map(|auditor| auditor.tally.lock().unwrap().clone()));
        let (band, channels) = tallies.split_first().unwrap();
        let sum = |part: &dyn Fn(&Tally) -> u64| channels.iter().map(part).sum::<u64>();

        let of_receiver = [GapCause::Unplug, GapCause::Stall, GapCause::RateChange, GapCause::Restart];
        let mut holds = of_receiver.into_iter().all(|cause| band.of(cause) == counted(cause));
        holds &= band.lost_samples == now.lost_samples - before.lost_samples;
        holds &= band.of(GapCause::Retune) == 0;
        holds &= sum(&|one| one.of(GapCause::Retune)) == counted(GapCause::Retune);
        // A channel cannot tell its own overload from its receiver's, which counts once for all.
        let least = tallies.iter().map(|one| one.of(GapCause::Overload)).max().unwrap();
        let most = band.of(GapCause::Overload) + sum(&|one| one.of(GapCause::Overload) + one.overload_pauses);
        let most = most + self.unaudited_overloads[which];
        holds &= (least..=most).contains(&counted(GapCause::Overload));
        require(holds, || {
            format!("{} went from {before:?} to {now:?}, but told {tallies:?}", receiver.serial)
        })
    }

    fn statistics(&self, receiver: &Receiver) -> Statistics {
        self.client.statistics(receiver.serial).unwrap()
    }
}

#[test]
fn nothing_hangs_leaks_or_goes_unaccounted() {
    alone(200, || {
        let number = |name, default| env::var(name).map_or(default, |text| text.parse().unwrap());
        let (mishaps, seed) = (number("SOAK_MISHAPS", 200), number("SOAK_SEED", 1));
        let ports = [0, 4, 8];
        let rig = Rig::start(&[]);
        ports.iter().zip(&RECEIVERS).for_each(|(&port, receiver)| rig.plug(port, &receiver.spec()));
        let station = Station::prepare(&[]).configured(&configuration("sharp")).rigged(rig.env()).started();
        let (client, random) = (station.client(), Rng::with_seed(seed));
        let (mishaps_left, visitors, unaudited_overloads) = Default::default();
        let mut soak = Soak {
            rig,
            station,
            client,
            random,
            ports,
            mishaps: mishaps_left,
            visitors,
            unaudited_overloads,
        };

        soak.spell(mishaps / 10, true);
        // The allocator and the bus's buffers first grow to what the mishaps need.
        soak.spell(mishaps * 4 / 10, false);
        let before = Footprint::at_rest(&soak);
        soak.spell(mishaps / 2, false);
        let after = Footprint::at_rest(&soak);
        println!("before: {before:?}\nafter:  {after:?}");
        let held =
            |footprint: &Footprint| (footprint.descriptors.len() - footprint.left_by_rig, footprint.threads);
        assert_eq!(held(&after), held(&before));
        assert!(after.anonymous_kib <= before.anonymous_kib + 1024);
        assert!(soak.station.stop(Signal::TERM).success());
    });
}
