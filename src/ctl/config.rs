//! `airspyctl config`

use serde_json::Value as Json;
use toml::Value as Toml;

use super::{Context, json, status, terminal};
use crate::{
    client::{Device, LockHolder},
    model::{Key, Kind, Value},
};

const PREAMBLE: &str =
    "# The present settings. Save them as /etc/airspyd.toml and run `systemctl reload airspyd`.";

pub fn run(context: &Context) -> anyhow::Result<()> {
    let devices = context.connect()?.devices()?;
    if context.json {
        return json::print(Json::from_iter(
            devices.iter().map(|device| (device.serial, json::settings(device))),
        ));
    }
    let sections = [PREAMBLE.to_owned()].into_iter().chain(devices.iter().map(section));
    Ok(terminal::print(sections.collect::<Vec<_>>().join("\n\n"))?)
}

fn section(device: &Device) -> String {
    let alias = if device.alias.is_empty() { device.serial.to_string() } else { device.alias.clone() };
    let is_bare = alias.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    let heading =
        if is_bare { alias } else { format!("\"{}\"", alias.replace('\\', "\\\\").replace('"', "\\\"")) };
    let mut lines = vec![format!("[device.{heading}]"), format!("serial = \"{}\"", device.serial)];
    let settings = device.keyed_settings().filter(|&(key, value)| is_worth_keeping(device, key, value));
    lines.extend(settings.map(|(key, value)| format!("{key} = {}", spell(key, value))));
    lines.extend(
        (device.lock_holder() == Some(LockHolder::Configuration)).then(|| "locked = true".to_owned()),
    );
    lines.extend(device.ignored.then(|| "ignore = true".to_owned()));
    if device.family.is_none() {
        lines.push(
            "# It has not been seen, so any gain settings that the old file has for it are missing here."
                .to_owned(),
        );
    }
    lines.join("\n")
}

fn is_worth_keeping(device: &Device, key: Key, value: &Value) -> bool {
    let in_force =
        |preset: Key| device.setting(preset.name()).is_some_and(|index| status::is_set(preset, index));
    match (key, value) {
        // They only read back what a preset chose, and the file may not have both.
        (Key::LnaGain | Key::MixerGain | Key::VgaGain, _) => {
            !in_force(Key::LinearityGain) && !in_force(Key::SensitivityGain)
        }
        (_, Value::Bands(bands)) => *bands != device.frequency_ranges,
        _ => status::is_set(key, value),
    }
}

fn spell(key: Key, value: &Value) -> Toml {
    match (key.kind(), value) {
        (Kind::Step { .. }, &Value::Integer(step)) => step.into(),
        (_, &Value::Switch(on)) => on.into(),
        (_, &Value::Real(number)) => number.into(),
        _ => key.show(value).into(),
    }
}
