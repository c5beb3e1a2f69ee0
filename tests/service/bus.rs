//! The D-Bus objects, as `busctl` and other strangers see them.

use std::{
    collections::BTreeMap,
    fs,
    io::{IoSlice, Write},
    mem::MaybeUninit,
    os::{
        fd::{AsFd, OwnedFd},
        unix::net::UnixStream,
    },
    process::Stdio,
};

use futures_util::future::join_all;
use roxmltree::{Document, Node, ParsingOptions};
use rustix::{
    mm::{MapFlags, ProtFlags},
    net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags},
    process::Resource,
    thread::CapabilitySet,
};
use zbus::{Connection, Message, OwnedObjectPath, Variant};

use crate::prelude::*;

const NAME: &str = "org.airspyd.Daemon1";
const ROOT: &str = "/org/airspyd/Daemon1";

/// Our interfaces in introspection data, each with its members spelled out in a fixed order.
fn interfaces(xml: &str) -> BTreeMap<String, Vec<String>> {
    fn spell(node: Node) -> String {
        let attributes = ["name", "type", "access", "direction", "value"].map(|name| node.attribute(name));
        let arguments = Vec::from_iter(node.children().filter(Node::is_element).map(spell));
        format!("{} {attributes:?} {arguments:?}", node.tag_name().name())
    }
    let document =
        Document::parse_with_options(xml, ParsingOptions { allow_dtd: true, ..Default::default() });
    let document = document.unwrap();
    let ours = document.descendants().filter(|node| node.has_tag_name("interface")).filter_map(|interface| {
        let mut members = Vec::from_iter(interface.children().filter(Node::is_element).map(spell));
        members.sort();
        Some((interface.attribute("name")?.strip_prefix("org.airspyd.")?.to_owned(), members))
    });
    ours.collect()
}

#[test]
fn the_xml_files_equal_live_introspection() {
    let station = Station::simulating(&["r2,serial=A1", "hf,serial=B2"]);
    let _stream = station.read(whole("B2"));
    let paths = station.busctl(&format!("tree --list {NAME}")).ok();
    let introspect = |path| station.busctl(&format!("introspect --xml-interface {NAME} {path}")).ok();
    let live: BTreeMap<_, _> = paths.lines().flat_map(|path| interfaces(&introspect(path))).collect();

    let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/dbus")).unwrap();
    let files =
        files.map(|entry| entry.unwrap().path()).filter(|path| path.extension() == Some("xml".as_ref()));
    let written: BTreeMap<_, _> =
        files.flat_map(|path| interfaces(&fs::read_to_string(path).unwrap())).collect();
    assert_eq!(live.len(), 6);
    assert_eq!(written, live);
}

#[test]
fn busctl_reads_writes_and_monitors_properties() {
    let station = one_r2();
    let (_monitor, mut signals) =
        Process::talking(station.busctl(&format!("monitor {NAME}")).stderr(Stdio::null()));
    let of_a1 =
        |verb: &str, rest: &str| station.busctl(&format!("{verb} {NAME} {A1_PATH} org.airspyd.{rest}"));
    // It does not say when it has begun to listen.
    eventually("the monitor listens", || {
        of_a1("get-property", "Device1 State").ok();
        !signals.so_far().is_empty()
    });

    of_a1("set-property", "R2Mini1 LnaGain i 3").ok();
    signals.expect("PropertiesChanged");
    signals.expect("\"LinearityGain\"");
    assert_eq!(of_a1("get-property", "R2Mini1 LinearityGain LnaGain VgaGain").ok(), "i -1\ni 3\ni 10\n");
    of_a1("set-property", "Device1 Bands a(tt) 1 851000000 869000000").ok();
    of_a1("call", "Device1 Configure a{sv} 2 frequency s 852.5M ppm d 1.5").ok();
    let read_back = of_a1("get-property", "Device1 Frequency Ppm Bands").ok();
    assert_eq!(read_back, "t 852500000\nd 1.5\na(tt) 1 851000000 869000000\n");

    of_a1("set-property", "Device1 Frequency t 5").fails(1, &["out of range"]);
    of_a1("set-property", "Device1 State s idle").fails(1, &["State"]);
    of_a1("call", "Device1 Explode").fails(1, &["Configure"]);
    assert!(of_a1("call", "Device1 GetStatistics").ok().contains("\"replugs\" t 0"));

    drop(station.read(whole("A1")));
    signals.expect("InterfacesAdded");
    signals.expect("InterfacesRemoved");
}

#[test]
fn a_lock_refuses_everyone_else_until_its_holder_leaves() {
    let station = one_r2();
    let holder = station.client();
    holder.lock(A1).unwrap();
    holder.configure(A1, &[("ppm", 1.into())]).unwrap();
    station.ctl("set ppm=2").fails(1, &["locked", "--force"]);
    assert_eq!(station.client().lock(A1).unwrap_err().kind(), ErrorKind::Locked);
    station.read(whole("A1")).take::<u64>(1);
    station.ctl("set --force ppm=3").ok();

    drop(holder);
    station.await_device("A1", |device| device["locked-by"] == "");
    station.ctl("set ppm=4").ok();
}

