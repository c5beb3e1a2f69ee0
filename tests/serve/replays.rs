//! The commands that real clients send with their default settings, written from their sources.

use airspyd::{Complex32, StreamRequest};

use crate::{
    attic,
    clients::{Message, RtlTcp, Server, Spy},
    spyserver::{CLIENT_SYNC, DIGITAL_GAIN, FFT, GAIN, IQ_CENTRE, IQ_FORMAT, IQ_STAGE, MODE, STREAMING},
    support::{BackgroundReader, Rig, Run, Station, Tone, eventually},
};

const PONG: u32 = 2;

fn samples(client: &mut Spy, kind: u32) -> Vec<Complex32> {
    Vec::from_iter((0..2).flat_map(|_| client.next_of(kind).samples()))
}

#[track_caller]
fn hears(client: &mut Spy, kind: u32, rate: f64, offset: f64) {
    eventually("it hears the tone", || {
        (Tone::at(&samples(client, kind), rate, offset).dbfs + 26.0).abs() < 0.5
    });
}

/// All that comes before the server has dealt with the commands so far.
fn until_pong(client: &mut Spy) -> Vec<Message> {
    client.command(3, &[]);
    Vec::from_iter(std::iter::repeat_with(|| client.next()).take_while(|message| message.kind != PONG))
}

fn doctor(station: &Station) -> (i32, String) {
    let (code, report, _) = station.ctl("doctor").envs(Rig::start(&[]).env()).run();
    (code, String::from_utf8(report).unwrap())
}

/// 6f84076 starts at stage 0, and puts the station 0.4 of the rate from its centre.
#[test]
fn sdr_plus_plus_as_a_guest_by_spyserver_also_where_it_may_control_but_another_program_reads() {
    let station = attic();
    let reader = BackgroundReader::start(station.read(StreamRequest::new()));
    for arguments in ["--spyserver 0", "--spyserver 0 --control-radio"] {
        let server = Server::start(&station, arguments);
        let mut client = Spy::connect(&server);
        assert_eq!((client.device_info[2], client.next_of(CLIENT_SYNC).words()[0]), (2_500_000, 0));
        let gain = client.device_info[6];
        client.set(&[(IQ_FORMAT, 2), (IQ_STAGE, 0), (IQ_CENTRE, 432_400_000), (MODE, 1), (GAIN, 0)]);
        hears(client.set(&[(DIGITAL_GAIN, gain), (STREAMING, 1)]), 101, 2.5e6, 900e3);
    }
    reader.finish();
}

#[test]
fn sdr_plus_plus_in_8_bits_shows_no_carrier_at_the_centre() {
    let station = attic();
    let server = Server::start(&station, "--spyserver 0");
    let mut client = Spy::connect(&server);
    client.set(&[(IQ_FORMAT, 1), (IQ_STAGE, 3), (IQ_CENTRE, 433_250_000), (DIGITAL_GAIN, 9), (STREAMING, 1)]);
    hears(&mut client, 100, 312_500.0, 50e3);
    // Half a step would be -53 dBFS.
    let centre = Tone::at(&samples(&mut client, 100), 312_500.0, 0.0);
    assert!(centre.dbfs < -70.0, "{centre:?}");
    station.ctl("sim unplug").ok();
    eventually("zeros come", || client.next_of(100).body.iter().all(|&byte| byte == 128));
}

#[test]
fn sdr_plus_plus_as_a_guest_by_rtl_tcp_and_the_advice_for_it() {
    let station = attic();
    let server = Server::start(&station, "--rtl-tcp 0");
    let mut client = RtlTcp::connect(&server, 432_400_000, 2_400_000);
    for (code, value) in [(5, 0), (9, 0), (8, 0), (0x0E, 0), (0x0A, 0), (3, 1), (0x0D, 0)] {
        client.command(code, value);
    }
    eventually("it hears the tone", || Tone::at(&client.take(16_384), 2.4e6, 900e3).dbfs > -24.0);
    let named = format!("the rtl_tcp client {} gets", client.0.local_addr().unwrap());
    let mut advice = |centre, what: &str| {
        client.command(1, centre).take(16_384);
        let mut outcome = (0, String::new());
        eventually("doctor says so", || {
            client.take(1 << 19);
            outcome = doctor(&station);
            outcome.1.contains(&format!("{named} {what}"))
        });
        assert!(!outcome.1.contains("airspyctl (pid"), "{}", outcome.1);
        (outcome.0, outcome.1.contains("--control-radio"))
    };
    assert_eq!(advice(432_400_000, "only 432.275 MHz to 433.36 MHz"), (0, true));
    assert_eq!(advice(432_000_000, "nothing at its centre"), (1, true));
    let _reader = BackgroundReader::start(station.read(StreamRequest::new()));
    assert_eq!(advice(868_000_000, "no samples at 868 MHz"), (1, false));
}

