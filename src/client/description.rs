//! A [`SettingDescription`] is all that an app needs to build a control for a setting.

use airspyd_model::{
    Band, Serial, Value,
    dbus::{self, Received, entry},
    printable,
};
use zbus::Variant;

use super::{Client, Error};

/// One setting of a receiver. Its texts are safe to print.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SettingDescription {
    /// Its name in [`Client::configure`] and [`Device::setting`](crate::Device::setting).
    pub key: String,
    /// One line for people.
    pub help: String,
    /// Such as `Hz` or `dB`, or empty.
    pub unit: String,
    /// Its value until somebody chooses one.
    pub default: Value,
    /// What it may be set to.
    pub values: ValidValues,
    /// Whether a change restarts the stream, and so makes a gap.
    pub restarts: bool,
    /// The D-Bus interface that has its property.
    pub interface: String,
    /// The name of that property.
    pub property: String,
    /// The D-Bus signature of that property.
    pub signature: String,
}

/// What a setting may be set to.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum ValidValues {
    /// On or off.
    Switch,
    /// A number.
    #[non_exhaustive]
    Range {
        /// The least.
        minimum: Value,
        /// The most.
        maximum: Value,
        /// What a gain preset reads while it is not in force.
        unused: Option<Value>,
    },
    /// One of a list.
    #[non_exhaustive]
    Choices {
        /// The values to offer.
        listed: Vec<Value>,
        /// Further rates that the firmware takes, though the maker does not list them.
        unlisted: Vec<Value>,
    },
    /// A frequency, or a list of bands, within these.
    Within(Vec<Band>),
}

impl Client {
    /// The settings that a receiver has, in the order in which to show them. Until it has been seen, those
    /// are the ones that all receivers have. Ask again when its firmware or its frequency ranges change.
    pub async fn describe_settings(&self, device: Serial) -> Result<Vec<SettingDescription>, Error> {
        let daemon = self.0.daemon()?;
        let mut settings =
            Vec::from_iter(daemon.call(daemon.device(device).await?.describe_settings()).await?);
        settings.sort_by_key(|(_, entries)| entry::<u32>(entries, "order"));
        Ok(settings.iter().filter_map(|(key, entries)| SettingDescription::read(key, entries)).collect())
    }
}

impl SettingDescription {
    /// `None` for a kind of setting from a later version of the daemon.
    fn read(key: &str, entries: &Received) -> Option<Self> {
        let text = |name| entry::<String>(entries, name).map(|text| printable(&text));
        let value = |name| dbus::value(entries.get(name)?);
        let list = |name| match &**entries.get(name)? {
            Variant::Array(elements) => elements.iter().map(dbus::value).collect(),
            _ => None,
        };
        let default = value("default")?;
        let values = if let Some(listed) = list("choices") {
            ValidValues::Choices { listed, unlisted: list("unlisted-choices").unwrap_or_default() }
        } else if let Some(Value::Bands(bands)) = value("ranges") {
            ValidValues::Within(bands)
        } else if matches!(default, Value::Switch(_)) {
            ValidValues::Switch
        } else {
            ValidValues::Range {
                minimum: value("minimum")?,
                maximum: value("maximum")?,
                unused: value("unused"),
            }
        };
        Some(Self {
            key: printable(key),
            help: text("help")?,
            unit: text("unit")?,
            default,
            values,
            restarts: entry(entries, "restarts")?,
            interface: text("interface")?,
            property: text("property")?,
            signature: text("type")?,
        })
    }
}
