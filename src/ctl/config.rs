//! `airspyctl config`

use airspyd_client::{
    Device,
    administration::{self, Configuration},
};
use airspyd_model::{Beacon, Key, Kind, Serial, Value};
use airspyd_report::{json, terminal};
use serde_json::Value as Json;
use toml::Value as Toml;

use super::Context;

const PREAMBLE: &str = "# What was set, and what the file says. Save it as /etc/airspyd.toml and run `systemctl reload airspyd`.";

pub fn run(context: &Context) -> anyhow::Result<()> {
    let client = context.connect()?;
    let mut receivers = Vec::new();
    for device in client.devices()? {
        let configuration = administration::configuration(&client, device.serial)?;
        receivers.push((device, configuration));
    }
    if context.json {
        let settings = |configuration: &Configuration| {
            Json::from_iter(
                configuration.complete.iter().map(|(key, value)| (key.name(), json::value(value))),
            )
        };
        return json::print(Json::from_iter(
            receivers.iter().map(|(device, own)| (device.serial, settings(own))),
        ));
    }
    let sections = receivers.iter().map(|(device, configuration)| section(device, configuration));
    // A daemon of an earlier release has no beacons.
    let beacons = client.beacons().unwrap_or_default();
    let sections = sections.chain(beacons.iter().map(|status| beacon_section(&status.beacon)));
    Ok(terminal::print(Vec::from_iter([PREAMBLE.to_owned()].into_iter().chain(sections)).join("\n\n"))?)
}

fn heading(table: &str, name: &str) -> String {
    if name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) {
        return format!("[{table}.{name}]");
    }
    format!("[{table}.\"{}\"]", name.replace('\\', "\\\\").replace('"', "\\\""))
}

pub fn beacon_section(Beacon { name, frequencies, bandwidth, min_snr_db, .. }: &Beacon) -> String {
    let frequency = match &frequencies[..] {
        [only] => Toml::from(only.to_string()),
        several => Vec::from_iter(several.iter().map(ToString::to_string)).into(),
    };
    format!(
        "{}\nfrequency = {frequency}\nbandwidth = \"{bandwidth}\"\nmin-snr = {min_snr_db}",
        heading("beacon", name)
    )
}

fn section(device: &Device, Configuration { chosen, locked, ignore, .. }: &Configuration) -> String {
    device_section(
        &device.alias,
        device.serial,
        chosen.iter().map(|(key, value)| (*key, value)),
        *locked,
        *ignore,
    )
}

/// A receiver without an alias is named by its serial.
pub fn device_section<'a>(
    alias: &str,
    serial: Serial,
    settings: impl Iterator<Item = (Key, &'a Value)>,
    locked: bool,
    ignore: bool,
) -> String {
    let name = if alias.is_empty() { &serial.to_string() } else { alias };
    let mut lines = vec![heading("device", name), format!("serial = \"{serial}\"")];
    lines.extend(settings.map(|(key, value)| format!("{key} = {}", spell(key, value))));
    lines.extend(locked.then(|| "locked = true".to_owned()));
    lines.extend(ignore.then(|| "ignore = true".to_owned()));
    lines.join("\n")
}

fn spell(key: Key, value: &Value) -> Toml {
    match (key.kind(), value) {
        (Kind::Step { .. }, &Value::Integer(step)) => step.into(),
        (_, &Value::Switch(on)) => on.into(),
        (_, &Value::Real(number)) => number.into(),
        _ => key.show(value).into(),
    }
}