#[test]
fn sdr_plus_plus_lowers_its_gain_by_rtl_tcp_and_keeps_its_8_bits() {
    let station = attic();
    let server = Server::start(&station, "--rtl-tcp 0 --control-radio");
    let mut client = RtlTcp::connect(&server, 433_250_000, 250_000);
    let level = |client: &mut RtlTcp| Tone::at(&client.take(25_000), 250e3, 50e3).dbfs;
    for (index, preset) in [(20, 15), (4, 3)] {
        client.command(3, 1).command(0x0D, index);
        station.await_device("attic", |device| device["settings"]["linearity-gain"] == preset);
        // The socket's buffers hold about a second. At 3 dB a second it would take ten more.
        client.take(500_000);
        let level = level(&mut client);
        assert!((-21.0..-12.0).contains(&level), "{level} dBFS at step {index}");
    }
}

/// 228ce39 checks its centre against the first sync, before it sets a stage.
#[test]
fn ais_catcher_off_the_centre_and_on_another_receiver() {
    let file = "[device.attic]\nserial = \"A1\"\nfrequency = \"161.5M\"\nsample-rate = \"2.5M\"\n\
                [device.cellar]\nserial = \"A2\"\nfrequency = \"156.5M\"\nsample-rate = \"3M\"";
    let specs = ["r2,serial=A1,tone=162.025M", "mini,serial=A2,tone=156.825M"];
    let station = Station::prepare(&specs).configured(file).started();
    station.await_state("cellar", "idle");
    for (port, centres, range) in [
        ("0", &[162_000_000, 156_800_000][..], [155_150_000, 162_625_000]),
        ("attic=0", &[162_000_000], [160_375_000, 162_625_000]),
    ] {
        let server = Server::start(&station, &format!("--spyserver {port}"));
        for &centre in centres {
            let mut client = Spy::connect(&server);
            assert_eq!(client.next_of(CLIENT_SYNC).words()[5..7], range);
            let rate = f64::from(client.device_info[2] >> 3);
            client.set(&[(MODE, 1), (DIGITAL_GAIN, 0), (IQ_FORMAT, 2), (IQ_CENTRE, centre), (IQ_STAGE, 3)]);
            hears(client.set(&[(STREAMING, 1)]), 101, rate, 25e3);
        }
    }
}

/// 7abc5b3 compares the whole type word, never sets a digital gain, and sends back whatever a sync tells it.
#[test]
fn sdrangel_gets_the_type_that_it_asked_for_and_no_echo() {
    let station = attic();
    for arguments in ["--spyserver 0", "--spyserver 0 --control-radio"] {
        let server = Server::start(&station, arguments);
        let mut client = Spy::connect(&server);
        let stage = (client.device_info[2] / 312_500).ilog2();
        client.next_of(CLIENT_SYNC);
        client.set(&[(MODE, 1), (IQ_STAGE, stage), (IQ_CENTRE, 433_250_000), (GAIN, 12), (STREAMING, 1)]);
        client.set(&[(IQ_CENTRE, 433_260_000), (GAIN, 11), (GAIN, 12), (IQ_CENTRE, 433_250_000)]);
        assert!(until_pong(&mut client).iter().all(|message| message.kind != CLIENT_SYNC));
        hears(client.set(&[(IQ_FORMAT, 3)]), 102, 312_500.0, 50e3);
        let message = client.set(&[(IQ_FORMAT, 1)]).next_of(100);
        assert_eq!(message.gain_db, 0);
        assert!(Tone::at(&message.samples(), 312_500.0, 50e3).dbfs > -20.0);
    }
}

/// `ss_power` of spyserver_client da11ec7 asks for both streams, and sets no IQ stage.
#[test]
fn a_scan_gets_no_iq() {
    let station = attic();
    let server = Server::start(&station, "--spyserver 0");
    let mut client = Spy::connect(&server);
    client.set(&[(MODE, 5), (205, 1024), (203, 0), (204, 127), (DIGITAL_GAIN, 0), (200, 1), (IQ_FORMAT, 2)]);
    client.set(&[(202, 0), (IQ_CENTRE, 433_400_000), (201, 433_400_000), (STREAMING, 1)]).next_of(FFT);
    assert_eq!([(); 8].map(|()| client.next().kind), [FFT; 8]);
    client.set(&[(IQ_STAGE, 3)]).next_of(101);
}
