//! What a station of narrow channels costs, each read by its own `airspyctl rx`.

use std::{
    fs::{self, File},
    process::Stdio,
    thread,
    time::{Duration, Instant},
};

use super::{
    cost::{CpuTime, SETTLING, SPELL, libairspy, libairspy_in_real_time, mebibytes},
    harness::{Process, WAIT_LIMIT},
    one_r2,
};

struct Row {
    channels: u64,
    latency_ms: u64,
    lasts: Duration,
    target: Target,
}

/// The limits are multiples of the peer's time.
enum Target {
    None,
    DaemonUser(f64),
    Everything(f64),
    NoGap,
}

const ROWS: [Row; 6] = [
    Row { channels: 1, latency_ms: 0, lasts: SPELL, target: Target::DaemonUser(0.5) },
    Row { channels: 1, latency_ms: 40, lasts: SPELL, target: Target::None },
    Row { channels: 64, latency_ms: 0, lasts: SPELL, target: Target::DaemonUser(0.8) },
    Row { channels: 64, latency_ms: 40, lasts: SPELL, target: Target::Everything(1.75) },
    Row { channels: 320, latency_ms: 40, lasts: Duration::from_secs(60), target: Target::NoGap },
    Row { channels: 640, latency_ms: 40, lasts: SPELL, target: Target::None },
];

struct Measured {
    daemon: CpuTime,
    readers: CpuTime,
    mebibytes: f64,
    /// Gaps and pauses.
    losses: usize,
}

fn measure(&Row { channels, latency_ms, lasts, .. }: &Row) -> Measured {
    let station = one_r2();
    let remarks = File::options().create(true).append(true).open(station.path("remarks")).unwrap();
    let start = |number: u64| {
        let centre = 96_000_000 + number * (640 / channels) * 12_500;
        let mut rx =
            station.ctl(&format!("rx A1 --channel {centre} --bandwidth 12.5k --latency {latency_ms}ms -o -"));
        Process::spawn(rx.stdout(Stdio::null()).stderr(remarks.try_clone().unwrap()))
    };
    let (client, mut readers) = (station.client(), Vec::new());
    for numbers in Vec::from_iter(0..channels).chunks(32) {
        readers.extend(numbers.iter().copied().map(start));
        let began = Instant::now();
        while client.streams().unwrap().len() < readers.len() {
            assert!(began.elapsed() < WAIT_LIMIT, "{}", fs::read_to_string(station.path("remarks")).unwrap());
            thread::sleep(Duration::from_millis(100));
        }
    }
    let losses = || {
        let remarks = fs::read_to_string(station.path("remarks")).unwrap();
        remarks.lines().filter(|line| line.starts_with("gap")).count()
    };
    thread::sleep(SETTLING);
    let earlier_losses = losses();
    let [daemon, readers_time] = CpuTime::during(lasts, [&[station.daemon()], &Vec::from_iter(&readers)]);
    let paused = client
        .devices()
        .unwrap()
        .iter()
        .map(|one| client.statistics(one.serial).unwrap().paused_channels)
        .sum::<u64>();
    let losses = losses() - earlier_losses + paused as usize;
    Measured { daemon, readers: readers_time, mebibytes: mebibytes(&station, "VmRSS"), losses }
}

pub fn channels() {
    println!(
        "\nChannels of 12.5 kHz at 48 kS/s, in percent of a core; peer: libairspy's float converter alone"
    );
    println!(
        "  channels latency   daemon: user system   readers: user system    peer  user/peer  all/peer    MiB  gaps"
    );
    for row in ROWS {
        let before = libairspy();
        let Measured { daemon, readers, mebibytes, losses } = measure(&row);
        let peer = before.min(libairspy());
        let (user, all) = (daemon.user / peer, (daemon.total() + readers.total()) / peer);
        let verdict = |is_met| if is_met { "within" } else { "MISSED" };
        let verdict = match row.target {
            Target::None => String::new(),
            Target::DaemonUser(most) => format!("user/peer {} {most}", verdict(user <= most)),
            Target::Everything(most) => format!("all/peer {} {most}", verdict(all <= most)),
            Target::NoGap => format!("gaps in {:?} {} 0", row.lasts, verdict(losses == 0)),
        };
        println!(
            "  {:>8} {:>4} ms {:>14.1} {:>6.1} {:>15.1} {:>6.1} {peer:>7.1} {user:>10.2} {all:>9.2} {mebibytes:>6.0} {losses:>5}  {verdict}",
            row.channels, row.latency_ms, daemon.user, daemon.system, readers.user, readers.system
        );
    }
    println!(
        "  That is the peer at its best. At a receiver's pace it takes {:.1}.",
        libairspy_in_real_time()
    );
}
