//! CPU time and memory.

use std::{
    thread,
    time::{Duration, Instant},
};

use airspyd::{Complex32, StreamRequest, dsp::Packing};
use rustix::process::Signal;

use super::{
    airspy_libraries::FloatConverter,
    figure,
    harness::{BackgroundReader, Process, Run, Station},
    one_r2,
    support::{codes, cpu_time, race},
};

pub const SETTLING: Duration = Duration::from_secs(2);
pub const SPELL: Duration = Duration::from_secs(10);

/// In percent of a core.
#[derive(Clone, Copy)]
pub struct CpuTime {
    pub user: f64,
    pub system: f64,
}

impl CpuTime {
    /// What each group of processes takes over the next `spell`, without a thread that simulates.
    pub fn during<const N: usize>(spell: Duration, groups: [&[&Process]; N]) -> [Self; N] {
        let so_far = |group: &[&Process]| {
            let threads = group.iter().flat_map(|process| process.threads());
            let (mut user, mut system) = (Duration::ZERO, Duration::ZERO);
            for thread in threads.filter(|thread| !thread.name.starts_with("usb")) {
                (user, system) = (user + thread.user, system + thread.system);
            }
            (Instant::now(), user, system)
        };
        let before = groups.map(so_far);
        thread::sleep(spell);
        std::array::from_fn(|index| {
            let ((began, early_user, early_system), (now, user, system)) =
                (before[index], so_far(groups[index]));
            let percent = |time: Duration| 100.0 * time.div_duration_f64(now - began);
            Self { user: percent(user - early_user), system: percent(system - early_system) }
        })
    }

    pub fn total(self) -> f64 {
        self.user + self.system
    }
}

pub fn mebibytes(station: &Station, name: &str) -> f64 {
    station.daemon().kib(name) as f64 / 1024.0
}

/// The samples that libairspy converts at a time.
const TRANSFER: usize = 65_536;

/// The percentage of a core that libairspy's float converter needs for 10 MS/s, at its best.
pub fn libairspy() -> f64 {
    let [nanoseconds] = race(TRANSFER, [&mut libairspy_transfer()]);
    nanoseconds * 1e-9 * 10e6 * 100.0
}

/// The same when the transfers come at a receiver's pace. A core that mostly sleeps may be clocked down.
pub fn libairspy_in_real_time() -> f64 {
    const TRANSFERS: u32 = 400;
    let (mut convert, began) = (libairspy_transfer(), Instant::now());
    let interval = Duration::from_secs_f64(TRANSFER as f64 / 10e6);
    let in_turn = |number| {
        thread::sleep((interval * number).saturating_sub(began.elapsed()));
        convert()
    };
    100.0 * (0..TRANSFERS).map(in_turn).sum::<Duration>().div_duration_f64(interval * TRANSFERS)
}

/// What converts one transfer, and returns the CPU time for it.
fn libairspy_transfer() -> impl FnMut() -> Duration {
    let (wire, mut floats) = (codes(Packing::Unpacked, TRANSFER), vec![Complex32::ZERO; TRANSFER]);
    let mut peer = FloatConverter::load().expect("libairspy0 is installed");
    move || {
        FloatConverter::prepare(&wire, &mut floats);
        cpu_time(|| peer.process(&mut floats))
    }
}

pub fn readers() {
    const FURTHER: usize = 16;
    println!("\nThe daemon's time for full-rate cf32 readers");
    let [one, many] = [1, 1 + FURTHER].map(|count| {
        let station = one_r2();
        let bystanders =
            Vec::from_iter((0..count).map(|_| BackgroundReader::start(station.read(StreamRequest::new()))));
        thread::sleep(SETTLING);
        let [time] = CpuTime::during(SPELL, [&[station.daemon()]]);
        bystanders.into_iter().for_each(|bystander| drop(bystander.finish()));
        time
    });
    println!(
        "  the first: {:.1}% user and {:.1}% system; peer {:.1}% user",
        one.user,
        one.system,
        libairspy()
    );
    figure("each further one", (many.total() - one.total()) / FURTHER as f64, "%", 0.25);
}

pub fn footprint() {
    println!("\nFootprint");
    let mut station = one_r2();
    let naps = || station.daemon().threads().iter().map(|thread| thread.naps).sum::<usize>();
    thread::sleep(SETTLING);
    let before = naps();
    thread::sleep(SPELL / 2);
    figure("wake-ups while idle for 5 s", naps().saturating_sub(before) as f64, "", 0.0);

    let bystander = BackgroundReader::start(station.read(StreamRequest::new()));
    for command in ["sim unplug A1", "sim plug A1"] {
        station.ctl(command).ok();
    }
    bystander.await_samples(20_000_000);
    let beside_rings = mebibytes(&station, "VmRSS") - mebibytes(&station, "RssShmem");
    figure("resident beside the rings, the whole daemon with one R2", beside_rings, "MiB", 16.0);
    bystander.finish();
    let began = Instant::now();
    station.stop(Signal::TERM);
    figure("from SIGTERM to exit, while streaming", began.elapsed().as_secs_f64() * 1e3, "ms", 2000.0);
}