#[test]
fn a_stream_that_an_administrator_closes_stays_closed() {
    let station = one_r2();
    let mut stream = station.read(whole("A1")).stream;
    station.busctl(&format!("call {NAME} {ROOT}/streams/1 org.airspyd.Stream1 Close")).ok();
    let ending = std::iter::repeat_with(|| stream.read_timeout(WAIT_LIMIT).map(|event| event.is_some()));
    let ending = ending.take(1000).find(|outcome| !matches!(outcome, Ok(true))).unwrap();
    assert_eq!(ending.unwrap_err().kind(), ErrorKind::Closed);
}

async fn connect(station: &Station) -> Connection {
    zbus::connection::Builder::address(station.address().as_str()).build().await.unwrap()
}

async fn open(connection: &Connection, options: &[(&str, Variant<'_>)]) -> zbus::Result<[OwnedFd; 2]> {
    let options = BTreeMap::from_iter(options.iter().map(|(name, value)| (*name, value)));
    let reply =
        connection.call_method(Some(NAME), ROOT, Some("org.airspyd.Manager1"), "OpenStream", &options);
    let (_, ring, wake): (OwnedObjectPath, zbus::OwnedFd, zbus::OwnedFd) =
        reply.await?.body().deserialize()?;
    Ok([ring.into(), wake.into()])
}

#[tokio::test]
#[allow(unsafe_code)]
async fn a_reader_cannot_write_to_or_resize_the_ring() {
    let station = one_r2();
    let [ring, _wake] = open(&connect(&station).await, &[]).await.unwrap();
    let path = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&ring));
    let reopened = fs::File::options().read(true).write(true).open(path).ok().map(OwnedFd::from);
    for file in [Some(ring), reopened].into_iter().flatten() {
        assert!(rustix::io::pwrite(&file, b"x", 0).is_err());
        assert!(rustix::fs::ftruncate(&file, 0).is_err() && rustix::fs::ftruncate(&file, 1 << 40).is_err());
        let (anywhere, access) = (std::ptr::null_mut(), ProtFlags::READ | ProtFlags::WRITE);
        // SAFETY: the kernel picks the address, so no other mapping is touched.
        assert!(unsafe { rustix::mm::mmap(anywhere, 4096, access, MapFlags::SHARED, &file, 0) }.is_err());
    }
}

#[tokio::test]
async fn past_its_share_of_streams_or_memory_a_user_is_refused() {
    let limit = rustix::process::getrlimit(Resource::Nofile);
    let limit = rustix::process::Rlimit { current: limit.maximum, ..limit };
    rustix::process::setrlimit(Resource::Nofile, limit).unwrap();
    let station = one_r2();
    station.ctl("sim unplug A1").ok();
    let connection = connect(&station).await;
    let fill = async |options: fn(u32) -> Vec<(&'static str, Variant<'static>)>| {
        let mut held = Vec::new();
        for _ in 0..2000 {
            match open(&connection, &options(held.len() as u32)).await {
                Ok([_, wake]) => held.push(wake),
                Err(refusal) => return (held.len(), refusal.to_string()),
            }
        }
        panic!("no stream was refused");
    };
    // Each gain takes a ring of its own.
    let (count, refusal) = fill(|n| vec![("format", "cs16".into()), ("gain-db", f64::from(n).into())]).await;
    assert!(count == 41 && refusal.contains("1024 MiB of ring memory"), "{count}: {refusal}");
    eventually("the streams are closed", || station.status("A1")["streams"] == serde_json::json!([]));
    let (count, refusal) = fill(|_| vec![]).await;
    assert!(count == 1024 && refusal.contains("1024 streams"), "{count}: {refusal}");
}

#[test]
fn a_flood_of_calls_costs_a_reader_nothing_and_others_are_still_answered() {
    let station = one_r2();
    let bystander = BackgroundReader::start(station.read(whole("A1")));
    let channel = BackgroundReader::start(station.read(channel("100.2M")));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let connection = runtime.block_on(connect(&station));
    let call = async |n: u32| {
        let device = Some("org.airspyd.Device1");
        let settings = BTreeMap::from([("vga-gain", Variant::from(n % 16))]);
        match n % 3 {
            0 => connection.call_method(Some(NAME), A1_PATH, device, "Configure", &settings).await.map(drop),
            1 => connection.call_method(Some(NAME), A1_PATH, device, "GetStatistics", &()).await.map(drop),
            _ => open(&connection, &[("channel", (100_000_000 + n).into())]).await.map(drop),
        }
    };
    let mut status = Process::spawn(station.ctl("status").stdout(Stdio::null()));
    let outcomes = runtime.block_on(join_all((0..600).map(call)));
    assert_eq!(outcomes.into_iter().find_map(Result::err), None);
    assert!(status.wait().success());
    assert_eq!([bystander.finish().gaps, channel.finish().gaps], [[], []]);
}

