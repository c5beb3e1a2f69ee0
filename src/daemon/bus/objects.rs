//! The tree of objects and their properties, as a snapshot of the pool.

use std::collections::BTreeMap;

use airspyd_model::{
    GapCause, Key, Role, SampleRate, Serial, Settings, StreamId, Value,
    dbus::{self, DEVICE, Dictionary, MANAGER, OBJECT_MANAGER, PROPERTIES, ROOT, SIMULATOR, STREAM},
};
use zbus::{ObjectPath, Variant};

use super::members::{INTROSPECTABLE, PEER};
use crate::pool::{DeviceView, Pool, StreamView};

/// The properties of each of an object's interfaces.
pub type Interfaces = BTreeMap<&'static str, Dictionary>;

#[derive(Default, PartialEq)]
pub struct Objects {
    pub simulating: bool,
    pub devices: BTreeMap<Serial, DeviceView>,
    pub streams: BTreeMap<StreamId, StreamView>,
}

impl Objects {
    pub fn of(pool: &Pool, simulating: bool) -> Self {
        let devices = pool.receivers().iter().map(|(&serial, receiver)| (serial, pool.device_view(receiver)));
        let streams = pool.streams().keys().map(|&id| (id, pool.stream_view(id)));
        Self { simulating, devices: devices.collect(), streams: streams.collect() }
    }

    /// Every interface at `path`, the standard ones too; `None` if nothing is there.
    pub fn interfaces(&self, path: &str) -> Option<Interfaces> {
        let mut interfaces = if path == ROOT {
            let version = properties([("Version", env!("CARGO_PKG_VERSION").into())]);
            let mut root = Interfaces::from([(MANAGER, version), (OBJECT_MANAGER, Dictionary::new())]);
            root.extend(self.simulating.then(|| (SIMULATOR, Dictionary::new())));
            root
        } else if let Some(serial) = dbus::device_at(path) {
            of_device(serial, self.devices.get(&serial)?)
        } else if let Some(id) = dbus::stream_at(path) {
            of_stream(self.streams.get(&id)?)
        } else if self.children(path).is_empty() {
            return None;
        } else {
            Interfaces::new()
        };
        interfaces.extend([PEER, INTROSPECTABLE, PROPERTIES].map(|standard| (standard, Dictionary::new())));
        Some(interfaces)
    }

    /// The names of the nodes just below `path`.
    pub fn children(&self, path: &str) -> Vec<String> {
        match path.strip_prefix(ROOT) {
            Some("") => {
                let folders = [("devices", self.devices.len()), ("streams", self.streams.len())];
                folders.iter().filter(|(_, count)| *count > 0).map(|(name, _)| name.to_string()).collect()
            }
            Some("/devices") => self.devices.keys().map(Serial::to_string).collect(),
            Some("/streams") => self.streams.keys().map(StreamId::to_string).collect(),
            _ => {
                let below =
                    ROOT.strip_prefix(path.trim_end_matches('/')).and_then(|rest| rest.strip_prefix('/'));
                below.and_then(|rest| rest.split('/').next()).map(str::to_owned).into_iter().collect()
            }
        }
    }

    /// What the object manager lists.
    pub fn managed(&self) -> BTreeMap<ObjectPath<'static>, Interfaces> {
        let devices =
            self.devices.iter().map(|(&serial, view)| (dbus::device_path(serial), of_device(serial, view)));
        devices
            .chain(self.streams.iter().map(|(&id, view)| (dbus::stream_path(id), of_stream(view))))
            .collect()
    }
}

/// The setting behind a property. Those are the only ones that can be written.
pub fn setting(interface: &str, property: &str) -> Option<Key> {
    Key::of(None).find(|key| key.property() == property && dbus::interface_of(key.family()) == interface)
}

