//! The D-Bus names and encodings that the daemon and the client agree on.

use std::{collections::BTreeMap, convert::Infallible, fmt, str::FromStr, time::Duration};

use serde::{Serialize, de::DeserializeOwned};
use zbus::{
    Connection, MatchRule, MessageStream, ObjectPath, OwnedVariant, Variant, connection::Builder, message,
};

use super::{
    Band, ErrorKind, Family, Frequency, GapCause, Key, Kind, Refusal, SampleRate, Serial, Statistics,
    StreamId, StreamRequest, Value, list, parse_hertz,
};

pub const NAME: &str = "org.airspyd.Daemon1";
pub const ROOT: &str = "/org/airspyd/Daemon1";
pub const MANAGER: &str = "org.airspyd.Manager1";
pub const SIMULATOR: &str = "org.airspyd.Simulator1";
pub const DEVICE: &str = "org.airspyd.Device1";
pub const STREAM: &str = "org.airspyd.Stream1";
pub const PROPERTIES: &str = "org.freedesktop.DBus.Properties";
pub const OBJECT_MANAGER: &str = "org.freedesktop.DBus.ObjectManager";
/// The name and the interface of the bus itself.
const BUS: &str = "org.freedesktop.DBus";
const BUS_PATH: &str = "/org/freedesktop/DBus";

/// An `a{sv}` to send.
pub type Dictionary = BTreeMap<String, Variant<'static>>;
/// An `a{sv}` that was received.
pub type Received = BTreeMap<String, OwnedVariant>;

/// Which message bus the daemon is on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bus {
    /// The system bus, where the installed service lives.
    #[default]
    System,
    /// The user's session bus.
    Session,
    /// The bus at a D-Bus address, such as `unix:path=/run/radio/bus`.
    Address(String),
}

impl Bus {
    /// The bus that `AIRSPYD_BUS` names, or else the system bus.
    pub fn from_env() -> Self {
        std::env::var("AIRSPYD_BUS").ok().and_then(|name| name.parse().ok()).unwrap_or_default()
    }

    pub(crate) fn builder(&self) -> Builder<'_> {
        match self {
            Self::System => Builder::system(),
            Self::Session => Builder::session(),
            Self::Address(address) => Builder::address(address.as_str()),
        }
    }
}

impl FromStr for Bus {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(match text {
            "" | "system" => Self::System,
            "session" => Self::Session,
            address => Self::Address(address.to_owned()),
        })
    }
}

impl fmt::Display for Bus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::System => f.write_str("the system bus"),
            Self::Session => f.write_str("the session bus"),
            Self::Address(address) => write!(f, "the bus at {address:?}"),
        }
    }
}

/// Calls a method of the bus itself.
pub async fn ask_bus<T: DeserializeOwned + zbus::Type>(
    connection: &Connection,
    method: &str,
    arguments: &(impl Serialize + zbus::DynamicType),
) -> zbus::Result<T> {
    connection.call_method(Some(BUS), BUS_PATH, Some(BUS), method, arguments).await?.body().deserialize()
}

