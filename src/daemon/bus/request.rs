//! From a message to what it asks, and from the answer to a reply.

use std::collections::BTreeMap;

use airspyd_model::{
    Adjustment, AfterHold, ChannelParams, ErrorKind, Frequency, ParseError, Refusal, SampleRate, Serial,
    SpectrumRequest, StreamRequest, TunerRequest,
    dbus::{self, Dictionary, Received},
    list,
};
use zbus::{Message, ObjectPath, OwnedVariant, Variant, message::Header};

use super::{
    call::{Answer, Request, SimulatedEvent, StationRequest},
    descriptions, introspection,
    members::{Method, PEER},
    objects::{self, Interfaces, Objects},
};
use crate::{
    pool::{Authority, Lifetime, Permission},
    sim::{Condition, Fault, condition},
};

impl Answer {
    pub(super) fn into_reply(self, call: &Header<'_>) -> Result<Message, Rejection> {
        let reply = Message::method_return(call);
        let built = match self {
            Self::Done => reply.build(&()),
            Self::Device(serial) => reply.build(&dbus::device_path(serial)),
            Self::Devices(serials) => {
                reply.build(&Vec::from_iter(serials.into_iter().map(dbus::path_or_root)))
            }
            Self::Ring { ring, number, start } => {
                reply.build(&(zbus::Fd::from(ring), number, start.block, start.index))
            }
            Self::Statistics(statistics) => reply.build(&statistics.to_dictionary()),
            Self::ChannelStatistics(channels) => reply.build(&BTreeMap::from_iter(
                channels.iter().map(|(id, one)| (dbus::stream_path(*id), one.to_dictionary())),
            )),
            Self::Beacons(beacons) => reply.build(&BTreeMap::from_iter(
                beacons.iter().map(|one| (one.beacon.name.as_str(), one.to_dictionary())),
            )),
            Self::Spectrum(spectrum) => {
                reply.build(&(spectrum.centre.hz(), spectrum.rate.get(), spectrum.dbfs))
            }
            Self::Stream { id, ring, wake } => {
                reply.build(&(dbus::stream_path(id), zbus::Fd::from(ring), zbus::Fd::from(wake)))
            }
        };
        built.map_err(Rejection::of_reply)
    }
}

/// An error reply.
#[derive(Debug)]
pub(super) struct Rejection {
    pub name: String,
    pub message: String,
}

impl Rejection {
    fn standard(name: &str, message: String) -> Self {
        Self { name: format!("org.freedesktop.DBus.Error.{name}"), message }
    }

    /// A reply that cannot be built is no fault of the caller's. Its descriptors are copied, which can fail.
    fn of_reply(error: zbus::Error) -> Self {
        Refusal::out_of_resources("reply", error).into()
    }

    pub fn into_reply(self, call: &Header<'_>) -> zbus::Result<Message> {
        Message::error(call, self.name).build(&self.message.replace('\0', "\\0"))
    }
}

impl From<Refusal> for Rejection {
    fn from(refusal: Refusal) -> Self {
        Self { name: dbus::error_name(refusal.kind).to_owned(), message: refusal.message }
    }
}

impl From<ParseError> for Rejection {
    fn from(error: ParseError) -> Self {
        Refusal::invalid(error.to_string()).into()
    }
}

impl From<zbus::Error> for Rejection {
    fn from(error: zbus::Error) -> Self {
        Refusal::invalid(format!("the arguments cannot be read: {error}")).into()
    }
}

#[expect(clippy::large_enum_variant, reason = "it is taken apart at once, and never stored")]
pub(super) enum Decoded {
    /// A question that the published objects answer.
    Reply(Message),
    Request(Method, Request),
}

