//! What `GetSpectrum` costs the daemon.

use std::{
    thread,
    time::{Duration, Instant},
};

use airspyd::Serial;

use super::{
    figure,
    harness::{Run, Station},
    one_r2,
};

const SPELL: Duration = Duration::from_secs(10);
const INTERVAL: Duration = Duration::from_millis(50);

/// The percentage of a core, user and system, that the daemon takes while `each_interval` is called.
pub fn cost(station: &Station, interval: Duration, each_interval: impl Fn()) -> f64 {
    // The whole process, because a spectrum's thread ends with its call.
    let spent = || {
        let threads = station.daemon().threads().into_iter();
        let simulator: Duration = threads
            .filter(|thread| thread.name.starts_with("usb"))
            .map(|thread| thread.user + thread.system)
            .sum();
        station.daemon().cpu_time().saturating_sub(simulator)
    };
    let keep_pace = |spell: Duration| {
        let began = Instant::now();
        for tick in 1..=spell.div_duration_f64(interval) as u32 {
            each_interval();
            thread::sleep((interval * tick).saturating_sub(began.elapsed()));
        }
    };
    keep_pace(SPELL / 5);
    let before = spent();
    keep_pace(SPELL);
    100.0 * (spent() - before).div_duration_f64(SPELL)
}

pub fn twenty_a_second() {
    println!("\nTwenty spectra a second; user and system time, on top of a receiver that runs anyway");
    let station = one_r2();
    let client = station.client();
    station.ctl("set keep-running=on").ok();
    let running = cost(&station, INTERVAL, || ());
    println!("  the running receiver: {running:.1}%");
    for (bins, average_ms) in [(1024, 20), (4096, 20)] {
        let ask =
            || drop(client.spectrum(Serial::new(0xA1), bins, Duration::from_millis(average_ms)).unwrap());
        figure(
            &format!("{bins} bins, averaged for {average_ms} ms"),
            cost(&station, INTERVAL, ask) - running,
            "%",
            2.0,
        );
    }
}
