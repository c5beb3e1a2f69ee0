//! The D-Bus names and encodings that the daemon and the client agree on.
//!
//! This file has the names of interfaces, objects and errors. The others turn settings, stream
//! options and statistics into variants and back.

mod statistics;
mod stream_options;
mod tuner_options;
mod variants;

pub use stream_options::check_names;
pub use variants::{
    Dictionary, Received, argument, bands_variant, entry, setting_variant, switch, value, variant,
};
use zbus::ObjectPath;

use super::{ErrorKind, Family, Serial, StreamId};

pub const NAME: &str = "org.airspyd.Daemon1";
pub const ROOT: &str = "/org/airspyd/Daemon1";
pub const MANAGER: &str = "org.airspyd.Manager1";
pub const SIMULATOR: &str = "org.airspyd.Simulator1";
pub const DEVICE: &str = "org.airspyd.Device1";
pub const STREAM: &str = "org.airspyd.Stream1";
pub const PROPERTIES: &str = "org.freedesktop.DBus.Properties";
pub const OBJECT_MANAGER: &str = "org.freedesktop.DBus.ObjectManager";

/// The interface that has the settings of `family`, or those of every family.
pub const fn interface_of(family: Option<Family>) -> &'static str {
    match family {
        None => DEVICE,
        Some(family) => family.facts().interface,
    }
}

pub fn device_path(serial: Serial) -> ObjectPath<'static> {
    ObjectPath::from_string_unchecked(format!("{ROOT}/devices/{serial}"))
}

/// A receiver's path, or `/` for none.
pub fn path_or_root(serial: Option<Serial>) -> ObjectPath<'static> {
    serial.map_or(ObjectPath::from_static_str_unchecked("/"), device_path)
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
