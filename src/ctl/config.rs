//! `airspyctl config`

use airspyd_client::{
    Device,
    administration::{self, Configuration},
};
use airspyd_model::{Key, Kind, Value};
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
    Ok(terminal::print(Vec::from_iter([PREAMBLE.to_owned()].into_iter().chain(sections)).join("\n\n"))?)
}

fn section(device: &Device, configuration: &Configuration) -> String {
    let alias = terminal::short_name(device);
    let is_bare = alias.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    let heading =
        if is_bare { alias } else { format!("\"{}\"", alias.replace('\\', "\\\\").replace('"', "\\\"")) };
    let mut lines = vec![format!("[device.{heading}]"), format!("serial = \"{}\"", device.serial)];
    lines.extend(configuration.chosen.iter().map(|(key, value)| format!("{key} = {}", spell(*key, value))));
    lines.extend(configuration.locked.then(|| "locked = true".to_owned()));
    lines.extend(configuration.ignore.then(|| "ignore = true".to_owned()));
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