pub(super) fn decode(message: &Message, objects: &Objects) -> Result<Decoded, Rejection> {
    let (header, body) = (message.header(), message.body());
    let path = header.path().map_or("", |path| path.as_str());
    let (method, interfaces) = find_method(&header, path, objects)?;
    let reply = Message::method_return(&header);
    let nothing_there = || Rejection::standard("UnknownObject", format!("there is no object {path}"));
    let serial = || dbus::device_at(path).ok_or_else(nothing_there);
    let stream = || dbus::stream_at(path).ok_or_else(nothing_there);
    let answered = |reply: zbus::Result<Message>| reply.map(Decoded::Reply).map_err(Rejection::of_reply);
    let request = match method {
        Method::Ping => return answered(reply.build(&())),
        Method::GetMachineId => return answered(reply.build(&machine_id()?)),
        Method::Introspect => {
            return answered(reply.build(&introspection::describe(&interfaces, &objects.children(path))));
        }
        Method::GetManagedObjects => return answered(reply.build(&objects.managed())),
        Method::GetAll => return answered(reply.build(&properties(&interfaces, body.deserialize()?)?)),
        Method::Get => {
            let (interface, name) = body.deserialize()?;
            return answered(reply.build(property(&interfaces, interface, name)?.1));
        }
        Method::Set => {
            let (interface, name, value): (&str, &str, OwnedVariant) = body.deserialize()?;
            let read_only = || Rejection::standard("PropertyReadOnly", format!("{name} cannot be written"));
            let key =
                objects::setting(property(&interfaces, interface, name)?.0, name).ok_or_else(read_only)?;
            let settings = vec![(key.name().to_owned(), dbus::argument(name, &value)?)];
            StationRequest::Configure {
                serial: serial()?,
                settings,
                authority: Authority::Ordinary,
                lifetime: Lifetime::Set,
            }
        }
        Method::FindDevice if *header.signature() == "o" => {
            StationRequest::FindDevice(body.deserialize::<ObjectPath<'_>>()?.to_string())
        }
        Method::FindDevice => StationRequest::FindDevice(body.deserialize()?),
        Method::OpenStream => StationRequest::OpenStream(StreamRequest::from_options(&body.deserialize()?)?),
        Method::OpenTuner => {
            StationRequest::OpenTuner(TunerRequest::from_options(&body.deserialize()?)?, Permission::Receive)
        }
        Method::RankDevices => {
            let options: Received = body.deserialize()?;
            dbus::check_names(&options, "RankDevices", &["passive", "free"])?;
            let is_on = |name| options.get(name).map_or(Ok(false), |variant| dbus::switch(name, variant));
            match (is_on("free")?, is_on("passive")?) {
                (true, _) => StationRequest::RankFreeDevices(Permission::Receive),
                (false, is_passive) => StationRequest::RankDevices { is_passive },
            }
        }
        Method::PreviewChannels => StationRequest::PreviewChannels(channels(body.deserialize()?)?),
        Method::Reload => return Ok(Decoded::Request(method, Request::Reload)),
        Method::ForgetDevice => StationRequest::ForgetDevice(body.deserialize()?),
        Method::GetConfiguration => {
            let view = objects.devices.get(&serial()?).ok_or_else(nothing_there)?;
            return answered(reply.build(&(objects::section(view), objects::owners_settings(view))));
        }
        Method::Unplug => StationRequest::Simulate(SimulatedEvent::Unplug, body.deserialize()?),
        Method::Plug => StationRequest::Simulate(SimulatedEvent::Plug, body.deserialize()?),
        Method::Stall => StationRequest::Simulate(SimulatedEvent::Fault(Fault::Stall), body.deserialize()?),
        Method::InjectFault => {
            let (name, fault): (String, &str) = body.deserialize()?;
            StationRequest::Simulate(SimulatedEvent::Fault(fault.parse()?), name)
        }
        Method::SetAntenna => {
            stage(body.deserialize()?, condition::gain, |decibels| Condition::Antenna { decibels })?
        }
        Method::SetTuningError => {
            stage(body.deserialize()?, condition::tuning_error, |ppm| Condition::TuningError { ppm })?
        }
        Method::SetClockError => {
            stage(body.deserialize()?, condition::clock_error, |ppm| Condition::ClockError { ppm })?
        }
        Method::SetTransmitter => {
            let (hertz, decibels): (u64, f64) = body.deserialize()?;
            let decibels = condition::gain(&decibels.to_string())?;
            StationRequest::SetTransmitter { frequency: Frequency::from_hz(hertz), decibels }
        }
        Method::Configure => configure(serial()?, body.deserialize()?)?,
        Method::Lock => StationRequest::Lock(serial()?),
        Method::Unlock => StationRequest::Unlock(serial()?),
        Method::Release => StationRequest::Release(serial()?, body.deserialize()?),
        Method::Restart => StationRequest::Restart(serial()?),
        Method::GetStatistics => StationRequest::GetStatistics(serial()?),
        Method::GetBeacons => StationRequest::GetBeacons,
        Method::GetCover => StationRequest::GetCover(serial()?),
        Method::GetChannelStatistics => {
            return Ok(Decoded::Request(method, Request::GetChannelStatistics(serial()?)));
        }
        Method::GetSpectrum => {
            let request =
                Request::GetSpectrum(serial()?, SpectrumRequest::from_options(&body.deserialize()?)?);
            return Ok(Decoded::Request(method, request));
        }
        Method::DescribeSettings => {
            let view = objects.devices.get(&serial()?).ok_or_else(nothing_there)?;
            return answered(reply.build(&descriptions::describe_settings(serial()?, view)));
        }
        Method::SetBandwidth => {
            StationRequest::SetBandwidth(stream()?, Frequency::from_hz(body.deserialize::<u32>()?.into()))
        }
        Method::Tune => StationRequest::Tune(stream()?, Frequency::from_hz(body.deserialize()?)),
        Method::Adjust => StationRequest::Adjust(stream()?, Adjustment::from_options(&body.deserialize()?)?),
        Method::GetRing => StationRequest::GetRing(stream()?),
        Method::Close => StationRequest::Close(stream()?),
    };
    Ok(Decoded::Request(method, Request::Station(request)))
}

fn find_method(
    header: &Header<'_>,
    path: &str,
    objects: &Objects,
) -> Result<(Method, Interfaces), Rejection> {
    let interface = header.interface().map(|name| name.as_str());
    let member = header.member().map_or("", |name| name.as_str());
    // The specification has `Peer` answered on any path.
    let anywhere = (interface == Some(PEER)).then(|| Interfaces::from([(PEER, Dictionary::new())]));
    let interfaces = anywhere.or_else(|| objects.interfaces(path)).ok_or_else(|| {
        Rejection::standard(
            "UnknownObject",
            format!("there is no object {path}; `busctl tree {}` lists them", dbus::NAME),
        )
    })?;
    if let Some(interface) = interface {
        properties(&interfaces, interface)?;
    }
    let offered = || {
        let on_object = Method::ALL.iter().filter(|method| interfaces.contains_key(method.interface()));
        on_object.filter(|method| interface.is_none_or(|interface| method.interface() == interface))
    };
    let &method = offered().find(|method| method.name() == member).ok_or_else(|| {
        let valid = list(offered().map(|method| method.name()), "and");
        Rejection::standard("UnknownMethod", format!("there is no method {member} here; there are {valid}"))
    })?;
    let expected: String = method.inputs().iter().map(|(_, signature)| *signature).collect();
    let given = header.signature().to_string_no_parens();
    // Some bindings send an object path as that type, whatever the introspection data says.
    if given != expected && (method, given.as_str()) != (Method::FindDevice, "o") {
        return Err(
            Refusal::invalid(format!("{member} takes the arguments {expected:?}, not {given:?}")).into()
        );
    }
    Ok((method, interfaces))
}

/// The properties of an interface, or of all of them if its name is empty.
fn properties<'a>(interfaces: &'a Interfaces, interface: &str) -> Result<PropertyList<'a>, Rejection> {
    if !(interface.is_empty() || interfaces.contains_key(interface)) {
        let valid = list(interfaces.keys(), "and");
        let message = format!("this object has no interface {interface:?}; it has {valid}");
        return Err(Rejection::standard("UnknownInterface", message));
    }
    let chosen = interfaces.iter().filter(|(name, _)| interface.is_empty() || **name == interface);
    Ok(chosen.flat_map(|(_, properties)| properties).map(|(name, value)| (name.as_str(), value)).collect())
}

