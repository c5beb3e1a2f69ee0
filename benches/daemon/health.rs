//! What it costs to know what a station hears, and how soon a standby takes over from a failed antenna.

use std::{
    thread,
    time::{Duration, Instant},
};

use airspyd::{Frequency, GapCause, StreamRequest};

use super::{
    figure,
    harness::{
        Station, hz,
        site::{self, MAIN, STANDBY},
    },
    one_r2,
    spectra::cost,
};

const SECOND: Duration = Duration::from_secs(1);
/// The differences are small beside the whole, so spells with and without take turns.
const TURNS: u32 = 3;

fn mean(mut turn: impl FnMut() -> f64) -> f64 {
    (0..TURNS).map(|_| turn()).sum::<f64>() / f64::from(TURNS)
}

pub fn beacons_and_statistics() {
    println!("\nHearing; user and system time, on top of a receiver that runs anyway");
    let station = one_r2();
    station.stage("set keep-running=on");
    let under = |file: &str| {
        station.write_config(file);
        station.stage("reload");
        cost(&station, SECOND, || ())
    };
    figure("one beacon", mean(|| under("[beacon.pilot]\nfrequency = \"100.2M\"") - under("")), "%", 1.0);

    let client = station.client();
    let open = |number: u64| {
        let request = StreamRequest::new().channel(Frequency::from_hz(96_000_000 + number * 25_000));
        client.open(&request.bandwidth(hz("12.5k")).latency(Duration::from_millis(40))).unwrap()
    };
    let _channels = Vec::from_iter((0..320).map(open));
    let ask = || {
        let statistics = client.channel_statistics(MAIN).unwrap();
        assert_eq!(statistics.values().filter(|channel| channel.snr_db.is_some()).count(), 320);
    };
    thread::sleep(SECOND);
    let extra = mean(|| cost(&station, SECOND, ask) - cost(&station, SECOND, || ()));
    figure("the statistics of 320 channels, once a second", extra, "%", 2.0);
    drop(station);

    let slowest = (0..5).map(time_failover).max().unwrap();
    figure("from an antenna's failure to the standby's samples, worst of 5", slowest.as_secs_f64(), "s", 5.0);
}

fn time_failover(turn: u32) -> Duration {
    let station = Station::prepare_site(&site::file("", STANDBY).replace("2.5M", "10M")).started();
    let mut call = station.call();
    station.await_state("spare", "idle");
    // Each turn fails at another point between two readings of the beacon.
    thread::sleep(turn * Duration::from_millis(100));
    let began = Instant::now();
    station.stage("sim antenna main off");
    call.cross(GapCause::Failover).take::<u8>(1);
    began.elapsed()
}
