//! Programs that open USB themselves, on the stand-in for libusb.

use std::{
    collections::BTreeSet,
    fs,
    process::{Command, Stdio},
};

use rustix::process::Signal;

use crate::{
    harness::{
        Library, Recorder, Scenario, build_tree, capture_after, compiled, eventually, source, steady_tone,
    },
    support::{PrivateBus, Rig, Run, Station, hz},
    tools::{assert_alike, decode, on_both},
};

const R2S: [&str; 2] = ["r2,serial=A1,tone=433.3M", "r2,serial=A2,tone=433.3M"];
const HF: &str = "hf,serial=B2,tone=7.15M,calibration=9000,filter-gain=6";
const OTHER: &str = "r2,serial=D4,tone=144.1M";

/// A scenario of `usb.c`, which sees the rig's bus as the system's.
fn replay(bus: &PrivateBus, rig: &Rig, name: &str) -> Command {
    let mut command = Library::Usb(bus).program(compiled("usb", &[]));
    command.arg(name).envs(rig.env());
    command
}

fn rig_with_other(specs: &[&str]) -> Rig {
    let rig = Rig::start(specs);
    rig.plug_other(8, OTHER);
    rig
}

fn await_seen(station: &Station, serials: &[&str]) {
    for serial in serials {
        station.await_device(serial, |device| device["firmware"] != "");
    }
}

#[test]
fn every_function_of_the_systems_that_takes_a_device_or_a_handle_is_replaced() {
    let library = build_tree().join("libairspyd_usb.so");
    let exported = Command::new("nm").args(["-Dj", "--defined-only"]).arg(&library).ok();
    let exported = BTreeSet::from_iter(exported.lines());
    let header = fs::read_to_string("/usr/include/libusb-1.0/libusb.h").unwrap();
    let declared = header.split("LIBUSB_CALL ").filter_map(|rest| rest.split_once(')')?.0.split_once('('));
    let takes_ours = |arguments: &str| {
        ["libusb_device *", "libusb_device_handle *"].iter().any(|kind| arguments.contains(kind))
    };
    let needed =
        BTreeSet::from_iter(declared.filter(|(_, arguments)| takes_ours(arguments)).map(|(name, _)| name));
    // This one only returns a handle, for a descriptor that the program has opened.
    let needed = &needed - &BTreeSet::from(["libusb_wrap_sys_device"]);
    assert!(needed.len() > 35 && needed.is_subset(&exported), "{:?}", needed.difference(&exported));
    assert!(exported.iter().all(|name| name.starts_with("libusb_")), "{exported:?}");
}

#[test]
fn a_plug_in_never_enters_its_own_copy_of_libusb_and_other_children_are_left_alone() {
    let bus = PrivateBus::start();
    let plugin = bus.path("plugin.so");
    Command::new("cc").args(["-shared", "-fPIC", "-o"]).arg(&plugin).arg(source("usb_plugin.c")).ok();
    let script = "import ctypes, os, sys; print(len(os.listdir('/proc/self/task')), ctypes.CDLL(sys.argv[1]).use_usb())";
    let mut python = Library::Usb(&bus).program("/usr/bin/python3");
    let (status, printed, said) = python.args(["-c", script]).arg(&plugin).run();
    assert_eq!((status, &printed[..], said.as_str()), (0, &b"1 0\n"[..], ""));
}

#[test]
fn the_vendors_tools_print_and_hear_what_they_do_on_a_receiver_of_their_own() {
    let cases = [
        ("airspy_rx -r /dev/stdout -f 433 -a 1 -h 9 -t 0 -p 0", 0, 2.5e6, 300e3),
        ("airspy_rx -r /dev/stdout -f 433 -a 2500000 -h 9 -t 2 -p 1", 2, 2.5e6, 300e3),
        ("airspyhf_rx -r stdout -f 7.1 -a 768000 -g on", 0, 768e3, 50e3),
        ("airspyhf_rx -r stdout -f 7.1004 -a 192000 -g off -t 2 -m on", 0, 192e3, 49.6e3),
    ];
    let [vendors, ours] = on_both(&[R2S[0], HF], |library, rig| {
        let library = if let Library::StandIn(bus) = library { Library::Usb(bus) } else { library };
        let printed = ["airspy_info", "airspyhf_info"].map(|line| library.command(line).ok());
        let tones = cases.map(|(line, sample_type, rate, _)| {
            let is_free = |port| rig.state(port)["claimed"] == false;
            eventually("the receivers are free", || {
                matches!(library, Library::Usb(_)) || (is_free(0) && is_free(1))
            });
            let bytes = capture_after(library.command(line), Some("Stop with Ctrl-C"), 1 << 19);
            library.tone(&decode(sample_type, false, &bytes), 2048, rate)
        });
        (printed, tones)
    });
    assert_eq!(ours.0, vendors.0);
    for ((case, vendors), ours) in cases.iter().zip(vendors.1).zip(ours.1) {
        assert_alike(case.0, vendors, ours, case.3);
    }
}

