//! [`Device`] and [`StreamInfo`]: a receiver and a stream, read from their D-Bus properties. A `Tree`
//! holds the properties of all objects at one moment.

use std::collections::{BTreeMap, HashMap};

use airspyd_model::{
    Band, Family, Format, Frequency, GapCause, Impairment, Key, Layer, SampleRate, Serial, State, Value,
    dbus::{self, Received, STREAM, entry},
    printable,
};
use zbus::{ObjectPath, OwnedObjectPath};

use super::Error;

/// A receiver at one moment. Its texts are safe to print.
///
/// What is read from the receiver itself is empty or zero until it has been seen.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Device {
    /// Its identity.
    pub serial: Serial,
    /// Its name in the configuration file, or empty.
    pub alias: String,
    /// Which settings it has.
    pub family: Option<Family>,
    /// A name for people, such as `Airspy R2`.
    pub model: String,
    /// The firmware's version string.
    pub firmware: String,
    /// The kernel's name for its USB port, or empty.
    pub port: String,
    /// What it is doing.
    pub state: State,
    /// What is amiss and how to mend it, or empty.
    pub state_reason: String,
    /// Each way in which it is not sound, with the evidence for people to read. A sound receiver has none.
    pub impairments: BTreeMap<Impairment, String>,
    /// The names of the lost beacons that it covers.
    pub lost_beacons: Vec<String>,
    /// The frequency that its owner gave it. A spare has none.
    pub home: Option<Frequency>,
    /// A bus name, `configuration`, or empty. [`lock_holder`](Self::lock_holder) tells them apart.
    pub locked_by: String,
    /// The holder of the lock for a person to read, such as `gqrx (pid 4711)`, or empty.
    pub locked_by_name: String,
    /// Whether the configuration file has a section for it.
    pub configured: bool,
    /// Its family, or until it has been seen the one that its configuration suggests.
    pub expected_family: Family,
    /// The receiver that this spare has taken over from.
    pub stands_in_for: Option<Serial>,
    /// Whether the configuration file says `ignore`.
    pub ignored: bool,
    /// Raised at every start of its stream.
    pub epoch: u64,
    /// The centre that it is tuned to.
    pub frequency: Frequency,
    /// The IQ rate that it is set to.
    pub sample_rate: Option<SampleRate>,
    /// The rates that it offers, in its own order.
    pub sample_rates: Vec<SampleRate>,
    /// Further rates that its firmware takes, though the maker does not list them.
    pub unlisted_sample_rates: Vec<SampleRate>,
    /// The width around the centre that the analogue filters leave clean.
    pub usable_bandwidth: Frequency,
    /// Where it is rated to tune at its present rate. Its firmware may reach a little further.
    pub frequency_ranges: Vec<Band>,
    /// The attenuator's steps in dB, if it has one.
    pub attenuation_steps: Vec<f64>,
    settings: Vec<(Key, Value)>,
    sources: BTreeMap<Key, Layer>,
}

/// Who keeps others from changing a receiver's settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LockHolder {
    /// The configuration file.
    Configuration,
    /// A program on the bus.
    Program,
}

impl Device {
    /// Who has locked it, if anybody has.
    pub fn lock_holder(&self) -> Option<LockHolder> {
        match self.locked_by.as_str() {
            "" => None,
            "configuration" => Some(LockHolder::Configuration),
            _ => Some(LockHolder::Program),
        }
    }

    /// Every setting that this receiver has, by its key in `airspyctl set`.
    pub fn settings(&self) -> impl Iterator<Item = (&'static str, &Value)> {
        self.keyed_settings().map(|(key, value)| (key.name(), value))
    }

    /// One setting, unless this receiver lacks it.
    pub fn setting(&self, key: &str) -> Option<&Value> {
        self.settings().find(|&(name, _)| name == key).map(|(_, value)| value)
    }

    #[doc(hidden)]
    pub fn keyed_settings(&self) -> impl Iterator<Item = (Key, &Value)> {
        self.settings.iter().map(|(key, value)| (*key, value))
    }

    /// Whose value of a setting holds.
    #[doc(hidden)]
    pub fn source(&self, key: Key) -> Option<Layer> {
        self.sources.get(&key).copied()
    }

    /// Reads the properties of all the receiver's interfaces, no two of which share a name.
    pub(super) fn read(path: &str, properties: &Received) -> Option<Self> {
        let text = |name| printable(&entry::<String>(properties, name).unwrap_or_default());
        let lacks: Vec<String> = entry(properties, "UnsupportedSettings").unwrap_or_default();
        let keys = Key::of(None).filter(|key| !lacks.iter().any(|lacking| lacking == key.name()));
        let rates: Vec<u32> = entry(properties, "SampleRates")?;
        let unlisted_rates: Vec<u32> = entry(properties, "UnlistedSampleRates").unwrap_or_default();
        let ranges: Vec<(u64, u64)> = entry(properties, "FrequencyRanges")?;
        let sources: HashMap<String, String> = entry(properties, "SettingSources").unwrap_or_default();
        let source = |key: Key| Some((key, Layer::named(sources.get(key.name())?)?));
        let impairments: HashMap<String, String> = entry(properties, "ImpairmentReasons").unwrap_or_default();
        let lost_beacons: Vec<String> = entry(properties, "LostBeacons").unwrap_or_default();
        let expected_family = Family::named(&text("ExpectedFamily"));
        Some(Self {
            serial: dbus::device_at(path)?,
            configured: entry(properties, "Configured").unwrap_or_default(),
            expected_family: expected_family.unwrap_or(Family::R2Mini),
            stands_in_for: text("StandsInFor").parse().ok(),
            sources: Key::of(None).filter_map(source).collect(),
            alias: text("Alias"),
            family: Key::of(None).filter(|key| properties.contains_key(key.property())).find_map(Key::family),
            model: text("Model"),
            firmware: text("Firmware"),
            port: text("Port"),
            state: State::named(&text("State")),
            state_reason: text("StateReason"),
            impairments: impairments
                .iter()
                .map(|(name, why)| (Impairment::named(name), printable(why)))
                .collect(),
            lost_beacons: lost_beacons.iter().map(|name| printable(name)).collect(),
            home: entry(properties, "Home").filter(|&hertz| hertz > 0).map(Frequency::from_hz),
            locked_by: text("LockedBy"),
            locked_by_name: text("LockedByName"),
            ignored: entry(properties, "Ignored")?,
            epoch: entry(properties, "Epoch")?,
            frequency: Frequency::from_hz(entry(properties, "Frequency")?),
            sample_rate: SampleRate::new(entry(properties, "SampleRate")?),
            sample_rates: rates.into_iter().filter_map(SampleRate::new).collect(),
            unlisted_sample_rates: unlisted_rates.into_iter().filter_map(SampleRate::new).collect(),
            usable_bandwidth: Frequency::from_hz(entry::<u32>(properties, "UsableBandwidth")?.into()),
            frequency_ranges: ranges.into_iter().map(|(low, high)| Band::from_hz(low, high)).collect(),
            attenuation_steps: entry(properties, "AttenuationSteps").unwrap_or_default(),
            settings: keys
                .filter_map(|key| Some((key, dbus::value(properties.get(key.property())?)?)))
                .collect(),
        })
    }
}