/// The unique name that owns `name`, if any does.
pub async fn owner(connection: &Connection, name: &str) -> zbus::Result<Option<String>> {
    match ask_bus(connection, "GetNameOwner", &name).await {
        Err(zbus::Error::FDO(error)) if matches!(*error, zbus::fdo::Error::NameHasNoOwner(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The signals that `name` has come, gone or changed hands.
pub async fn owner_changes(connection: &Connection, name: &str) -> zbus::Result<MessageStream> {
    let signals = MatchRule::builder().msg_type(message::Type::Signal).sender(BUS).interface(BUS);
    let rule = signals.member("NameOwnerChanged").add_arg(name).build()?;
    MessageStream::for_match_rule(rule, connection, None).await
}

/// The interface that has the settings of `family`, or those of every family.
pub const fn interface_of(family: Option<Family>) -> &'static str {
    match family {
        None => DEVICE,
        Some(Family::R2Mini) => "org.airspyd.R2Mini1",
        Some(Family::HfPlus) => "org.airspyd.HfPlus1",
    }
}

pub fn device_path(serial: Serial) -> ObjectPath<'static> {
    ObjectPath::from_string_unchecked(format!("{ROOT}/devices/{serial}"))
}

pub fn stream_path(id: StreamId) -> ObjectPath<'static> {
    ObjectPath::from_string_unchecked(format!("{ROOT}/streams/{id}"))
}

pub fn device_at(path: &str) -> Option<Serial> {
    path.rsplit('/').next()?.parse().ok().filter(|&serial| device_path(serial).as_str() == path)
}

pub fn stream_at(path: &str) -> Option<StreamId> {
    path.rsplit('/').next()?.parse().ok().map(StreamId).filter(|&id| stream_path(id).as_str() == path)
}

const ERRORS: [(ErrorKind, &str); 11] = [
    (ErrorKind::Failed, "org.freedesktop.DBus.Error.Failed"),
    (ErrorKind::Invalid, "org.freedesktop.DBus.Error.InvalidArgs"),
    (ErrorKind::AccessDenied, "org.freedesktop.DBus.Error.AccessDenied"),
    (ErrorKind::LimitsExceeded, "org.freedesktop.DBus.Error.LimitsExceeded"),
    (ErrorKind::NoSuchDevice, "org.airspyd.Error.NoSuchDevice"),
    (ErrorKind::AmbiguousDevice, "org.airspyd.Error.AmbiguousDevice"),
    (ErrorKind::Locked, "org.airspyd.Error.Locked"),
    (ErrorKind::Released, "org.airspyd.Error.Released"),
    (ErrorKind::NotCovered, "org.airspyd.Error.NotCovered"),
    (ErrorKind::BadConfiguration, "org.airspyd.Error.BadConfiguration"),
    (ErrorKind::NotRunning, "org.airspyd.Error.Stopping"),
];

pub fn error_name(kind: ErrorKind) -> &'static str {
    ERRORS.iter().find(|(known, _)| *known == kind).unwrap_or(&ERRORS[0]).1
}

pub fn error_kind(name: &str) -> ErrorKind {
    ERRORS.iter().find(|(_, known)| *known == name).unwrap_or(&ERRORS[0]).0
}

pub fn bands_variant(bands: &[Band]) -> Variant<'static> {
    bands.iter().map(|band| (band.low.hz(), band.high.hz())).collect::<Vec<_>>().into()
}

/// A value in the widest D-Bus type of its sort, which `Configure` accepts for any setting.
pub fn variant(value: &Value) -> Variant<'static> {
    match value {
        Value::Switch(on) => (*on).into(),
        Value::Integer(number) => (*number).into(),
        Value::Real(number) => (*number).into(),
        Value::Text(text) => text.clone().into(),
        Value::Bands(bands) => bands_variant(bands),
    }
}

/// A setting's value in the D-Bus type of its property.
pub fn setting_variant(key: Key, value: &Value) -> Variant<'static> {
    match (key.kind(), value) {
        (Kind::Frequency, &Value::Integer(hertz)) => (hertz as u64).into(),
        (Kind::Rate, &Value::Integer(rate)) => (rate as u32).into(),
        (_, &Value::Integer(step)) => (step as i32).into(),
        _ => variant(value),
    }
}

/// Any D-Bus type that can stand for a setting or an option. Integers may have any width.
pub fn value(variant: &Variant<'_>) -> Option<Value> {
    Some(match variant {
        &Variant::Bool(on) => Value::Switch(on),
        &Variant::U8(number) => Value::Integer(number.into()),
        &Variant::I16(number) => Value::Integer(number.into()),
        &Variant::U16(number) => Value::Integer(number.into()),
        &Variant::I32(number) => Value::Integer(number.into()),
        &Variant::U32(number) => Value::Integer(number.into()),
        &Variant::I64(number) => Value::Integer(number),
        &Variant::U64(number) => number.try_into().map_or(Value::Real(number as f64), Value::Integer),
        &Variant::F64(number) => Value::Real(number),
        Variant::Str(text) => text.as_str().into(),
        Variant::Variant(inner) => value(inner)?,
        Variant::Array(_) => {
            let pairs = Vec::<(u64, u64)>::try_from(variant.try_clone().ok()?).ok();
            let pairs = pairs.filter(|_| *variant.value_signature() == "a(tt)")?;
            Value::Bands(pairs.into_iter().map(|(low, high)| Band::from_hz(low, high)).collect())
        }
        _ => return None,
    })
}

/// As [`value`], for the entry `name` of a caller's dictionary.
pub fn argument(name: &str, variant: &Variant<'_>) -> Result<Value, Refusal> {
    value(variant).ok_or_else(|| {
        let signature = variant.value_signature();
        Refusal::invalid(format!(
            "{name:?} cannot have the D-Bus type {signature}; give a number, a boolean or text"
        ))
    })
}

