//! What network clients cost `airspyctl serve` and the daemon together.

use std::{
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use airspyd::StreamRequest;

use super::{
    clients::{Ports, RtlTcp, Server, Spy},
    cost::libairspy,
    figure,
    harness::{Station, hz},
    one_r2,
};

const SETTLING: Duration = Duration::from_secs(2);
const SPELL: Duration = Duration::from_secs(10);
/// As in the page's `spectrum.js`.
const SPECTRUM_INTERVAL: Duration = Duration::from_millis(125);

/// The percentage of a core, in user and system time, while `clients` threads run `client`. It is given
/// its number, and a function that says whether to go on.
fn cost_of(clients: u32, client: impl Fn(&Ports, u32, &dyn Fn() -> bool) + Sync) -> f64 {
    let station = one_r2();
    let server = Server::start(&station, "--rtl-tcp 0 --spyserver 0 --http 0");
    measure(&station, &server, &["usb"], clients, client)
}

fn measure(
    station: &Station,
    server: &Server,
    threads_left_out: &[&str],
    clients: u32,
    client: impl Fn(&Ports, u32, &dyn Fn() -> bool) + Sync,
) -> f64 {
    let spent = || {
        let mut left_out = station.daemon().threads();
        left_out.retain(|thread| threads_left_out.iter().any(|name| thread.name.starts_with(name)));
        let left_out: Duration = left_out.iter().map(|thread| thread.user + thread.system).sum();
        (station.daemon().cpu_time() + server.process.cpu_time()).saturating_sub(left_out)
    };
    let is_running = AtomicBool::new(true);
    thread::scope(|scope| {
        for number in 0..clients {
            let (client, server, is_running) = (&client, &server.ports, &is_running);
            scope.spawn(move || client(server, number, &|| is_running.load(Relaxed)));
        }
        thread::sleep(SETTLING);
        let (before, began) = (spent(), Instant::now());
        thread::sleep(SPELL);
        let cost = 100.0 * (spent() - before).div_duration_f64(began.elapsed());
        is_running.store(false, Relaxed);
        cost
    })
}

/// The percentage of a core that the server and the daemon take, while clients get zeros at 250 kS/s.
/// The other streams are out of band too, so that they cost nothing themselves.
fn cost_of_waiting() -> f64 {
    let station = one_r2();
    let (client, server) = (station.client(), Server::start(&station, "--rtl-tcp 0"));
    let request = StreamRequest::new().channel(hz("400M")).passive(true).wait(true);
    let _streams = Vec::from_iter((0..300).map(|_| client.open(&request).unwrap()));
    measure(&station, &server, &["usb"], 60, |server, _, goes_on| {
        let mut client = RtlTcp::connect(server, 300_000_000, 250_000);
        while goes_on() {
            client.take_bytes(16_384);
        }
    })
}

/// Asks for what the page does, as often.
fn visit(server: &Ports, _: u32, goes_on: &dyn Fn() -> bool) {
    for frame in (0..).take_while(|_| goes_on()) {
        for (path, every) in
            [("receivers/A1/spectrum", 1), ("state", 8), ("doctor", 80), ("beacon-history", 80)]
        {
            if frame % every == 0 {
                server.get(&format!("/api/{path}"));
            }
        }
        thread::sleep(SPECTRUM_INTERVAL);
    }
}

/// The channels' own threads are left out. The page gives them no work, and they vary by more than it costs.
fn cost_of_busy_page() -> f64 {
    let station = one_r2();
    let (client, server) = (station.client(), Server::start(&station, "--http 0"));
    let open = |number: u64| {
        let request = StreamRequest::new()
            .device("A1")
            .channel(airspyd::Frequency::from_hz(96_800_000 + 20_000 * number));
        client.open(&request.bandwidth(hz("12.5k")).latency(Duration::from_millis(40)).name(number)).unwrap()
    };
    let mut streams = Vec::from_iter((0..320).map(open));
    let is_running = AtomicBool::new(true);
    thread::scope(|scope| {
        scope.spawn(|| {
            while is_running.load(Relaxed) {
                for stream in &mut streams {
                    while stream.read_timeout(Duration::ZERO).unwrap().is_some() {}
                }
                thread::sleep(Duration::from_millis(200));
            }
        });
        let [without, with] = [0, 1].map(|pages| measure(&station, &server, &["usb", "chan"], pages, visit));
        is_running.store(false, Relaxed);
        with - without
    })
}

pub fn network_clients() {
    println!(
        "\nairspyctl serve and the daemon, user and system time; peer: libairspy's float converter alone"
    );
    let peer = libairspy();
    for (name, centre) in [("at the receiver's centre", 100_000_000), ("2 MHz off it", 102_000_000)] {
        let cost = cost_of(1, |server, _, goes_on| {
            let mut client = RtlTcp::connect(server, centre, 2_048_000);
            while goes_on() {
                client.take_bytes(65_536);
            }
        });
        figure(&format!("rtl_tcp at 2.048 MS/s, {name} / peer"), cost / peer, "", 0.6);
    }

    figure("an open page / peer", cost_of(1, visit) / peer, "", 0.4);
    figure("what it adds to 320 channels / peer", cost_of_busy_page() / peer, "", 0.4);

    figure("60 rtl_tcp clients out of band, beside 300 streams", cost_of_waiting(), "%", 15.0);

    // The protocol does not report losses, but each one breaks the phase of the tone at 100.2 MHz.
    let breaks = AtomicU64::new(0);
    let narrow = cost_of(32, |server, number, goes_on| {
        let (mut client, offset) = (Spy::connect(server), 1000 + 617 * number);
        client.set(&[(100, 4), (102, 7), (101, 100_200_000 - offset), (1, 1)]);
        let step = airspyd::Complex32::from_polar(1.0, std::f32::consts::TAU * offset as f32 / 78_125.0);
        let (began, mut last) = (Instant::now(), airspyd::Complex32::ZERO);
        while goes_on() {
            for sample in client.next_of(103).samples() {
                let is_broken = (sample - std::mem::replace(&mut last, sample) * step).norm() > 1e-3;
                if (is_broken || sample.norm() < 0.01) && began.elapsed() > SETTLING {
                    breaks.fetch_add(1, Relaxed);
                }
            }
        }
    });
    let name = format!("breaks for 32 SpyServer clients at 78 kS/s, at {narrow:.0}% of a core");
    figure(&name, breaks.into_inner() as f64, "", 0.0);
}
