//! CPU time and memory.

use std::{
    thread,
    time::{Duration, Instant},
};

use airspyd::{
    Bus, Complex32, Frequency, StreamRequest,
    client::{Client, Event, Options},
    dsp::Packing,
};
use rustix::process::Signal;
use tokio::{task::JoinSet, time::sleep};

use super::{
    airspy_libraries::FloatConverter,
    figure,
    harness::{Run, Station, Witness},
    one_r2,
    support::{codes, cpu_time, race},
};

const SETTLING: Duration = Duration::from_secs(2);
const SPELL: Duration = Duration::from_secs(10);

/// CPU times are in percent of a core.
struct Cost {
    user: f64,
    system: f64,
    mebibytes: f64,
    workers: usize,
    gaps: usize,
}

/// What it costs a fresh daemon to serve these streams, each of which is read.
#[tokio::main(flavor = "current_thread")]
async fn cost_of(requests: impl Iterator<Item = StreamRequest>) -> Cost {
    let station = one_r2();
    let client = Client::connect_with(Options::new(Bus::Address(station.address()))).await.unwrap();
    let (mut readers, (note_gap, gaps)) = (JoinSet::new(), std::sync::mpsc::channel());
    for request in requests {
        let (mut stream, note_gap) = (client.open(&request).await.unwrap(), note_gap.clone());
        readers.spawn(async move {
            while let Ok(event) = stream.read().await {
                if let Event::Gap(_) = event {
                    note_gap.send(()).unwrap();
                }
            }
        });
    }
    let spent = || {
        let threads = station.daemon().threads().into_iter().filter(|thread| !thread.name.starts_with("usb"));
        let add = |[user, system]: [Duration; 2], thread: super::harness::Thread| {
            [user + thread.user, system + thread.system]
        };
        threads.fold([Duration::ZERO; 2], add)
    };
    sleep(SETTLING).await;
    gaps.try_iter().for_each(drop);
    let (before, began) = (spent(), Instant::now());
    sleep(SPELL).await;
    let (after, elapsed) = (spent(), began.elapsed());
    let [user, system] = [0, 1].map(|part| 100.0 * (after[part] - before[part]).div_duration_f64(elapsed));
    let workers = station.daemon().threads().iter().filter(|thread| thread.name.starts_with("chan")).count();
    Cost { user, system, mebibytes: mebibytes(&station, "VmRSS"), workers, gaps: gaps.try_iter().count() }
}

fn mebibytes(station: &Station, name: &str) -> f64 {
    station.daemon().kib(name) as f64 / 1024.0
}

/// The percentage of a core that libairspy's float converter needs for 10 MS/s.
pub fn libairspy() -> f64 {
    const TRANSFER: usize = 65_536;
    let (wire, mut floats) = (codes(Packing::Unpacked, TRANSFER), vec![Complex32::ZERO; TRANSFER]);
    let mut peer = FloatConverter::load().expect("libairspy0 is installed");
    let mut convert = || {
        FloatConverter::prepare(&wire, &mut floats);
        cpu_time(|| peer.process(&mut floats))
    };
    let [nanoseconds] = race(TRANSFER, [&mut convert]);
    nanoseconds * 1e-9 * 10e6 * 100.0
}

pub fn channels() {
    println!("\nChannels of 12.5 kHz at 48 kS/s; peer: libairspy's float converter alone, at its best");
    println!(
        "  channels   user %  system %   peer %  user/peer  workers  gaps  MiB for each after the first"
    );
    let mut first = None;
    for count in [1u64, 64, 160, 320, 640] {
        let centre = |n| Frequency::from_hz(96_000_000 + n * (640 / count) * 12_500);
        let request = |n| StreamRequest::new().channel(centre(n)).bandwidth(Frequency::from_hz(12_500));
        let Cost { user, system, mebibytes, workers, gaps } =
            cost_of((0..count).map(|n| request(n).device("A1")));
        let (peer, each) =
            (libairspy(), (mebibytes - *first.get_or_insert(mebibytes)) / (count.max(2) - 1) as f64);
        let (ratio, verdict) = (user / peer, if count == 64 && user > peer { "  MISSED 1.00" } else { "" });
        println!(
            "  {count:>8} {user:>8.1} {system:>9.1} {peer:>8.1} {ratio:>10.2} {workers:>6} {gaps:>5} {each:>5.2}{verdict}"
        );
    }
}

pub fn readers() {
    const FURTHER: usize = 16;
    println!("\nFull-rate cf32 readers; user and system time");
    let [one, many] = [1, 1 + FURTHER].map(|count| cost_of(std::iter::repeat_n(StreamRequest::new(), count)));
    println!(
        "  the first: {:.1}% user and {:.1}% system; peer {:.1}% user",
        one.user,
        one.system,
        libairspy()
    );
    let each = (many.user + many.system - one.user - one.system) / FURTHER as f64;
    figure("each further one", each, "%", 0.25);
}

pub fn footprint() {
    println!("\nFootprint");
    let mut station = one_r2();
    let naps = || station.daemon().threads().iter().map(|thread| thread.naps).sum::<usize>();
    thread::sleep(SETTLING);
    let before = naps();
    thread::sleep(SPELL / 2);
    figure("wake-ups while idle for 5 s", naps().saturating_sub(before) as f64, "", 0.0);

    let witness = Witness::of(station.read(StreamRequest::new()));
    for command in ["sim unplug A1", "sim plug A1"] {
        station.ctl(command).ok();
    }
    witness.await_samples(20_000_000);
    let beside_rings = mebibytes(&station, "VmRSS") - mebibytes(&station, "RssShmem");
    figure("resident beside the ring, the whole daemon with one R2", beside_rings, "MiB", 16.0);
    witness.finish();
    let began = Instant::now();
    station.stop(Signal::TERM);
    figure("from SIGTERM to exit, while streaming", began.elapsed().as_secs_f64() * 1e3, "ms", 2000.0);
}
