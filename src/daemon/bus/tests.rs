//! The bus's tables and decisions, on a pool of one receiver and with no bus.

use std::collections::BTreeMap;

use airspyd_model::{
    BootTime, Capabilities, Frequency, Serial, StreamId, StreamRequest,
    dbus::{DEVICE, MANAGER, PROPERTIES, ROOT, SIMULATOR, STREAM},
};
use serde::Serialize;
use zbus::{DynamicType, Message, Variant};

use super::{
    Request, StationRequest,
    members::{Method, Right},
    objects::Objects,
    request::{self, Decoded},
    rights, signals,
};
use crate::pool::{Authority, Caller, Event, Lifetime, PersistentState, Pool};

const SERIAL: Serial = Serial::new(0xA1);
const RECEIVER: &str = "/org/airspyd/Daemon1/devices/00000000000000A1";
const WHOLE_BAND: &str = "/org/airspyd/Daemon1/streams/1";
const CHANNEL: &str = "/org/airspyd/Daemon1/streams/2";
const OWNER: &str = ":1.7";

fn pool() -> Pool {
    let known = PersistentState { capabilities: Some(Capabilities::r2()), ..PersistentState::default() };
    let mut pool = Pool::restore([(SERIAL, known)].into(), 0);
    for request in [StreamRequest::new(), StreamRequest::new().channel(Frequency::from_hz(100_100_000))] {
        pool.open(&request.device(SERIAL), Caller { name: OWNER.to_owned(), ..Caller::default() }).unwrap();
    }
    pool
}

fn call(path: &str, interface: &str, member: &str, body: &(impl Serialize + DynamicType)) -> Message {
    Message::method_call(path, member).interface(interface).build(body).unwrap()
}

fn options<const N: usize>(
    entries: [(&'static str, Variant<'static>); N],
) -> BTreeMap<&'static str, Variant<'static>> {
    entries.into()
}

/// The right that `caller` needs, or `None` if the call is answered without the control loop.
fn right(message: &Message, caller: &str) -> Option<Right> {
    let objects = Objects::of(&pool(), true);
    match request::decode(message, &objects).unwrap() {
        Decoded::Reply(_) => None,
        Decoded::Request(method, request) => Some(rights::needed(method, &request, caller, &objects)),
    }
}

#[test]
fn whatever_changes_something_needs_a_right() {
    let open_to_all = Method::ALL.iter().filter(|method| method.right() == Right::Read);
    // `Unlock` ends only the caller's own lock.
    let expected = "Ping GetMachineId Introspect Get GetAll GetManagedObjects FindDevice RankDevices GetBeacons \
                    Unlock GetStatistics GetCover GetConfiguration DescribeSettings";
    assert_eq!(Vec::from_iter(open_to_all.map(|method| method.name())).join(" "), expected);
}

#[test]
fn a_stream_is_its_owners_to_change_and_force_is_an_administrators() {
    use Right::{Administer, Read, Receive, Tune};
    let configure = |force: bool| options([("ppm", 1.0.into()), ("force", force.into())]);
    for (message, of_owner, of_others) in [
        (call(CHANNEL, STREAM, "Close", &()), Read, Administer),
        (call(CHANNEL, STREAM, "Tune", &1u64), Receive, Administer),
        (call(CHANNEL, STREAM, "SetBandwidth", &1u32), Receive, Administer),
        (call(WHOLE_BAND, STREAM, "Tune", &1u64), Tune, Administer),
        (call(RECEIVER, DEVICE, "Configure", &configure(false)), Tune, Tune),
        (call(RECEIVER, DEVICE, "Configure", &configure(true)), Administer, Administer),
        (call(RECEIVER, PROPERTIES, "Set", &(DEVICE, "Ppm", Variant::from(1.0))), Tune, Tune),
        (call(RECEIVER, DEVICE, "GetSpectrum", &options([])), Receive, Receive),
        (call(ROOT, MANAGER, "OpenStream", &options([])), Receive, Receive),
        (call(ROOT, MANAGER, "OpenTuner", &options([])), Receive, Receive),
        (call(ROOT, SIMULATOR, "Unplug", &"A1"), Administer, Administer),
    ] {
        assert_eq!(
            [right(&message, OWNER), right(&message, ":1.8")],
            [of_owner, of_others].map(Some),
            "{message}"
        );
    }
    assert_eq!(right(&call(RECEIVER, PROPERTIES, "GetAll", &DEVICE), OWNER), None);
}

