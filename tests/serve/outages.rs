//! Network clients while they get no samples.

use std::time::{Duration, Instant};

use airspyd::Complex32;
use serde_json::Value as Json;

use crate::{
    attic,
    clients::{RtlTcp, Server, Spy},
    support::{Process, Run, Station, eventually},
};

/// The methods that anybody calls on the daemon during `work`.
fn calls_during(station: &Station, work: impl FnOnce()) -> Vec<Json> {
    let (_monitor, mut messages) = Process::talking(&mut station.busctl("--json=short monitor"));
    let mark =
        |method| station.busctl(&format!("call org.freedesktop.DBus / org.freedesktop.DBus {method}")).ok();
    eventually("the monitor is listening", || {
        mark("GetId");
        messages.so_far().iter().any(|line| line.contains("GetId"))
    });
    work();
    mark("ListNames");
    messages.expect("ListNames");
    let all = messages.seen.iter().map(|line| serde_json::from_str::<Json>(line).unwrap());
    let calls = all.filter(|it| it["type"] == "method_call" && it["destination"] != "org.freedesktop.DBus");
    calls.map(|call| call["member"].clone()).collect()
}

#[test]
fn a_client_that_waits_makes_no_calls() {
    let station = attic();
    let server = Server::start(&station, "--rtl-tcp 0 --spyserver 0");
    let (mut client, mut spy) = (RtlTcp::connect(&server, 100_000_000, 250_000), Spy::connect(&server));
    spy.set(&[(100, 4), (102, 5), (101, 100_000_000), (1, 1)]);
    eventually("both wait", || {
        station.client().streams().unwrap().iter().filter(|stream| stream.paused.is_some()).count() == 2
    });
    client.take(250_000);
    let calls = calls_during(&station, || {
        assert!(client.take(500_000).iter().all(|&sample| sample == Complex32::ZERO));
    });
    assert_eq!(calls, [] as [Json; 0]);
}

#[test]
fn a_client_that_comes_and_tunes_never_fetches_every_stream() {
    let station = attic();
    let server = Server::start(&station, "--rtl-tcp 0 --spyserver 0");
    let calls = calls_during(&station, || {
        let (mut client, mut spy) = (RtlTcp::connect(&server, 433_310_000, 250_000), Spy::connect(&server));
        spy.set(&[(100, 4), (102, 5), (101, 433_500_000), (101, 433_310_000), (1, 1)]).next_of(103);
        client.take(25_000);
    });
    assert!(calls.contains(&"OpenTuner".into()) && !calls.contains(&"GetManagedObjects".into()), "{calls:?}");
}

#[test]
fn the_count_of_samples_keeps_time_through_a_frozen_daemon() {
    const RATE: u32 = 250_000;
    let station = attic();
    let server = Server::start(&station, "--rtl-tcp 0");
    let mut client = RtlTcp::connect(&server, 433_310_000, RATE);
    eventually("the client is tuned", || {
        client.take(2500);
        station.client().streams().unwrap().iter().any(|stream| stream.frequency.hz() == 433_310_000)
    });
    // The count lags whenever this thread is held up, so only its greatest lead over the clock tells.
    let (began, mut count) = (Instant::now(), 0.0);
    let mut lead_until = |seconds| {
        let mut greatest = f64::MIN;
        while began.elapsed().as_secs() < seconds {
            count += client.take(2500).len() as f64;
            greatest = greatest.max(count / f64::from(RATE) - began.elapsed().as_secs_f64());
        }
        greatest
    };
    let before = lead_until(2);
    std::thread::scope(|scope| {
        let daemon = station.daemon();
        scope.spawn(move || daemon.stop_for(Duration::from_millis(2500)));
        lead_until(5);
    });
    let after = lead_until(7);
    assert!((after - before).abs() < 0.1, "the count has gained {} s", after - before);
}
