//! From a message to what it asks, and from the answer to a reply.

use zbus::{Message, ObjectPath, OwnedVariant, Variant, message::Header};

use super::{
    call::{Answer, Request, SimulatedFault},
    descriptions, introspection,
    members::{Method, PEER},
    objects::{self, Interfaces, Objects},
};
use crate::model::{
    AfterHold, ErrorKind, Frequency, Refusal, Serial, SpectrumRequest, StreamRequest,
    dbus::{self, Dictionary, Received},
    list, parse_switch,
};
use crate::pool::{Authority, Lifetime};

impl Answer {
    pub(super) fn into_reply(self, call: &Header<'_>) -> Result<Message, Rejection> {
        let reply = Message::method_return(call);
        let built = match self {
            Self::Done => reply.build(&()),
            Self::Device(serial) => reply.build(&dbus::device_path(serial)),
            Self::Statistics(statistics) => reply.build(&statistics.to_dictionary()),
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

impl From<zbus::Error> for Rejection {
    fn from(error: zbus::Error) -> Self {
        Refusal::invalid(format!("the arguments cannot be read: {error}")).into()
    }
}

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
            Request::Configure {
                serial: serial()?,
                settings,
                authority: Authority::Ordinary,
                lifetime: Lifetime::Set,
            }
        }
        Method::FindDevice if *header.signature() == "o" => {
            Request::FindDevice(body.deserialize::<ObjectPath<'_>>()?.to_string())
        }
        Method::FindDevice => Request::FindDevice(body.deserialize()?),
        Method::OpenStream => Request::OpenStream(StreamRequest::from_options(&body.deserialize()?)?),
        Method::Reload => Request::Reload,
        Method::ForgetDevice => Request::ForgetDevice(body.deserialize()?),
        Method::GetConfiguration => {
            let view = objects.devices.get(&serial()?).ok_or_else(nothing_there)?;
            return answered(reply.build(&(objects::section(view), objects::owners_settings(view))));
        }
        Method::Unplug => Request::Simulate(SimulatedFault::Unplug, body.deserialize()?),
        Method::Plug => Request::Simulate(SimulatedFault::Plug, body.deserialize()?),
        Method::Stall => Request::Simulate(SimulatedFault::Stall, body.deserialize()?),
        Method::Configure => configure(serial()?, body.deserialize()?)?,
        Method::Lock => Request::Lock(serial()?),
        Method::Unlock => Request::Unlock(serial()?),
        Method::Release => Request::Release(serial()?, body.deserialize()?),
        Method::Restart => Request::Restart(serial()?),
        Method::GetStatistics => Request::GetStatistics(serial()?),
        Method::GetSpectrum => {
            Request::GetSpectrum(serial()?, SpectrumRequest::from_options(&body.deserialize()?)?)
        }
        Method::DescribeSettings => {
            let view = objects.devices.get(&serial()?).ok_or_else(nothing_there)?;
            return answered(reply.build(&descriptions::describe_settings(serial()?, view)));
        }
        Method::SetBandwidth => {
            Request::SetBandwidth(stream()?, Frequency::from_hz(body.deserialize::<u32>()?.into()))
        }
        Method::Tune => Request::Tune(stream()?, Frequency::from_hz(body.deserialize()?)),
        Method::Close => Request::Close(stream()?),
    };
    Ok(Decoded::Request(method, request))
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

type PropertyList<'a> = std::collections::BTreeMap<&'a str, &'a Variant<'static>>;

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

fn configure(serial: Serial, mut entries: Received) -> Result<Request, Refusal> {
    let mut option = |name: &str| {
        let Some(variant) = entries.remove(name) else { return Ok(false) };
        let text = dbus::argument(name, &variant)?.to_string();
        parse_switch(&text).ok_or_else(|| Refusal::invalid(format!("{name} must be true or false")))
    };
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
    Ok(Request::Configure {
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
