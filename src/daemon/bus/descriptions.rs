//! The answer to `DescribeSettings`: all that an app needs to build a control for each setting.

use std::collections::BTreeMap;

use airspyd_model::{
    Choices, ConverterOffset, Key, Kind, Serial, Settings, Value,
    dbus::{self, DEVICE, Dictionary},
};
use zbus::Variant;

use super::objects::{self, Interfaces};
use crate::pool::DeviceView;

/// Describes the settings that the receiver has. Until it has been seen, those are the common ones.
pub fn describe_settings(serial: Serial, view: &DeviceView) -> BTreeMap<&'static str, Dictionary> {
    let capabilities = view.capabilities.as_ref();
    let (defaults, _) = Settings::resolve(&converter_alone(view), capabilities);
    let published = objects::of_device(serial, view);
    let present =
        defaults.iter().filter(|(key, _)| capabilities.is_none_or(|known| !known.lacks.contains(key)));
    let describe = |(order, (key, default)): (u32, (Key, &Value))| {
        let no_converter = Value::Integer(ConverterOffset::NONE.hz());
        let default =
            dbus::setting_variant(key, if key == Key::ConverterOffset { &no_converter } else { default });
        let mut entries = vec![
            ("type", default.value_signature().to_string().into()),
            ("default", default),
            ("help", key.help().into()),
            ("interface", dbus::interface_of(key.family()).into()),
            ("property", key.property().into()),
            ("order", order.into()),
            ("restarts", key.restarts_stream().into()),
        ];
        entries.extend(values(key, view, &published));
        (key.name(), entries.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    };
    (0..).zip(present).map(describe).collect()
}

/// The default frequency and bands are the antenna's, so they depend on the converter.
fn converter_alone(view: &DeviceView) -> Choices {
    let mut choices = Choices::default();
    // It has been accepted once already.
    let _ = choices.add(Key::ConverterOffset, &Value::Integer(view.settings.converter_offset().hz()));
    choices
}

/// The unit, and the range or the choices. What depends on the receiver is what its properties say.
fn values(key: Key, view: &DeviceView, published: &Interfaces) -> Vec<(&'static str, Variant<'static>)> {
    let unit = |unit: &'static str| Some(("unit", Variant::from(unit)));
    let from_property = |entry, interface: &str, property: &str| {
        Some((entry, published.get(interface)?.get(property)?.try_clone().ok()?))
    };
    let range = |least: Variant<'static>, most| [Some(("minimum", least)), Some(("maximum", most))];
    let entries = match key.kind() {
        Kind::Frequency | Kind::Bands => vec![unit("Hz"), from_property("ranges", DEVICE, "FrequencyRanges")],
        Kind::Offset => {
            // Any more would leave nothing to tune.
            let highest = view.capabilities.as_ref().and_then(|known| known.default_mode.ranges.last());
            let most = highest.map_or(ConverterOffset::LARGEST, |range| range.high.hz()) as i64;
            let least = -(ConverterOffset::LARGEST as i64);
            [unit("Hz")].into_iter().chain(range(least.into(), most.into())).collect()
        }
        Kind::Rate => vec![
            unit("S/s"),
            from_property("choices", DEVICE, "SampleRates"),
            from_property("unlisted-choices", DEVICE, "UnlistedSampleRates"),
        ],
        Kind::Switch { .. } => vec![unit("")],
        Kind::Step { most } => {
            let unused = key.is_preset().then(|| ("unused", Variant::from(Key::UNUSED_PRESET as i32)));
            [unit(""), unused].into_iter().chain(range(0i32.into(), (most as i32).into())).collect()
        }
        Kind::Word(words) => vec![unit(""), Some(("choices", words.to_vec().into()))],
        Kind::Real { unit: name, .. } if key == Key::Attenuation => {
            vec![unit(name), from_property("choices", dbus::interface_of(key.family()), "AttenuationSteps")]
        }
        Kind::Real { least, most, unit: name } => {
            [unit(name)].into_iter().chain(range(least.into(), most.into())).collect()
        }
    };
    entries.into_iter().flatten().collect()
}
