//! A [`Change`] in words, for `airspyctl watch` and for the page's list of events.

use airspyd_client::{Change, Device, StreamInfo};
use airspyd_model::list;

use crate::{
    settings,
    terminal::{self, cell},
};

pub fn as_text(change: &Change) -> String {
    match change {
        Change::Device { old: None, new: device } => {
            let impairments =
                device.impairments.iter().map(|(impairment, why)| format!("; it is {impairment}: {why}"));
            let lost = device.lost_beacons.iter().map(|name| format!("; the beacon {name} is lost"));
            terminal::state(device) + &String::from_iter(impairments.chain(lost))
        }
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
        Change::Stream { old, new } => describe_stream(old.as_ref(), new),
        Change::DeviceForgotten(device) => format!("{} is forgotten", terminal::name(device)),
        Change::StreamClosed(stream) => format!("stream {} closed", stream.id),
        Change::DaemonLeft => "airspyd has stopped".to_owned(),
        Change::DaemonReturned => "airspyd is back".to_owned(),
        other => format!("{other:?}"),
    }
}

fn describe_stream(old: Option<&StreamInfo>, new: &StreamInfo) -> String {
    let what = match (old, new.paused) {
        _ if new.received_part.is_some() && !new.reader_stopped => "gets a part of its window".to_owned(),
        (None, None) if !new.reader_stopped => "is open".to_owned(),
        (None, Some(cause)) => format!("is open, but gets nothing ({cause})"),
        (_, Some(cause)) => format!("gets nothing ({cause})"),
        _ if new.reader_stopped => "is no longer being read".to_owned(),
        (Some(old), _) if old.paused.is_some() => "gets samples again".to_owned(),
        (Some(old), _) if old.reader_stopped => "is being read again".to_owned(),
        (Some(old), _) if old.received_part.is_some() => "gets all of its window".to_owned(),
        (Some(old), _) if old.device != new.device => format!("has moved from {}", old.device),
        _ => "changed".to_owned(),
    };
    let name = if new.name.is_empty() { String::new() } else { format!(" \"{}\"", new.name) };
    let reason = if new.state_reason.is_empty() { String::new() } else { format!("; {}", new.state_reason) };
    format!(
        "stream {}{name} {what}: {} at {} from {}, {}, read by {}{reason}",
        new.id,
        new.frequency,
        cell(new.sample_rate),
        new.device,
        cell(new.format),
        terminal::process(new.client_pid),
    )
}

fn fields(device: &Device) -> Vec<(&'static str, String)> {
    let impairments =
        Vec::from_iter(device.impairments.iter().map(|(impairment, why)| format!("{impairment} ({why})")));
    let texts = [
        ("state", device.state.name()),
        ("reason", &device.state_reason),
        ("impairments", &if impairments.is_empty() { "none".to_owned() } else { impairments.join("; ") }),
        ("lost beacons", &list(&device.lost_beacons, "and")),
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
