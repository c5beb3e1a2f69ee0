//! Other distributions and sandboxes: dbus-broker, bus proxies, user namespaces, and udev's lapses.

use std::{
    collections::BTreeMap,
    fs,
    io::{BufRead, BufReader, Read, Write},
    os::unix::{fs::PermissionsExt, net::UnixStream, process::CommandExt},
    process::Command,
};

use nix::unistd::Uid;
use zbus::{Message, Variant, message::Type};

use crate::prelude::*;

const NAME: &str = "org.airspyd.Daemon1";
const ROOT: &str = "/org/airspyd/Daemon1";
const BUS: &str = "org.freedesktop.DBus";
const NOBODY: u32 = 65534;

fn one_r2_on(program: BusProgram) -> Station {
    let station = Station::prepare_on(PrivateBus::of(program), &["r2,serial=A1,tone=100.2M"]);
    station.configured(&slow(&["A1"])).started()
}

/// A peer that sends exactly the bytes that it is given.
struct RawPeer(BufReader<UnixStream>);

impl RawPeer {
    fn join(bus: &PrivateBus) -> Self {
        let socket = UnixStream::connect(bus.path("bus")).unwrap();
        socket.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
        let mut peer = Self(BufReader::new(socket));
        peer.send(b"\0AUTH EXTERNAL\r\nDATA\r\nNEGOTIATE_UNIX_FD\r\nBEGIN\r\n");
        (&mut peer.0).lines().nth(2);
        peer.ask_bus("Hello");
        peer
    }

    fn send(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).unwrap();
    }

    fn ask_bus(&mut self, method: &str) -> Message {
        let call = Message::method_call("/org/freedesktop/DBus", method).destination(BUS).interface(BUS);
        self.send(call.build(&()).unwrap().data());
        self.next_reply()
    }

    fn next_reply(&mut self) -> Message {
        loop {
            let mut bytes = vec![0; 16];
            self.0.read_exact(&mut bytes).unwrap();
            bytes.resize(zbus::message::PrimaryHeader::parse_with_len(&bytes).unwrap().1, 0);
            self.0.read_exact(&mut bytes[16..]).unwrap();
            let message = Message::from_parts(bytes, &mut Vec::new()).unwrap();
            if message.message_type() != Type::Signal {
                return message;
            }
        }
    }
}

/// The message with a header field that no specification has yet: code 77, holding a `u32`.
fn with_unknown_field(message: &Message) -> Vec<u8> {
    let (fixed, rest) = message.data().split_at(16);
    let length = u32::from_ne_bytes(fixed[12..].try_into().unwrap()) + 8;
    [&fixed[..12], &length.to_ne_bytes(), &[77, 1, b'u', 0, 1, 2, 3, 4], rest].concat()
}

fn set_ppm(ppm: f64) -> Message {
    let call = Message::method_call(A1_PATH, "Configure").destination(NAME).interface("org.airspyd.Device1");
    call.build(&BTreeMap::from([("ppm", Variant::from(ppm))])).unwrap()
}

#[test]
fn the_tests_of_the_bus_pass_on_dbus_broker_too() {
    let mut tests = Command::new(std::env::current_exe().unwrap());
    tests.args(["bus::", "rights::", "restart::", "--test-threads=2"]);
    let outcome = tests.env(BusProgram::VARIABLE, "dbus-broker").output().unwrap();
    let report = String::from_utf8_lossy(&outcome.stdout);
    assert!(outcome.status.success() && report.contains("test bus::"), "{report}");
}

