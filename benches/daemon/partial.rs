//! What a partial window costs the daemon, beside a whole one.

use std::thread;

use airspyd::StreamRequest;

use super::{
    cost::{CpuTime, SETTLING, SPELL},
    figure,
    harness::{BackgroundReader, hz, rate},
    one_r2,
};

/// The daemon's time for one window, from a receiver on 100 MHz.
fn cost(receiver_rate: &str, centre: &str, window_rate: &str) -> f64 {
    let station = one_r2();
    station.stage(&format!("set frequency=100M sample-rate={receiver_rate}"));
    let request = StreamRequest::new().device("A1").channel(hz(centre)).rate(rate(window_rate)).partial(true);
    let reader = BackgroundReader::start(station.read(request));
    thread::sleep(SETTLING);
    let [time] = CpuTime::during(SPELL, [&[station.daemon()]]);
    assert_eq!(reader.finish().gaps, []);
    time.total()
}

pub fn windows() {
    println!("\nPartial windows; the daemon's user and system time");
    let [whole, partial] = ["103M", "104.2M"].map(|centre| cost("10M", centre, "2.5M"));
    println!("  2.5 MS/s from a receiver at 10: {whole:.1}% whole, and {partial:.1}% partial");
    figure("partial over whole", partial / whole, "", 1.3);
    figure("10 MS/s from a receiver at 2.5", cost("2.5M", "103.9M", "10M"), "%", 10.0);
}