type PropertyList<'a> = BTreeMap<&'a str, &'a Variant<'static>>;

/// A property's interface and value.
fn property<'a>(
    interfaces: &'a Interfaces,
    interface: &str,
    name: &str,
) -> Result<(&'static str, &'a Variant<'static>), Rejection> {
    let offered = properties(interfaces, interface)?;
    let home = interfaces.iter().find(|(_, properties)| properties.contains_key(name));
    home.map(|(&home, _)| home).zip(offered.get(name).copied()).ok_or_else(|| {
        let valid = list(offered.keys(), "and");
        Rejection::standard(
            "UnknownProperty",
            format!("there is no property {name:?} here; there are {valid}"),
        )
    })
}

/// They come as three lists, because Qt's bindings cannot take a list of structures.
fn channels(
    (centres, rates, bandwidths): (Vec<u64>, Vec<u32>, Vec<u32>),
) -> Result<Vec<ChannelParams>, Refusal> {
    if rates.len() != centres.len() || bandwidths.len() != centres.len() {
        return Err(Refusal::invalid(
            "the lists differ in length; give a rate and a bandwidth for each centre",
        ));
    }
    let channel = |((centre, rate), bandwidth): ((u64, u32), u32)| {
        let rate = SampleRate::new(rate).ok_or_else(|| Refusal::invalid("a channel's rate cannot be 0"))?;
        let bandwidth = (bandwidth > 0).then(|| Frequency::from_hz(bandwidth.into()));
        Ok(ChannelParams { centre: Some(Frequency::from_hz(centre)), rate, bandwidth })
    };
    centres.into_iter().zip(rates).zip(bandwidths).map(channel).collect()
}

