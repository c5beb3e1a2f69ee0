//! How long things take.

use std::time::{Duration, Instant};

use airspyd::{BootTime, Frequency, GapCause, StreamRequest, client::Event};

use super::{
    figure,
    harness::{ForeignRig, Reading, Rig, Run, Station},
    one_r2,
};

fn milliseconds(mut times: Vec<Duration>, percentile: usize) -> f64 {
    times.sort();
    times[(times.len() - 1) * percentile / 100].as_secs_f64() * 1e3
}

/// A block's time stamp is when its transfer would have completed at the earliest, so this also
/// counts whatever makes the simulator late.
pub fn wake_up() {
    println!("\nFrom a transfer's completion until a full-rate reader has its copy, for 4000 blocks");
    let station = one_r2();
    let mut stream = station.read(StreamRequest::new()).stream;
    let delay = || match stream.read().unwrap() {
        Event::Samples(block) => Some(
            BootTime::now()
                .since(block.time() + block.sample_rate().duration_of(block.sample_count() as u64)),
        ),
        _ => None,
    };
    let delays = Vec::from_iter(std::iter::repeat_with(delay).flatten().skip(200).take(4000));
    figure("median", milliseconds(delays.clone(), 50), "ms", 2.0);
    figure("99th percentile", milliseconds(delays, 99), "ms", 2.0);
}

pub fn open_stream() {
    println!("\nFrom OpenStream to a channel's first sample on a streaming receiver, 200 times");
    let station = one_r2();
    station.ctl("set keep-running=on").ok();
    let client = station.client();
    let time = |n: u64| {
        let request = StreamRequest::new().channel(Frequency::from_hz(98_000_000 + n * 12_500));
        let began = Instant::now();
        let mut reading = Reading::new(client.open(&request.bandwidth(Frequency::from_hz(12_500))).unwrap());
        reading.take::<u64>(1);
        began.elapsed()
    };
    let times = Vec::from_iter((0..200).map(time));
    figure("median", milliseconds(times.clone(), 50), "ms", 20.0);
    figure("99th percentile", milliseconds(times, 99), "ms", 20.0);
}

pub fn replug() {
    println!("\nFrom telling a rig to plug in an R2 to a waiting reader's first sample, worst of 20");
    let rig = Rig::start(&[]);
    let times = time_replugs(Station::on_rig(rig.env()), || rig.plug(0, "r2,serial=A1"), || rig.unplug(0));
    figure("usb-rig", milliseconds(times, 100), "ms", 100.0);
    if let Some(rig) = ForeignRig::start() {
        let plug = || rig.tell("plug 0 r2 --serial A1 --log /dev/null");
        let times = time_replugs(Station::on_rig(rig.env()), plug, || rig.tell("unplug 0"));
        figure("the independent rig", milliseconds(times, 100), "ms", 100.0);
    }
}

fn time_replugs(station: Station, plug: impl Fn(), unplug: impl Fn()) -> Vec<Duration> {
    plug();
    station.await_state("A1", "idle");
    let mut reading = station.read(StreamRequest::new());
    reading.take::<u64>(1);
    let time = |_| {
        unplug();
        reading.pause(GapCause::Unplug);
        station.await_state("A1", "absent");
        let began = Instant::now();
        plug();
        reading.cross(GapCause::Unplug);
        began.elapsed()
    };
    let times = (0..20).map(time).collect();
    unplug();
    station.await_state("A1", "absent");
    times
}
