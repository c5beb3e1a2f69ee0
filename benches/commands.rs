//! `airspyctl listen` and a sweep, as whole processes on a simulated R2 at 10 MS/s.

#[path = "../tests/support/mod.rs"]
mod harness;

use std::{fs, time::Instant};

use harness::{Run, Station};

/// The user and system time, in seconds, of the children that have been waited for.
fn children_cpu_seconds() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").unwrap();
    let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
    // They are in ticks, of which Linux always shows a hundred to the second.
    fields.skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}

fn figure(name: &str, value: f64, unit: &str, limit: f64) {
    let verdict = if value > limit { "  MISSED" } else { "" };
    println!("  {name:<58} {value:>8.2} {unit:<4} at most {limit}{verdict}");
}

fn main() {
    const SECONDS: f64 = 10.0;
    let station = Station::simulating(&["r2,serial=A1,tone=100.2M"]);

    println!("\nairspyctl listen, to 48 kS/s; user and system time, in percent of a core");
    for (mode, limit) in [("nfm", 2.0), ("am", 2.0), ("usb", 2.0), ("cw", 2.0), ("wfm", 5.0)] {
        let before = children_cpu_seconds();
        // The channel holds noise, which gives the FM detector's arctangent its hardest input.
        station.ctl(&format!("listen 101M --mode {mode} --duration {SECONDS} -o /dev/null")).ok();
        figure(mode, 100.0 * (children_cpu_seconds() - before) / SECONDS, "%", limit);
    }

    println!("\nairspyctl spectrum, averaging 20 ms at each tuning");
    // A new daemon, so that the pool has no hold left from the channels.
    drop(station);
    let station = Station::simulating(&["r2,serial=A1,tone=100.2M"]);
    let began = Instant::now();
    let tunings = station.ctl("spectrum --from 24M --to 1750M --average 20ms").ok().lines().count();
    figure(&format!("from 24 to 1750 MHz, in {tunings} tunings"), began.elapsed().as_secs_f64(), "s", 15.0);
}