#[test]
fn a_client_that_reads_no_replies_is_named_and_costs_a_reader_nothing() {
    // dbus-broker does not let such a client hold up the sender.
    let station = Station::prepare_on(PrivateBus::of(BusProgram::Daemon), &["r2,serial=A1"]);
    let mut station = station.configured(&slow(&["A1"])).started();
    let bystander = BackgroundReader::start(station.read(whole("A1")));
    // By hand, because zbus always reads.
    let mut deaf = UnixStream::connect(station.bus.path("bus")).unwrap();
    deaf.write_all(b"\0AUTH EXTERNAL\r\nDATA\r\nNEGOTIATE_UNIX_FD\r\nBEGIN\r\n").unwrap();
    let bus = "org.freedesktop.DBus";
    let hello = Message::method_call("/org/freedesktop/DBus", "Hello").destination(bus).interface(bus);
    deaf.write_all(hello.build(&()).unwrap().data()).unwrap();
    for _ in 0..1000 {
        let call =
            Message::method_call(ROOT, "OpenStream").destination(NAME).interface("org.airspyd.Manager1");
        deaf.write_all(call.build(&BTreeMap::<&str, Variant>::new()).unwrap().data()).unwrap();
    }
    let warning = station.log.expect("does not read the replies");
    let named = warning.split("`busctl ").nth(1).unwrap().split('`').next().unwrap();
    assert!(station.busctl(named).ok().contains(&format!("PID={}\n", std::process::id())));

    drop(deaf);
    station.log.expect("the bus takes our messages again");
    station.read(whole("A1")).take::<u64>(1);
    assert_eq!(bystander.finish().gaps, []);
}

const UNSENT: &str = "cannot send its reply";

#[test]
fn a_reply_whose_descriptors_the_kernel_will_not_pass_becomes_a_refusal() {
    // The limit does not hold for a daemon with these, which only root has to give up.
    for capability in [CapabilitySet::SYS_ADMIN, CapabilitySet::SYS_RESOURCE] {
        let _ = rustix::thread::remove_capability_from_bounding_set(capability);
    }
    let station = one_r2();
    let client = station.client();
    let (sender, _unread) = UnixStream::pair().unwrap();
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(200))];
    let (mut control, fds) = (SendAncillaryBuffer::new(&mut space), [sender.as_fd(); 200]);
    assert!(control.push(SendAncillaryMessage::ScmRights(&fds)));
    rustix::net::sendmsg(&sender, &[IoSlice::new(b"x")], &mut control, SendFlags::empty()).unwrap();

    let usual = station.daemon().limit(Resource::Nofile, Some(150));
    let error = client.open(&whole("A1")).map(drop).unwrap_err();
    assert!(error.kind() == ErrorKind::Failed && error.to_string().contains(UNSENT), "{error:?}");
    eventually("the stream is closed", || client.streams().unwrap().is_empty());
    station.daemon().limit(Resource::Nofile, usual);
    station.read(whole("A1")).take::<u64>(1);
}

#[test]
fn with_however_few_descriptors_left_a_stream_opens_or_is_refused_as_failed() {
    let station = one_r2();
    let bystander = BackgroundReader::start(station.read(whole("A1")));
    let client = station.client();
    for request in [whole("A1"), whole("A1").format(Format::Cs16), channel("100.2M")] {
        // By its reply to this, the daemon has closed its copies of the last stream's descriptors.
        client.statistics(A1).unwrap();
        let held = station.daemon().descriptors().len();
        // The limit is on the numbers, and some of those below `held` may be free.
        let outcomes = Vec::from_iter((held - 6..held + 12).map(|limit| {
            let usual = station.daemon().limit(Resource::Nofile, Some(limit as u64));
            let outcome = client.open(&request).map(drop);
            station.daemon().limit(Resource::Nofile, usual);
            eventually("nothing is left of it", || station.daemon().descriptors().len() == held);
            outcome
        }));
        // What other tests have in transit counts against the limit too.
        let got_to_the_reply = outcomes[17].as_ref().err().is_none_or(|e| e.to_string().contains(UNSENT));
        assert!(outcomes[0].is_err() && got_to_the_reply, "{outcomes:?}");
        for error in outcomes.into_iter().filter_map(Result::err) {
            assert!(
                error.kind() == ErrorKind::Failed && error.to_string().contains("open files"),
                "{error:?}"
            );
        }
    }
    assert_eq!(bystander.finish().gaps, []);
}

#[test]
fn a_client_that_has_no_descriptors_left_does_not_blame_the_daemon() {
    let station = one_r2();
    let complaints = (12..=24).map(|limit| {
        let script = format!("ulimit -n {limit}; exec \"$0\" rx --samples 1 -o -");
        station.command("sh").args(["-c", &script, env!("CARGO_BIN_EXE_airspyctl")]).run().2
    });
    let complaints = String::from_iter(complaints);
    assert!(complaints.contains("this program cannot take another stream"), "{complaints}");
    assert!(!complaints.contains("did not answer within"), "{complaints}");
}