#[test]
fn a_rate_that_is_only_taken_by_value_is_the_receivers_own() {
    let station = Station::simulating(&["mini,serial=C3,tone=433.3M"]);
    let command =
        Library::Usb(&station).command("airspy_rx -r /dev/stdout -f 433 -a 4096000 -g 12 -t 0 -p 1");
    let samples = decode(0, false, &capture_after(command, Some("Stop with Ctrl-C"), 1 << 20));
    steady_tone(&samples, 16_384, 4.096e6).is_at(300e3, 2.0).has_level(-26.0, 0.1);
    assert_eq!(station.client().device("C3").unwrap().sample_rate.unwrap().get(), 4_096_000);
}

/// Two programs on the first receiver, the second as a guest, each with the offset of its tone.
fn live_through_faults(
    mut station: Station,
    serials: [&str; 2],
    start: impl Fn(&Station, usize) -> (Recorder, f64),
) {
    station.stage(&format!("sim unplug {}", serials[1]));
    let mut recorders = [0, 1].map(|number| {
        let (mut recorder, offset) = start(&station, number);
        recorder.hears(Some(offset));
        (recorder, offset)
    });
    let mut both_hear = |tone: bool| {
        recorders.iter_mut().for_each(|(recorder, offset)| recorder.hears(tone.then_some(*offset)));
    };
    let [first, spare] = serials;
    for (commands, has_tone) in [
        (format!("sim unplug {first}"), false),
        (format!("sim plug {first}"), true),
        (format!("sim plug {spare}, sim unplug {first}"), true),
    ] {
        station.stage(&commands);
        both_hear(has_tone);
    }
    station.await_streams_on(spare.parse().unwrap(), 2);
    both_hear(true);
    station.stop(Signal::KILL);
    both_hear(false);
    station.start();
    both_hear(true);
}

#[test]
fn airspy_rx_hears_beside_another_reader_through_a_replug_a_failover_and_a_restart() {
    live_through_faults(Station::simulating(&R2S), ["A1", "A2"], |station, number| {
        let (options, offset) = [("-f 433 -p 1", 300e3), ("-f 433.1", 200e3)][number];
        let line = format!("airspy_rx -r /dev/stdout -t 0 -a 1 -g 12 {options}");
        (Recorder::start(Library::Usb(station).command(&line)), offset)
    });
}

#[test]
fn airspyhf_rx_hears_beside_another_reader_through_a_replug_a_failover_and_a_restart() {
    let station = Station::simulating(&[HF, "hf,serial=B3,tone=7.15M"]);
    live_through_faults(station, ["B2", "B3"], |station, number| {
        let (megahertz, rate, offset) = [(7.1, 768_000, 50e3), (7.2, 192_000, -50e3)][number];
        let line = format!("airspyhf_rx -r stdout -f {megahertz} -a {rate} -g on");
        (Recorder::expecting(Library::Usb(station).command(&line), rate.into(), -20.0), offset)
    });
}

#[test]
fn the_list_has_the_other_devices_and_ours_in_place_of_the_real_airspys() {
    let rig = rig_with_other(&[R2S[0], R2S[1], HF]);
    let mut station = Station::prepare(&[])
        .rigged(rig.env())
        .configured("[device.spare]\nserial = \"A1\"\nstandby = true\n")
        .started();
    await_seen(&station, &["A1", "A2", "B2"]);
    let other = "2838 AIRSPY SN:00000000000000D4 at 99-9\n";
    let [a1, a2] = [(1, 63), (2, 64)]
        .map(|(n, port)| format!("60a1 AIRSPY SN:00000000000000A{n} at 100-1.1.2.{port}\n"));
    let b2 = "800c AIRSPYHF SN:00000000000000B2 at 100-1.1.2.80\n";
    assert_eq!(replay(&station, &rig, "list").ok(), [other, &a2, b2, &a1].concat());
    assert_eq!(
        replay(&station, &rig, "list").env("AIRSPYD_DEVICES", "B2,spare").ok(),
        [other, b2, &a1].concat()
    );
    let finds_only_the_other = |station: &Station, why: &str| {
        let (status, printed, said) = replay(station, &rig, "list").run();
        assert_eq!((status, &printed[..]), (0, other.as_bytes()));
        assert!(said.lines().count() == 1 && said.contains(why), "{said}");
    };
    station.daemon().signal(Signal::STOP);
    finds_only_the_other(&station, "did not answer within 800ms");
    station.stop(Signal::KILL);
    finds_only_the_other(&station, "airspyd is not running");
}

