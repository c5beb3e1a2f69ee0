//! The rtl_tcp protocol.

use std::{io::Read, process::Stdio};

use rustix::process::Signal;

use crate::{
    attic,
    clients::{RtlTcp, Server},
    support::{Process, Run, Station, Tone, eventually, fixture, need},
};

#[track_caller]
fn hears(client: &mut RtlTcp, rate: f64, offset: f64) {
    // The digital gain puts it near -18 dBFS, however weak it is.
    eventually("it hears the tone", || {
        (-24.0..0.0).contains(&Tone::at(&client.take(16_384), rate, offset).dbfs)
    });
}

#[track_caller]
fn hears_zeros(client: &mut RtlTcp) {
    eventually("it hears zeros", || client.take(16_384).iter().all(|sample| sample.norm() == 0.0));
}

#[test]
fn clients_get_their_own_frequency_and_rate_through_a_replug_and_a_restart() {
    let mut station = attic();
    let server = Server::start(&station, "--rtl-tcp 0");
    let mut wide = RtlTcp::connect(&server, 433_400_000, 2_048_000);
    let mut weak = RtlTcp::connect(&server, 433_880_000, 250_000);
    let mut both_hear = |tone: bool| {
        for (client, rate, offset) in [(&mut wide, 2.048e6, -100e3), (&mut weak, 250e3, 20e3)] {
            if tone { hears(client, rate, offset) } else { hears_zeros(client) }
        }
    };
    both_hear(true);
    station.ctl("sim unplug").ok();
    both_hear(false);
    station.ctl("sim plug").ok();
    both_hear(true);
    station.stop(Signal::KILL);
    both_hear(false);
    station.start();
    both_hear(true);
}

#[test]
fn a_client_changes_the_receiver_only_with_control_radio_and_only_while_it_is_connected() {
    let station = attic();
    let before = station.status("attic")["settings"].take();
    let retuned = |server: &Server| {
        let mut client = RtlTcp::connect(server, 433_310_000, 250_000);
        hears(&mut client, 250e3, -10e3);
        client.command(0x0D, 28).command(0x0E, 1).command(0x55, 7).command(2, 1).command(1, 868_000_000);
        client
    };
    let mut server = Server::start(&station, "--rtl-tcp attic=0");
    hears_zeros(&mut retuned(&server));
    server.log.expect("868 MHz");
    assert_eq!(station.status("attic")["settings"], before);

    let server = Server::start(&station, "--rtl-tcp 0 --control-radio");
    let client = retuned(&server);
    let settings =
        station.await_device("attic", |device| device["settings"]["frequency"] == 868_000_000)["settings"]
            .take();
    assert_eq!((&settings["linearity-gain"], &settings["bias-tee"]), (&21.into(), &true.into()));
    drop(client);
    station.await_device("attic", |device| device["settings"] == before);
}

#[test]
fn the_sixty_fifth_client_is_turned_away_until_another_leaves() {
    let station = attic();
    let mut server = Server::start(&station, "--rtl-tcp 0 --spyserver 0");
    let silent = Vec::from_iter((0..64).map(|_| server.connect("SpyServer")));
    // By this one's refusal all before it have been counted.
    let _extra = server.connect("SpyServer");
    server.log.expect("64 are connected");
    server.log.expect("did not greet in time");
    eventually("there is room", || server.connect("rtl_tcp").read(&mut [0; 4]).is_ok_and(|count| count > 0));
    drop(silent);
}

#[test]
fn rtl_433_decodes_a_weak_sensor_beside_a_stuck_client_before_and_after_a_replug() {
    let Some(recording) = fixture("recordings/ism-moisture_433.92M_250k.cu8") else { return };
    need(&["rtl-433"]);
    let station = Station::simulating(&[&format!("r2,file={}@-30", recording.display())]);
    station.ctl("set frequency=433.7M sample-rate=2.5M").ok();
    let server = Server::start(&station, "--rtl-tcp 0");
    let mut stuck = RtlTcp::connect(&server, 433_700_000, 2_048_000);
    let mut rtl_433 = station.command("rtl_433");
    rtl_433.args(["-c", "/dev/null", "-F", "json", "-d", &format!("rtl_tcp:{}", server.address("rtl_tcp"))]);
    let (_rtl_433, mut readings) = Process::talking(rtl_433.stderr(Stdio::null()));
    let mut decodes = |times| {
        readings.so_far();
        for _ in 0..times {
            assert!(readings.expect("SensibleLiving-Moisture").contains("24621"));
        }
    };
    decodes(3);
    let resident_kib = server.process.kib("RssAnon");
    station.ctl("sim unplug").ok();
    station.await_state("5100000000000001", "absent");
    station.ctl("sim plug").ok();
    decodes(5);
    assert!(server.process.kib("RssAnon") < resident_kib + 2048);

    // It has lost samples, but in whole pairs: with I and Q swapped, the sensor would be below the centre.
    eventually("the stuck client finds the sensor", || {
        let tone = Tone::strongest(&stuck.take(16_384), 2.048e6);
        assert!(tone.dbfs < -15.0 || tone.offset > 0.0, "{tone:?}");
        tone.dbfs > -15.0
    });
}
