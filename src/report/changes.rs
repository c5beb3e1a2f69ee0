//! A [`Change`] in words, for `airspyctl watch` and for the page's list of events.

use airspyd_client::{Change, Device};

use crate::{
    settings,
    terminal::{self, cell},
};

pub fn as_text(change: &Change) -> String {
    match change {
        Change::Device { old: None, new: device } => terminal::state(device),
        Change::Device { old: Some(old), new } => {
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
        Change::Stream { old, new: stream } => format!(
            "stream {} {}: {} at {} from {}, {}, read by {}",
            stream.id,
            if old.is_some() { "changed" } else { "is open" },
            stream.frequency,
            cell(stream.sample_rate),
            stream.device,
            cell(stream.format),
            terminal::process(stream.client_pid),
        ),
        Change::DeviceForgotten(device) => format!("{} is forgotten", terminal::name(device)),
        Change::StreamClosed(stream) => format!("stream {} closed", stream.id),
        Change::DaemonLeft => "airspyd has stopped".to_owned(),
        Change::DaemonReturned => "airspyd is back".to_owned(),
        other => format!("{other:?}"),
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
    let settings = device.keyed_settings().map(|(key, value)| (key.name(), settings::show(key, value)));
    texts.into_iter().map(|(name, text)| (name, cell(Some(text)))).chain(settings).collect()
}