pub fn of_device(serial: Serial, view: &DeviceView) -> Interfaces {
    let known = view.capabilities.as_ref();
    let mode = known.and_then(|known| known.mode(view.settings.rate()?));
    let rates: Vec<u32> = known.iter().flat_map(|known| known.rates()).map(|rate| rate.get()).collect();
    let unlisted: Vec<u32> =
        known.iter().flat_map(|known| known.unlisted_rates()).map(|rate| rate.get()).collect();
    let lacks: Vec<&str> = known.iter().flat_map(|known| &known.lacks).map(|key| key.name()).collect();
    let ranges = view.settings.converter_offset().to_antenna(mode.map_or(&[], |mode| &mode.ranges));
    let source = |(key, _): (Key, _)| (key.name(), view.layers.source(key).name());
    let sources = BTreeMap::from_iter(view.settings.iter().map(source));
    let evidence = BTreeMap::from_iter(
        view.impairments.iter().map(|(impairment, why)| (impairment.name(), why.clone())),
    );
    let common = properties([
        ("Serial", serial.to_string().into()),
        ("Alias", view.alias.clone().into()),
        ("Model", known.map(|known| known.model.clone()).unwrap_or_default().into()),
        ("Firmware", known.map(|known| known.firmware.clone()).unwrap_or_default().into()),
        ("Port", view.port.clone().into()),
        ("State", view.state.name().into()),
        ("StateReason", view.reason().into()),
        ("Impairments", Vec::from_iter(evidence.keys().copied()).into()),
        ("ImpairmentReasons", evidence.into()),
        ("LostBeacons", view.lost_beacons.clone().into()),
        ("Home", view.home.unwrap_or_default().hz().into()),
        ("LockedBy", view.lock.as_ref().map_or("", |lock| lock.bus_name()).to_owned().into()),
        ("LockedByName", view.lock.as_ref().map(|lock| lock.to_string()).unwrap_or_default().into()),
        ("Configured", view.is_configured.into()),
        ("Ignored", view.is_ignored.into()),
        ("ExpectedFamily", view.expected_family.name().into()),
        ("StandsInFor", view.stands_in_for.map(|serial| serial.to_string()).unwrap_or_default().into()),
        ("SettingSources", sources.into()),
        ("Epoch", view.epoch.into()),
        ("SampleRates", rates.into()),
        ("UnlistedSampleRates", unlisted.into()),
        ("UsableBandwidth", mode.map_or(0, |mode| mode.usable.hz() as u32).into()),
        ("FrequencyRanges", dbus::bands_variant(&ranges)),
        ("UnsupportedSettings", lacks.into()),
    ]);
    let mut interfaces = Interfaces::from([(DEVICE, common)]);
    if let Some(known) = known.filter(|known| Key::Attenuation.applies_to(known.family)) {
        let steps = properties([("AttenuationSteps", known.attenuations.clone().into())]);
        interfaces.insert(dbus::interface_of(Some(known.family)), steps);
    }
    for (key, value) in view.settings.iter() {
        let interface = interfaces.entry(dbus::interface_of(key.family())).or_default();
        interface.insert(key.property().to_owned(), dbus::setting_variant(key, value));
    }
    interfaces
}

/// What the receiver's section of the file would have to say to keep all that its owner chose.
pub fn section(view: &DeviceView) -> Dictionary {
    let switches = [("locked", view.is_locked_in_file), ("ignore", view.is_ignored)];
    let switches = switches.into_iter().filter(|&(_, on)| on).map(|(name, on)| (name.to_owned(), on.into()));
    view.layers.chosen_by_owner().iter().map(setting_entry).chain(switches).collect()
}

/// Every setting as it would be with nothing held or left behind.
pub fn owners_settings(view: &DeviceView) -> Dictionary {
    let chosen = view.layers.chosen_by_owner();
    let (settings, _) = Settings::resolve(&chosen, view.capabilities.as_ref());
    let lacks = |key: Key| view.capabilities.as_ref().is_some_and(|known| known.lacks.contains(&key));
    settings.iter().filter(|&(key, _)| !lacks(key)).chain(chosen.iter()).map(setting_entry).collect()
}

fn setting_entry((key, value): (Key, &Value)) -> (String, Variant<'static>) {
    (key.name().to_owned(), dbus::setting_variant(key, value))
}

pub fn of_stream(view: &StreamView) -> Interfaces {
    let stream = properties([
        ("Device", dbus::path_or_root(view.device).into()),
        ("Name", view.name.to_string().into()),
        ("Frequency", view.frequency.hz().into()),
        ("SampleRate", view.rate.map_or(0, SampleRate::get).into()),
        ("Bandwidth", (view.bandwidth.hz() as u32).into()),
        ("Format", view.format.name().into()),
        ("ClientPid", view.owner.pid.into()),
        ("Passive", view.is_passive.into()),
        ("Placed", view.is_placed.into()),
        ("ReaderStopped", view.is_unread.into()),
        ("ReceivedPart", view.part.map_or((0, 0), |part| (part.low.hz(), part.high.hz())).into()),
        ("Role", view.role.map_or("", Role::name).into()),
        ("Ring", view.ring.into()),
        ("RefusedSettings", view.refused_settings.clone().into()),
        ("State", view.pause.map_or("streaming", GapCause::name).into()),
        ("StateReason", view.reason.clone().into()),
    ]);
    Interfaces::from([(STREAM, stream)])
}

fn properties<const N: usize>(entries: [(&str, Variant<'static>); N]) -> Dictionary {
    entries.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}
