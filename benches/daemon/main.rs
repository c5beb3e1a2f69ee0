//! The whole daemon, from outside: CPU time beside libairspy's converter, memory and latencies.
//!
//! The receiver is a simulated R2 at 10 MS/s. The thread that simulates it is left out of the CPU times.
//! Arguments name the parts to run; without any, all run.

#[path = "../support/airspy_libraries.rs"]
#[allow(dead_code)]
mod airspy_libraries;
#[path = "../../tests/serve/clients.rs"]
#[allow(dead_code)]
mod clients;
#[path = "../../tests/support/mod.rs"]
mod harness;
#[path = "../support/mod.rs"]
#[allow(dead_code)]
mod support;

mod convert;
mod cost;
mod health;
mod latency;
mod partial;
mod placement;
mod serve;
mod spectra;
mod station;

const PARTS: [(&str, fn()); 12] = [
    ("channels", station::channels),
    ("convert", convert::whole_command),
    ("readers", cost::readers),
    ("partial", partial::windows),
    ("footprint", cost::footprint),
    ("spectra", spectra::twenty_a_second),
    ("health", health::beacons_and_statistics),
    ("wake-up", latency::wake_up),
    ("open", latency::open_stream),
    ("replug", latency::replug),
    ("placement", placement::station_of_eight),
    ("serve", serve::network_clients),
];

fn main() {
    let named = Vec::from_iter(std::env::args().skip(1).filter(|argument| !argument.starts_with('-')));
    for name in &named {
        assert!(
            PARTS.iter().any(|(part, _)| part == name),
            "the parts are {:?}",
            PARTS.map(|(part, _)| part)
        );
    }
    for (_, run) in PARTS.iter().filter(|(part, _)| named.is_empty() || named.iter().any(|name| name == part))
    {
        run();
    }
}

fn one_r2() -> harness::Station {
    harness::Station::simulating(&["r2,serial=A1,tone=100.2M"])
}

/// Prints a figure that should stay within a limit.
fn figure(name: &str, value: f64, unit: &str, limit: f64) {
    let verdict = if value > limit { "  MISSED" } else { "" };
    println!("  {name:<58} {value:>8.2} {unit:<4} at most {limit}{verdict}");
}
