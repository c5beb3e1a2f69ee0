//! `airspyctl watch`

use std::time::Duration;

use airspyd_client::Change;
use airspyd_report::{changes, json, terminal};
use serde_json::{Value as Json, json};

use super::{Context, stop::Stop};

pub fn run(context: &Context) -> anyhow::Result<()> {
    Stop::on_signals(Duration::ZERO)?.or_closed_output()?;
    let mut watcher = context.connect()?.watch()?;
    loop {
        let (change, now) = (watcher.read()?, jiff::Zoned::now());
        if !context.json {
            terminal::print(format_args!("{}  {}", now.strftime("%F %T%.3f"), changes::as_text(&change)))?;
        } else if let Some(line) = as_json(&change, now.timestamp()) {
            terminal::print(line)?;
        }
    }
}

fn as_json(change: &Change, time: jiff::Timestamp) -> Option<Json> {
    let time = time.to_string();
    let of_device = |event, device| json!({ "time": time, "event": event, "device": json::device(device) });
    let of_stream = |event, stream| json!({ "time": time, "event": event, "stream": json::stream(stream) });
    Some(match change {
        Change::Device { new, .. } => of_device("device", new),
        Change::DeviceForgotten(device) => of_device("device-forgotten", device),
        Change::Stream { new, .. } => of_stream("stream", new),
        Change::StreamClosed(stream) => of_stream("stream-closed", stream),
        Change::DaemonLeft => json!({ "time": time, "event": "daemon-left" }),
        Change::DaemonReturned => json!({ "time": time, "event": "daemon-returned" }),
        _ => return None,
    })
}