/// An open stream at one moment.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StreamInfo {
    /// The number in its object path.
    pub id: u64,
    /// The receiver that serves it; serial 0 if it waits while no receiver is known at all.
    pub device: Serial,
    /// Its centre.
    pub frequency: Frequency,
    /// Its rate, unless that is the full rate of a receiver that has not been seen.
    pub sample_rate: Option<SampleRate>,
    /// The width that is kept.
    pub bandwidth: Frequency,
    /// How its samples are encoded, unless in a format from a later version of the daemon.
    pub format: Option<Format>,
    /// The process that opened it.
    pub client_pid: u32,
    /// Why it gets no samples, unless it is streaming.
    pub paused: Option<GapCause>,
    /// What is amiss and how to mend it, or empty. It may be set while samples come, as a warning.
    pub state_reason: String,
    /// Whether it only watches: it neither causes a retune nor prevents one.
    pub passive: bool,
    /// The label that its reader gave it, or empty. It is safe to print.
    pub name: String,
    /// Whether the pool chooses its receiver.
    pub placed: bool,
    /// Whether samples come, but its reader has not taken any for 2 s.
    pub reader_stopped: bool,
    /// While only a part of its window is received, that part.
    pub received_part: Option<Band>,
}

impl StreamInfo {
    /// Reads a stream that is known to exist, so that a missing property is an error.
    pub(super) fn parse(path: &str, properties: &Received) -> Result<Self, Error> {
        Self::read(path, properties).ok_or_else(|| Error::incomplete("stream"))
    }

    pub(super) fn read(path: &str, properties: &Received) -> Option<Self> {
        Some(Self {
            id: dbus::stream_at(path)?.0,
            device: dbus::device_at(&entry::<OwnedObjectPath>(properties, "Device")?)
                .unwrap_or(Serial::new(0)),
            frequency: Frequency::from_hz(entry(properties, "Frequency")?),
            sample_rate: SampleRate::new(entry(properties, "SampleRate")?),
            bandwidth: Frequency::from_hz(entry::<u32>(properties, "Bandwidth")?.into()),
            format: entry::<String>(properties, "Format")?.parse().ok(),
            client_pid: entry(properties, "ClientPid")?,
            paused: entry::<String>(properties, "State").and_then(|state| pause_named(&state)),
            state_reason: printable(&entry::<String>(properties, "StateReason").unwrap_or_default()),
            passive: entry(properties, "Passive").unwrap_or_default(),
            name: printable(&entry::<String>(properties, "Name").unwrap_or_default()),
            placed: entry(properties, "Placed").unwrap_or_default(),
            reader_stopped: entry(properties, "ReaderStopped").unwrap_or_default(),
            received_part: entry(properties, "ReceivedPart")
                .map(|(low, high)| Band::from_hz(low, high))
                .filter(|part| part.low < part.high),
        })
    }
}

/// The cause in a stream's `State`, which is `streaming` or the name of a gap cause.
fn pause_named(state: &str) -> Option<GapCause> {
    let known = GapCause::KNOWN.into_iter().find(|cause| cause.name() == state);
    (state != "streaming").then(|| known.unwrap_or(GapCause::Unknown))
}

pub(super) type Interfaces = BTreeMap<String, Received>;

/// The reply to `GetManagedObjects`.
#[derive(Default)]
pub(super) struct Tree(pub HashMap<OwnedObjectPath, Interfaces>);

impl Tree {
    pub fn device(&self, path: &ObjectPath<'_>) -> Option<Device> {
        Device::read(path, &self.0.get(path)?.values().flat_map(Received::clone).collect())
    }

    pub fn stream(&self, path: &ObjectPath<'_>) -> Option<StreamInfo> {
        StreamInfo::read(path, self.0.get(path)?.get(STREAM)?)
    }

    pub fn devices(&self) -> Vec<Device> {
        let mut devices: Vec<_> = self.0.keys().filter_map(|path| self.device(path)).collect();
        devices.sort_by_key(|device| device.serial);
        devices
    }

    pub fn streams(&self) -> Vec<StreamInfo> {
        let mut streams: Vec<_> = self.0.keys().filter_map(|path| self.stream(path)).collect();
        streams.sort_by_key(|stream| stream.id);
        streams
    }
}