#[test]
fn an_unknown_header_field_is_ignored_by_the_daemon_and_by_its_clients() {
    let station = one_r2_on(BusProgram::Broker);
    let client = station.client();
    client.lock(A1).unwrap();
    let clients_name = client.devices().unwrap()[0].locked_by.clone();
    let mut peer = RawPeer::join(&station);

    let find = Message::method_call(ROOT, "FindDevice").destination(NAME).interface("org.airspyd.Manager1");
    peer.send(&with_unknown_field(&find.build(&"A1").unwrap()));
    assert_eq!(peer.next_reply().body().deserialize::<zbus::ObjectPath>().unwrap().as_str(), A1_PATH);

    for destination in [NAME, &clients_name] {
        let signal = Message::signal("/a", "a.b", "C").destination(destination).build(&()).unwrap();
        peer.send(&with_unknown_field(&signal));
    }
    // The bus has passed those on once it answers this.
    peer.ask_bus("GetId");
    client.configure(A1, &[("ppm", 1.into())]).unwrap();
    assert_eq!(client.devices().unwrap()[0].locked_by, clients_name, "the client had to connect again");
}

/// `airspyctl` can look, change, and receive.
#[track_caller]
fn assert_works(ctl: impl Fn(&str) -> Command) {
    assert!(ctl("list").ok().contains("Airspy R2"));
    ctl("set ppm=1").ok();
    let (code, samples, complaint) = ctl("rx --channel 100.2M --samples 1000 --format cs16 -o -").run();
    assert_eq!((code, samples.len()), (0, 4000), "{complaint}");
}

#[test]
fn clients_work_behind_a_filtering_proxy_and_through_a_restart_of_the_daemon() {
    for program in [BusProgram::Daemon, BusProgram::Broker] {
        let mut station = one_r2_on(program);
        let (_proxy, address) = station.proxy("open", &["--talk=org.airspyd.Daemon1"]);
        assert_works(|arguments| station.ctl(&format!("--bus {address} {arguments}")));
        let options = airspyd::client::Options::new(airspyd::Bus::Address(address));
        let client = airspyd::client::blocking::Client::connect_with(options).unwrap();
        let mut reading = Reading::new(client.open(&channel("100.2M")).unwrap());
        reading.take::<u64>(1);
        station.stop(Signal::TERM);
        station.start();
        reading.cross(GapCause::Restart).take::<u64>(1);

        let (_proxy, address) = station.proxy("closed", &[]);
        station
            .ctl(&format!("--bus {address} list"))
            .fails(1, &["sandbox must allow talking to org.airspyd.Daemon1"]);
    }
}

#[test]
fn clients_work_in_a_user_namespace_where_they_have_another_id() {
    if Command::new("unshare").args(["--user", "--map-user=4321", "true"]).run().0 != 0 {
        return skip("user namespaces");
    }
    for program in [BusProgram::Daemon, BusProgram::Broker] {
        let station = one_r2_on(program);
        assert_works(|arguments| {
            let mut command = station.command("unshare");
            command
                .args(["--user", "--map-user=4321", env!("CARGO_BIN_EXE_airspyctl")])
                .args(arguments.split(' '));
            command
        });
    }
}

#[test]
fn the_usb_thread_is_not_behind_the_dsp_thread_even_without_real_time_priority() {
    if !Uid::effective().is_root() {
        return skip("root");
    }
    let rig = Rig::start(&["hf,serial=B2"]);
    let station = Station::on_rig(rig.env());
    let mut reading = station.read(whole("B2"));
    reading.take::<u64>(1);
    let threads = station.daemon().threads();
    let niceness = |role| threads.iter().find(|thread| thread.name.starts_with(role)).unwrap().niceness;
    assert_eq!(niceness("usb-"), niceness("dsp-"));
}

