//! What a station of channels costs, each read by its own `airspyctl rx`.

use std::{
    fs::{self, File},
    io,
    process::Stdio,
    thread,
    time::{Duration, Instant},
};

use super::{
    cost::{CpuTime, SETTLING, SPELL, libairspy, libairspy_in_real_time, mebibytes},
    harness::{Process, Station, WAIT_LIMIT},
};

/// With vectors of 128 bits, a row may take so many times what it takes with AVX2.
const MOST_FOR_128_BITS: f64 = 2.2;

/// Where the readers write. Their time counts unless that is nowhere.
#[derive(Clone, Copy, PartialEq)]
enum Output {
    Pipe,
    File,
    Nowhere,
}

struct Row {
    channels: u64,
    options: &'static str,
    output: Output,
    /// A multiple of the peer's time.
    target: Option<f64>,
}

const fn row(channels: u64, options: &'static str, output: Output, target: f64) -> Row {
    Row { channels, options, output, target: Some(target) }
}

const ROWS: [Row; 10] = [
    Row { channels: 1, options: "--bandwidth 12.5k", output: Output::Pipe, target: None },
    row(64, "--bandwidth 12.5k", Output::Pipe, 1.3),
    row(64, "--bandwidth 12.5k", Output::File, 1.0),
    row(64, "--latency 40ms", Output::Nowhere, 0.85),
    row(13, "--rate 96k --latency 20ms", Output::Nowhere, 0.5),
    row(16, "--rate 240k --latency 40ms", Output::Nowhere, 1.0),
    row(16, "--rate 250k --latency 40ms", Output::Nowhere, 1.0),
    row(4, "--rate 2M --latency 40ms", Output::Nowhere, 0.9),
    row(4, "--rate 2.048M --latency 40ms", Output::Nowhere, 0.9),
    row(1000, "--bandwidth 12.5k --latency 40ms", Output::Nowhere, 3.0),
];

struct Measured {
    daemon: CpuTime,
    readers: CpuTime,
    mebibytes: f64,
    /// Gaps and pauses.
    losses: usize,
}

fn measure(&Row { channels, options, output, .. }: &Row, has_avx2: bool) -> Measured {
    let mut station = Station::prepare(&["r2,serial=A1,tone=100.2M"]);
    station.launch.envs((!has_avx2).then_some(("AIRSPYD_NO_AVX2", "1")));
    station.start();
    let remarks = File::options().create(true).append(true).open(station.path("remarks")).unwrap();
    let start = |number: u64| {
        let centre = 96_500_000 + 7_000_000 * (2 * number + 1) / (2 * channels);
        let path = if output == Output::File { format!("{number}.cf32") } else { "-".to_owned() };
        let mut rx = station.ctl(&format!("rx A1 --channel {centre} {options} -o {path}"));
        rx.stdout(if output == Output::Pipe { Stdio::piped() } else { Stdio::null() });
        let mut rx = Process::spawn(rx.stderr(remarks.try_clone().unwrap()));
        if let Some(mut pipe) = rx.0.stdout.take() {
            thread::spawn(move || io::copy(&mut pipe, &mut io::sink()));
        }
        rx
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
    let [daemon, readers_time] = CpuTime::during(SPELL, [&[station.daemon()], &Vec::from_iter(&readers)]);
    let paused = client.streams().unwrap().iter().filter(|stream| stream.paused.is_some()).count();
    let losses = losses() - earlier_losses + paused;
    Measured { daemon, readers: readers_time, mebibytes: mebibytes(&station, "VmRSS"), losses }
}

/// Prints a row, and returns its multiple of the peer's time.
fn report(row: &Row, has_avx2: bool, target: Option<f64>) -> f64 {
    let before = libairspy();
    let Measured { daemon, readers, mebibytes, losses } = measure(row, has_avx2);
    let peer = before.min(libairspy());
    let (counted, what) = match row.output {
        Output::Pipe => (daemon.total() + readers.total(), "pipes"),
        Output::File => (daemon.total() + readers.total(), "files"),
        Output::Nowhere => (daemon.total(), "daemon"),
    };
    let verdict = |most| {
        format!("{} {most:.2}", if counted / peer <= most && losses == 0 { "within" } else { "MISSED" })
    };
    println!(
        "  {:>4} {:<33} {what:<6} {:>4} {:>6.1} {:>6.1} {:>7.1} {peer:>5.1} {:>6.2} {mebibytes:>4.0} {losses:>4}  {}",
        row.channels,
        row.options,
        if has_avx2 { 256 } else { 128 },
        daemon.user,
        daemon.system,
        readers.total(),
        counted / peer,
        target.map(verdict).unwrap_or_default()
    );
    counted / peer
}

/// On a PC each row is measured twice: with AVX2, and with the vectors of a small board.
pub fn channels() {
    println!("\nChannels, in percent of a core; peer: libairspy's float converter alone");
    println!(
        "  {:<38} {:<6} bits   user system readers  peer  ratio  MiB gaps",
        "rx, and its options", "counts"
    );
    for row in &ROWS {
        let ratio = report(row, true, row.target);
        if cfg!(target_arch = "x86_64") {
            report(row, false, Some(MOST_FOR_128_BITS * ratio));
        }
    }
    println!(
        "  That is the peer at its best. At a receiver's pace it takes {:.1}.",
        libairspy_in_real_time()
    );
}