/// The entry `name` of a dictionary from the daemon, if it is there and has the expected type.
pub fn entry<T: TryFrom<OwnedVariant>>(dictionary: &Received, name: &str) -> Option<T> {
    dictionary.get(name)?.try_clone().ok()?.try_into().ok()
}

fn dictionary<const N: usize>(entries: [(&str, Option<Variant<'static>>); N]) -> Dictionary {
    entries.into_iter().filter_map(|(name, variant)| Some((name.to_owned(), variant?))).collect()
}

impl StreamRequest {
    pub(crate) fn to_options(&self) -> Dictionary {
        let rewind_ms = u32::try_from(self.rewind.as_millis()).unwrap_or(u32::MAX);
        let bandwidth = self.bandwidth.map(|width| u32::try_from(width.hz()).unwrap_or(u32::MAX));
        dictionary([
            ("device", self.device.clone().map(Variant::from)),
            ("format", Some(self.format.name().into())),
            ("gain-db", Some(self.gain_db.into())),
            ("channel", self.channel.map(|centre| centre.hz().into())),
            ("rate", self.rate.map(|rate| rate.get().into())),
            ("bandwidth", bandwidth.map(Variant::from)),
            ("rewind-ms", Some(rewind_ms.into())),
        ])
    }

    pub(crate) fn from_options(options: &Received) -> Result<Self, Refusal> {
        let mut request = Self::new();
        for (name, variant) in options {
            let text = argument(name, variant)?.to_string();
            let unreadable = |error| Refusal::invalid(format!("{name}: {error}"));
            match name.as_str() {
                "device" => request.device = Some(text).filter(|name| !name.is_empty()),
                "format" => request.format = text.parse().map_err(unreadable)?,
                "gain-db" => request.gain_db = text.parse().unwrap_or(f64::NAN),
                "channel" => request.channel = Some(text.parse::<Frequency>().map_err(unreadable)?),
                "rate" => request.rate = Some(text.parse::<SampleRate>().map_err(unreadable)?),
                "bandwidth" => request.bandwidth = Some(text.parse::<Frequency>().map_err(unreadable)?),
                "rewind-ms" => {
                    request.rewind =
                        Duration::from_millis(parse_hertz(&text, "a number").map_err(unreadable)?);
                }
                _ => {
                    let valid = ["device", "format", "gain-db", "channel", "rate", "bandwidth", "rewind-ms"];
                    let valid = list(valid, "and");
                    return Err(Refusal::invalid(format!("a stream has no option {name:?}; it has {valid}")));
                }
            }
        }
        Ok(request)
    }
}

fn gaps_key(cause: GapCause) -> String {
    format!("gaps-{}", cause.name())
}

impl Statistics {
    pub(crate) fn to_dictionary(&self) -> Dictionary {
        let mut entries = dictionary([
            ("measured-rate", self.measured_rate.map(Variant::from)),
            ("shortfall", Some(self.shortfall.into())),
            ("level-dbfs", self.level_dbfs.map(Variant::from)),
            ("clipping", Some(self.clipping.into())),
            ("clipped-samples", Some(self.clipped_samples.into())),
            ("samples", Some(self.samples.into())),
            ("lost-samples", Some(self.lost_samples.into())),
            ("replugs", Some(self.replugs.into())),
        ]);
        entries.extend(self.gaps.iter().map(|(&cause, &count)| (gaps_key(cause), count.into())));
        entries
    }

    pub(crate) fn from_dictionary(entries: &Received) -> Self {
        let gaps =
            GapCause::KNOWN.into_iter().filter_map(|cause| Some((cause, entry(entries, &gaps_key(cause))?)));
        Self {
            measured_rate: entry(entries, "measured-rate"),
            shortfall: entry(entries, "shortfall").unwrap_or_default(),
            level_dbfs: entry(entries, "level-dbfs"),
            clipping: entry(entries, "clipping").unwrap_or_default(),
            clipped_samples: entry(entries, "clipped-samples").unwrap_or_default(),
            samples: entry(entries, "samples").unwrap_or_default(),
            lost_samples: entry(entries, "lost-samples").unwrap_or_default(),
            gaps: gaps.collect(),
            replugs: entry(entries, "replugs").unwrap_or_default(),
        }
    }
}