#[test]
fn a_faulty_call_gets_the_standard_error_and_is_told_what_there_is() {
    let objects = Objects::of(&pool(), false);
    for (message, name, hint) in [
        (call("/org/airspyd/Daemon1/streams/3", STREAM, "Close", &()), "UnknownObject", "busctl tree"),
        (call(ROOT, SIMULATOR, "Unplug", &"A1"), "UnknownInterface", MANAGER),
        (call(RECEIVER, DEVICE, "Explode", &()), "UnknownMethod", "Configure"),
        (call(RECEIVER, PROPERTIES, "Get", &(DEVICE, "Colour")), "UnknownProperty", "Frequency"),
        (
            call(RECEIVER, PROPERTIES, "Set", &(DEVICE, "State", Variant::from("idle"))),
            "PropertyReadOnly",
            "State",
        ),
        (call(CHANNEL, STREAM, "Tune", &"100M"), "InvalidArgs", "\"t\", not \"s\""),
        (
            call(RECEIVER, DEVICE, "Configure", &options([("restore", true.into())])),
            "InvalidArgs",
            "give hold",
        ),
        (
            call(ROOT, MANAGER, "OpenStream", &options([("frequency", 1u64.into())])),
            "InvalidArgs",
            "mean channel",
        ),
    ] {
        let rejection = request::decode(&message, &objects).err().unwrap();
        assert!(
            rejection.name.ends_with(name) && rejection.message.contains(hint),
            "{message}: {rejection:?}"
        );
    }
}

#[test]
fn writing_a_property_is_an_ordinary_change_of_its_setting() {
    let message = call(RECEIVER, PROPERTIES, "Set", &(DEVICE, "BiasTee", Variant::from(true)));
    let Ok(Decoded::Request(
        _,
        Request::Station(StationRequest::Configure { serial, settings, authority, lifetime }),
    )) = request::decode(&message, &Objects::of(&pool(), false))
    else {
        panic!("it is not a change of settings");
    };
    assert_eq!((serial, authority, lifetime), (SERIAL, Authority::Ordinary, Lifetime::Set));
    assert_eq!(settings, [("bias-tee".to_owned(), true.into())]);
}

#[test]
fn signals_tell_just_what_has_changed() {
    let mut pool = pool();
    let before = Objects::of(&pool, false);
    assert!(signals::between(&before, &before).unwrap().is_empty());

    let change = [("ppm".to_owned(), 2.0.into())];
    pool.configure(SERIAL, &change, &Caller::default(), Authority::Ordinary, Lifetime::Set).unwrap();
    pool.handle(BootTime::default(), Event::StreamEnded(StreamId(2)));
    let [changed, removed] = &signals::between(&before, &Objects::of(&pool, false)).unwrap()[..] else {
        panic!("there are not two signals");
    };
    let body = changed.body();
    let (interface, properties, _): (&str, BTreeMap<&str, Variant<'_>>, Vec<&str>) =
        body.deserialize().unwrap();
    assert_eq!((interface, Vec::from_iter(properties.into_keys())), (DEVICE, vec!["Ppm", "SettingSources"]));
    let body = removed.body();
    let (path, interfaces): (zbus::ObjectPath<'_>, Vec<&str>) = body.deserialize().unwrap();
    assert!(path.as_str() == CHANNEL && interfaces.contains(&STREAM));
}
