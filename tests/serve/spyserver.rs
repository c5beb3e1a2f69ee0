//! SpyServer's protocol.

use std::io::{Read, Write};

use crate::{
    attic,
    clients::{Server, Spy},
    support::{Run, Tone, eventually},
};

pub const CLIENT_SYNC: u32 = 1;
pub const FFT: u32 = 301;
pub const MODE: u32 = 0;
pub const STREAMING: u32 = 1;
pub const GAIN: u32 = 2;
pub const IQ_FORMAT: u32 = 100;
pub const IQ_CENTRE: u32 = 101;
pub const IQ_STAGE: u32 = 102;
pub const DIGITAL_GAIN: u32 = 103;

/// Waits for a tone in messages of this kind, at stage 3.
#[track_caller]
fn hears(client: &mut Spy, kind: u32, offset: f64, dbfs: f64) {
    eventually("it hears the tone", || {
        let samples = Vec::from_iter((0..4).flat_map(|_| client.next_of(kind).samples()));
        (Tone::at(&samples, 312_500.0, offset).dbfs - dbfs).abs() < 0.5
    });
}

#[test]
fn a_tone_has_its_frequency_and_level_in_every_format_even_a_weak_one_in_8_bits() {
    let station = attic();
    let server = Server::start(&station, "--spyserver 0");
    let (mut strong, mut weak) = (Spy::connect(&server), Spy::connect(&server));
    assert_eq!(
        strong.device_info,
        [1, 0xA1, 2_500_000, 2_000_000, 8, 0, 0, 26_410_000, 1_750_000_000, 12, 0, 0]
    );
    let sync = strong.next().words();
    assert_eq!(sync[..3], [0, 12, 433_400_000]);

    strong.set(&[(IQ_STAGE, 3), (IQ_CENTRE, 433_250_000), (STREAMING, 1)]);
    assert_eq!([(); 3].map(|()| strong.next_of(101).sequence), [0, 1, 2]);
    // So much digital gain would clip.
    for (format, kind, digital_gain) in
        [(4, 103, 9), (1, 100, 9), (3, 102, 0), (2, 101, 60), (2, 101, u32::MAX)]
    {
        hears(strong.set(&[(IQ_FORMAT, format), (DIGITAL_GAIN, digital_gain)]), kind, 50e3, -26.0);
    }
    weak.set(&[(IQ_FORMAT, 1), (IQ_STAGE, 3), (IQ_CENTRE, 433_920_000), (DIGITAL_GAIN, 9), (STREAMING, 1)]);
    hears(&mut weak, 100, -20e3, -76.0);

    station.ctl("sim unplug").ok();
    eventually("zeros come", || strong.next_of(101).body.iter().all(|&byte| byte == 0));
    station.ctl("sim plug").ok();
    hears(&mut strong, 101, 50e3, -26.0);
    strong.set(&[(STREAMING, 0)]).command(3, &[]);
    strong.next_of(2);
    eventually("its stream is closed", || station.client().streams().unwrap().len() == 1);
}

#[test]
fn the_spectrum_has_the_tone_in_its_bin_at_its_level() {
    let station = attic();
    let server = Server::start(&station, "--spyserver attic=0");
    let mut client = Spy::connect(&server);
    client.set(&[(MODE, 5), (IQ_STAGE, 6), (203, 10), (204, 100), (STREAMING, 1)]);
    // The span is 2 MHz at stage 0.
    for (centre, stage, bins, bin) in [(433_400_000, 0, 1000, 450), (433_250_000, 3, 500, 350)] {
        client.set(&[(201, centre), (202, stage), (205, bins)]);
        eventually("the tone is there", || {
            let levels = client.next_of(FFT).body;
            let peak = levels.iter().max().unwrap();
            // 255 × (-26 + 10 + 100) / 100
            levels.len() == bins as usize && levels[bin] == *peak && peak.abs_diff(214) <= 1
        });
    }
    client.next_of(101);
}

#[test]
fn with_control_radio_the_first_client_tunes_and_the_second_is_told_that_it_cannot() {
    let station = attic();
    let server = Server::start(&station, "--spyserver 0 --control-radio");
    let mut first = Spy::connect(&server);
    assert_eq!((first.device_info[2], first.device_info[6], first.next().words()[0]), (10_000_000, 21, 1));
    first.set(&[(IQ_STAGE, 5), (IQ_CENTRE, 868_000_000), (GAIN, 4), (STREAMING, 1)]);
    let is_set = |settings: &serde_json::Value| {
        settings["frequency"] == 868_000_000 && settings["linearity-gain"] == 4
    };
    station.await_device("attic", |device| is_set(&device["settings"]));
    let mut second = Spy::connect(&server);
    let sync = second.next_of(CLIENT_SYNC).words();
    second.set(&[(IQ_STAGE, 3), (IQ_CENTRE, 100_000_000), (GAIN, 9), (STREAMING, 1)]).next_of(101);
    assert_eq!([sync[0], sync[1], sync[2], sync[5], sync[6]], [0, 4, 868_000_000, 866_875_000, 869_125_000]);
    assert!(is_set(&station.status("attic")["settings"]));
}

#[test]
fn garbage_costs_only_its_sender_the_connection() {
    let station = attic();
    let before = station.status("attic")["settings"].take();
    let mut server = Server::start(&station, "--spyserver 0");
    let mut browser = server.connect("SpyServer");
    browser.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    assert!(browser.read(&mut [0]).map_or(true, |count| count == 0));
    server.log.expect("is it on the right port?");

    let (mut client, mut random) = (Spy::connect(&server), fastrand::Rng::with_seed(18));
    let mut commands = Spy { socket: client.socket.try_clone().unwrap(), device_info: Vec::new() };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..150 {
                let number =
                    random.choice([0, 1, 2, 100, 101, 102, 103, 200, 201, 202, 203, 204, 205, 999]).unwrap();
                commands.set(&[(number, random.u32(..) >> random.u32(..32))]);
            }
            commands.set(&[
                (MODE, 1),
                (IQ_FORMAT, 4),
                (IQ_STAGE, 3),
                (IQ_CENTRE, 433_250_000),
                (STREAMING, 1),
            ]);
            commands.command(3, &[]);
        });
        client.next_of(2);
    });
    hears(&mut client, 103, 50e3, -26.0);
    assert_eq!(station.status("attic")["settings"], before);
}
