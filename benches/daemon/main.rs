//! The whole daemon, from outside: CPU time beside libairspy's converter, memory and latencies.
//!
//! The receiver is a simulated R2 at 10 MS/s. The thread that simulates it is left out of the CPU times.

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

mod cost;
mod latency;
mod placement;
mod serve;
mod spectra;

fn main() {
    cost::channels();
    cost::readers();
    cost::footprint();
    spectra::twenty_a_second();
    latency::wake_up();
    latency::open_stream();
    latency::replug();
    placement::station_of_eight();
    serve::network_clients();
}

fn one_r2() -> harness::Station {
    harness::Station::simulating(&["r2,serial=A1,tone=100.2M"])
}

/// Prints a figure that should stay within a limit.
fn figure(name: &str, value: f64, unit: &str, limit: f64) {
    let verdict = if value > limit { "  MISSED" } else { "" };
    println!("  {name:<58} {value:>8.2} {unit:<4} at most {limit}{verdict}");
}