/// The value is held to the same range as the option of `--simulate` that sets it.
fn stage(
    (name, value): (String, f64),
    parse: fn(&str) -> Result<f64, ParseError>,
    condition: fn(f64) -> Condition,
) -> Result<StationRequest, ParseError> {
    Ok(StationRequest::Simulate(SimulatedEvent::Condition(condition(parse(&value.to_string())?)), name))
}

fn configure(serial: Serial, mut entries: Received) -> Result<StationRequest, Refusal> {
    let mut option = |name: &str| entries.remove(name).map_or(Ok(false), |given| dbus::switch(name, &given));
    let authority = if option("force")? { Authority::OverrulesLocks } else { Authority::Ordinary };
    let lifetime = match (option("hold")?, option("restore")?) {
        (false, false) => Lifetime::Set,
        (false, true) => {
            return Err(Refusal::invalid("restore says what happens after a hold; give hold too"));
        }
        (true, false) => Lifetime::Held(AfterHold::LeaveBehind),
        (true, true) => Lifetime::Held(AfterHold::Restore),
    };
    let settings = entries.iter().map(|(name, value)| Ok((name.clone(), dbus::argument(name, value)?)));
    Ok(StationRequest::Configure {
        serial,
        settings: settings.collect::<Result<_, Refusal>>()?,
        authority,
        lifetime,
    })
}

fn machine_id() -> Result<String, Refusal> {
    let id = std::fs::read_to_string("/etc/machine-id");
    let unreadable = |error| Refusal::new(ErrorKind::Failed, format!("cannot read /etc/machine-id: {error}"));
    id.map(|id| id.trim().to_owned()).map_err(unreadable)
}
