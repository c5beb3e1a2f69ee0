//! `airspyctl serve` from outside, on loopback.
#![cfg(feature = "service")]

#[path = "../support/mod.rs"]
mod support;

mod clients;
mod faults;
mod outages;
mod page;
mod replays;
mod rtl_tcp;
mod spyserver;
mod web;

use std::net::TcpListener;

use clients::Server;
// The name under which the benchmarks, which share `clients`, know it.
use support as harness;
use support::{Run, Station};

/// An R2 at 2.5 MS/s on 433.4 MHz, with tones of -26 dBFS at 433.3 and of -76 dBFS at 433.9 MHz.
fn attic() -> Station {
    let file = "[device.attic]\nserial = \"A1\"\nfrequency = \"433.4M\"\nsample-rate = \"2.5M\"";
    Station::prepare(&["r2,serial=A1,tone=433.3M,tone=433.9M@-70"]).configured(file).started()
}

#[test]
fn what_cannot_be_served_is_a_clear_error_at_the_start() {
    let (station, taken) = (attic(), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = taken.local_addr().unwrap().port();
    std::fs::write(station.path("empty"), "\n").unwrap();
    for (arguments, code, part) in [
        ("", 2, "--rtl-tcp"),
        ("--http 70000", 2, "192.0.2.1:1234"),
        ("--spyserver ::1:5555", 2, "[::1]:1234"),
        ("--rtl-tcp =1234", 2, "serial or an alias"),
        ("--rtl-tcp cellar=0", 1, "no receiver \"cellar\""),
        (&format!("--http 0 --rtl-tcp {port}"), 1, "choose another port"),
        ("--http 0 --token-file missing", 1, "cannot read the token"),
        ("--http 0 --token-file empty", 1, "must hold a token"),
    ] {
        station.ctl(&format!("serve {arguments}")).fails(code, &[part]);
    }
}

#[test]
fn without_a_client_it_reads_no_samples() {
    let station = attic();
    let server = Server::start(&station, "--rtl-tcp 0 --spyserver 0 --http 0");
    assert_eq!(server.get("/metrics").status, 200);
    assert_eq!(
        (station.status("attic")["epoch"].as_u64(), station.client().streams().unwrap().len()),
        (Some(0), 0)
    );
}
