//! What placing channels and failing them over costs the control loop, on a large station.

use std::{
    fs,
    time::{Duration, Instant},
};

use airspyd::{BootTime, Frequency, GapCause, SampleRate, StreamRequest, client::Event};

use super::{
    figure,
    harness::{Reading, Run, Station},
};

const SHORTWAVE_RECEIVERS: u64 = 6;
const CHANNELS: u64 = 1000;
/// Those on the receiver that fails.
const FAILING: u64 = CHANNELS / 8;
const ROUNDS: u32 = 200;

/// An R2, its spare, and six HF+ that hold most of the channels, so that two cores keep up.
fn station() -> Station {
    let mut specs = vec!["r2,serial=A1".to_owned(), "r2,serial=A2".to_owned()];
    let mut file = "[device.main]\nserial = A1\nfrequency = 855M\n[device.spare]\nserial = A2\n".to_owned();
    for n in 1..=SHORTWAVE_RECEIVERS {
        specs.push(format!("hf,serial=B{n}"));
        file += &format!("[device.hf{n}]\nserial = B{n}\nfrequency = {n}M\nsample-rate = 192k\n");
    }
    Station::prepare(&Vec::from_iter(specs.iter().map(String::as_str))).configured(&file).started()
}

fn request(n: u64) -> StreamRequest {
    let hz = Frequency::from_hz;
    if n < FAILING {
        return StreamRequest::new().channel(hz(852_000_000 + n * 25_000)).bandwidth(hz(12_500));
    }
    let centre = (1 + n % SHORTWAVE_RECEIVERS) * 1_000_000 + n * 50;
    let request = StreamRequest::new().channel(hz(centre)).rate(SampleRate::new(8000).unwrap());
    request.latency(Duration::from_millis(250))
}

/// Milliseconds of user and system time that the control loop spends during `work`.
fn control_loop_ms(station: &Station, work: impl FnOnce()) -> f64 {
    let id = station.daemon().id();
    let spent = || -> f64 {
        let figures = fs::read_to_string(format!("/proc/{id}/task/{id}/schedstat")).unwrap();
        figures.split(' ').next().unwrap().parse().unwrap()
    };
    let before = spent();
    work();
    (spent() - before) / 1e6
}

/// How long after now a reader has its first block from another receiver.
fn time_failover(station: &Station, reading: &mut Reading) -> Duration {
    let now = BootTime::now();
    while !matches!(reading.stream.read().unwrap(), Event::Samples(block) if block.time() > now) {}
    let mut unplug = station.ctl("sim unplug main");
    std::thread::scope(|scope| {
        scope.spawn(move || unplug.ok());
        let mut last_block = Instant::now();
        loop {
            match reading.stream.read().unwrap() {
                Event::Samples(_) => last_block = Instant::now(),
                Event::Gap(gap) if gap.cause == GapCause::Failover => return last_block.elapsed(),
                _ => {}
            }
        }
    })
}

pub fn station_of_eight() {
    println!("\nThe control loop's CPU time with 8 receivers and {CHANNELS} channels, D-Bus included");
    let station = station();
    let client = station.client();
    let mut streams = Vec::from_iter((0..CHANNELS).map(|n| client.open(&request(n)).unwrap()));
    let each = |work: &dyn Fn(u64)| {
        control_loop_ms(&station, || (0..ROUNDS.into()).for_each(work)) / f64::from(ROUNDS)
    };
    let tune = |n| streams[0].tuner().tune(Frequency::from_hz(851_000_000 + n * 12_500)).unwrap();
    figure("placing a channel anew, by Tune", each(&tune), "ms", 1.0);
    let open = |n| drop(client.open(&request(n % FAILING)).unwrap());
    println!("  {:<58} {:>8.2} ms", "opening one, with its ring and filters, and closing it", each(&open));

    let (mut reading, mut outage) = (Reading::new(streams.swap_remove(FAILING as usize - 1)), Duration::ZERO);
    let spent = control_loop_ms(&station, || outage = time_failover(&station, &mut reading));
    figure(&format!("failing {FAILING} channels of an R2 over"), spent, "ms", 50.0);
    figure(
        "from the last of them stopping to its flowing on the spare",
        outage.as_secs_f64() * 1e3,
        "ms",
        100.0,
    );
}