#[test]
fn a_bus_that_refuses_is_not_taken_for_one_that_is_not_running() {
    if !Uid::effective().is_root() {
        return skip("root");
    }
    let mut bus = PrivateBus::of(BusProgram::Daemon);
    let policy = fs::read_to_string(bus.path("bus.conf")).unwrap();
    fs::write(bus.path("bus.conf"), policy.replace(r#"<allow user="*"/>"#, "")).unwrap();
    bus.restart();
    // The build directory may be closed to others.
    Command::new("cp").arg(env!("CARGO_BIN_EXE_airspyctl")).arg(bus.path("airspyctl")).ok();
    let assert_says = |cause: &str| {
        for verb in ["list", "doctor"] {
            let (code, output, complaint) = bus.command(bus.path("airspyctl")).uid(NOBODY).arg(verb).run();
            let said = String::from_utf8_lossy(&output) + complaint.as_str();
            assert!(code != 0 && said.contains(cause) && !said.contains("start that bus"), "{said}");
        }
    };
    assert_says("it refuses this user");
    fs::set_permissions(bus.path("bus"), fs::Permissions::from_mode(0o700)).unwrap();
    assert_says("no permission to open its socket");
}

#[test]
fn calls_whose_senders_do_not_wait_are_logged_but_cannot_flood_the_log() {
    need(&["dbus-bin"]);
    let mut station = one_r2();
    let mut send = station.command("dbus-send");
    send.args([&format!("--dest={NAME}"), A1_PATH, "org.airspyd.Device1.Restart"]).ok();
    assert!(station.log.expect("Restart from :").contains("it came as a signal"));

    station.daemon().signal(Signal::STOP);
    let mut peer = RawPeer::join(&station);
    for _ in 0..50 {
        peer.send(set_ppm(5.0).data());
    }
    let names =
        |peer: &mut RawPeer| peer.ask_bus("ListNames").body().deserialize::<Vec<String>>().unwrap().len();
    let mut observer = RawPeer::join(&station);
    let with_the_sender = names(&mut peer);
    drop(peer);
    eventually("the sender has left", || names(&mut observer) < with_the_sender);
    station.daemon().signal(Signal::CONT);
    assert!(station.log.expect("Configure from :").contains("its sender left the bus"));
    assert_eq!(station.status("A1")["settings"]["ppm"], 0.0);
    station.stop(Signal::TERM);
    assert!(station.log.all().iter().filter(|line| line.contains("was not carried out")).count() <= 4);
}

#[test]
fn a_wanted_receiver_is_found_though_every_udev_event_is_lost() {
    let (rig, spec) = (Rig::start(&[]), "r2,serial=A1,tone=100.2M");
    rig.mute(0);
    let station = Station::prepare(&[]).rigged(rig.env()).configured(&slow(&["A1"])).started();
    let mut reading = station.read(whole("A1"));
    rig.plug(0, spec);
    reading.tone(0.01).is_at(200e3, 1.0);
    rig.unplug(0);
    station.await_state("A1", "absent");
    rig.plug(0, spec);
    reading.cross(GapCause::Unplug).tone(0.01).is_at(200e3, 1.0);
}

#[test]
fn an_idle_daemon_does_not_search_for_an_absent_receiver() {
    let rig = Rig::start(&[]);
    rig.mute(0);
    let station = Station::prepare(&[]).rigged(rig.env()).configured(&slow(&["A1"])).started();
    rig.plug(0, "r2,serial=A1");
    // Longer than the interval of the search. That nothing happens can be seen in no other way.
    std::thread::sleep(std::time::Duration::from_secs(4));
    assert_eq!(station.status("A1")["state"], "absent");
    station.read(whole("A1")).take::<u64>(1);
}

#[test]
fn the_udev_rule_gives_the_service_its_receivers_without_the_lines_that_name_a_group() {
    let rules = include_str!("../../udev-rules/60-airspyd.rules");
    let kept =
        String::from_iter(rules.lines().filter(|line| !line.starts_with('#') && !line.contains("GROUP=")));
    for assignment in [r#"OWNER="airspyd""#, r#"MODE="0660""#, r#"ENV{SYSTEMD_WANTS}+="airspyd.service""#] {
        assert!(kept.contains(assignment), "{assignment}");
    }
    assert!(!include_str!("../../systemd/airspyd.service").contains("plugdev"));
}
