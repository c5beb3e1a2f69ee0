//! `airspyctl watch`

use std::time::Duration;

use serde_json::{Value as Json, json};

use super::{
    Context, json, status,
    stop::Stop,
    terminal::{self, cell},
};
use crate::client::{
    Device,
    watch::{Change, Watcher},
};

pub fn run(context: &Context) -> anyhow::Result<()> {
    Stop::on_signals(Duration::ZERO)?.or_closed_output()?;
    context.connect()?.run(async |client| {
        let mut watcher = Watcher::new(client).await?;
        loop {
            let (change, now) = (watcher.next().await, jiff::Zoned::now());
            if context.json {
                terminal::print(as_json(&change, now.timestamp()))?;
            } else {
                terminal::print(format_args!("{}  {}", now.strftime("%F %T%.3f"), as_text(&change)))?;
            }
        }
    })
}

fn as_json(change: &Change, time: jiff::Timestamp) -> Json {
    let time = time.to_string();
    match change {
        Change::Device(_, device) => {
            json!({ "time": time, "event": "device", "device": json::device(device) })
        }
        Change::Stream(_, stream) => {
            json!({ "time": time, "event": "stream", "stream": json::stream(stream) })
        }
        Change::StreamClosed(stream) => {
            json!({ "time": time, "event": "stream-closed", "stream": json::stream(stream) })
        }
        Change::DaemonLeft => json!({ "time": time, "event": "daemon-left" }),
        Change::DaemonReturned => json!({ "time": time, "event": "daemon-returned" }),
    }
}

pub fn as_text(change: &Change) -> String {
    match change {
        Change::Device(None, device) => terminal::state(device),
        Change::Device(Some(old), new) => {
            let before = fields(old);
            let changed = fields(new).into_iter().filter(|field| !before.contains(field));
            let changed = Vec::from_iter(changed.map(|(name, value)| format!("{name} {value}")));
            let what = if changed.is_empty() {
                "its settings are the same, from other sources".to_owned()
            } else {
                changed.join(", ")
            };
            format!("{}: {what}", terminal::name(new))
        }
        Change::Stream(old, stream) => format!(
            "stream {} {}: {} at {} from {}, {}, read by {}",
            stream.id,
            if old.is_some() { "changed" } else { "is open" },
            stream.frequency,
            cell(stream.sample_rate),
            stream.device,
            cell(stream.format),
            terminal::process(stream.client_pid),
        ),
        Change::StreamClosed(stream) => format!("stream {} closed", stream.id),
        Change::DaemonLeft => "airspyd has stopped".to_owned(),
        Change::DaemonReturned => "airspyd is back".to_owned(),
    }
}

fn fields(device: &Device) -> Vec<(&'static str, String)> {
    let texts = [
        ("state", device.state.name()),
        ("reason", &device.state_reason),
        ("epoch", &device.epoch.to_string()),
        ("port", &device.port),
        ("model", &device.model),
        ("firmware", &device.firmware),
        ("alias", &device.alias),
        ("locked by", &device.locked_by_name),
        ("stands in for", &device.stands_in_for.map(|serial| serial.to_string()).unwrap_or_default()),
        ("ignored", if device.ignored { "yes" } else { "no" }),
    ];
    let settings = device.keyed_settings().map(|(key, value)| (key.name(), status::show(key, value)));
    texts.into_iter().map(|(name, text)| (name, cell(Some(text)))).chain(settings).collect()
}