#[test]
fn sdrtrunks_calls_outlive_the_cable_and_the_daemon_beside_another_device() {
    let rig = rig_with_other(&[R2S[0], R2S[1], HF]);
    let mut station = Station::on_rig(rig.env());
    await_seen(&station, &["A1", "A2", "B2"]);
    station.stage("set A1 linearity-gain=3, set A2 linearity-gain=20");
    let (client, mut sdrtrunk) =
        (station.client(), Scenario::of_command(&mut replay(&station, &rig, "sdrtrunk")));
    let before = client.devices().unwrap();
    sdrtrunk.on("opened", || {
        assert_eq!(client.streams().unwrap(), []);
        assert!(
            client
                .devices()
                .unwrap()
                .iter()
                .all(|device| device.locked_by.is_empty() && device.frequency != hz("433M"))
        );
    });
    sdrtrunk.on("streaming", || {
        let (first, spare) = (station.status("A1"), client.device("A2").unwrap());
        assert_eq!(["lna-gain", "mixer-gain", "vga-gain"].map(|key| &first["settings"][key]), [9, 0, 10]);
        assert_eq!((spare.frequency, spare.locked_by.as_str()), (before[1].frequency, ""));
    });
    sdrtrunk.on("unplug the R2 and the HF+", || {
        [0, 2].into_iter().for_each(|port| rig.unplug(port));
        station.await_streams_on("A2".parse().unwrap(), 1);
    });
    sdrtrunk.on("stop the daemon", || station.stop(Signal::TERM));
    sdrtrunk.on("start the daemon", || {
        station.start();
        rig.plug(2, HF);
        rig.plug(3, "mini,serial=C3");
        rig.plug_other(9, OTHER);
    });
    sdrtrunk.on("unplug the Mini", || [3, 9].into_iter().for_each(|port| rig.unplug(port)));
    sdrtrunk.on("the R2 is idle", || station.await_device("A2", |device| device["locked-by"] == ""));
    sdrtrunk.finish();
    assert_eq!([1, 2].map(|port| rig.state(port)["forbidden"].clone()), [0, 0]);
}

#[test]
fn receivers_arrive_at_a_program_that_was_started_before_the_daemon() {
    let (rig, mut station) = (Rig::start(&[]), Station::prepare(&[R2S[0], "mini,serial=A2", HF]));
    let mut program = Scenario::of_command(&mut replay(&station, &rig, "before-the-daemon"));
    program.on("start the daemon", || station.start());
    program.finish();
}

#[test]
fn airspy_adsbs_calls_keep_time_through_outages_in_one_loop_with_another_device() {
    for (name, lines_on_registers) in [("adsb", 0), ("adsb-packed-narrow", 1)] {
        let (rig, mut station) = (rig_with_other(&[]), Station::simulating(&["r2,serial=A1,tone=1091M"]));
        station.stage("set linearity-gain=3");
        let mut adsb = Scenario::of_command(replay(&station, &rig, name).stderr(Stdio::piped()));
        let mut said = adsb.stderr();
        adsb.on("streaming", || {
            let settings = &station.status("A1")["settings"];
            assert_eq!(
                [&settings["sample-rate"], &settings["lna-gain"], &settings["vga-gain"]],
                [6_000_000, 9, 10]
            );
            assert_eq!(settings["bias-tee"], true);
        });
        adsb.on("unplug", || station.stage("sim unplug A1"));
        adsb.on("plug in", || {
            station.stop(Signal::KILL);
            station.start();
        });
        adsb.finish();
        assert_eq!(said.all().iter().filter(|line| line.contains("register")).count(), lines_on_registers);
    }
}

#[test]
fn both_kinds_of_device_are_served_by_every_kind_of_event_loop() {
    let (rig, station) = (rig_with_other(&[]), Station::simulating(&R2S[..1]));
    for name in ["own-context", "default-context"] {
        let mut program = Scenario::of_command(&mut replay(&station, &rig, name));
        program.on("stopped reading", || station.await_streams_on("A1".parse().unwrap(), 0));
        program.finish();
    }
}

#[test]
fn bad_requests_stall_and_a_program_that_is_closed_or_hangs_is_noticed() {
    let rig = Rig::start(&[R2S[0], HF]);
    let station = Station::on_rig(rig.env());
    await_seen(&station, &["A1", "B2"]);
    let mut program = Scenario::of_command(replay(&station, &rig, "bad-input").stderr(Stdio::piped()));
    let mut said = program.stderr();
    program.on("close the stream", || {
        let id = station.client().streams().unwrap()[0].id;
        station
            .busctl(&format!(
                "call org.airspyd.Daemon1 /org/airspyd/Daemon1/streams/{id} org.airspyd.Stream1 Close"
            ))
            .ok()
    });
    program.on("the program hangs", || {
        eventually("doctor names it", || {
            String::from_utf8_lossy(&station.ctl("doctor").run().1).contains("stopped taking")
        });
    });
    program.finish();
    said.expect("resetting the receiver is refused; use `airspyctl release 00000000000000A1`");
    assert_eq!([0, 1].map(|port| rig.state(port)["forbidden"].clone()), [0, 0]);
}
