//! `airspyctl status`

use airspyd_client::{Device, StreamInfo};
use airspyd_model::{Key, Layer, Statistics, Value, list};
use airspyd_report::{
    json,
    readers::Trouble,
    settings::show,
    terminal::{self, cell},
};
use serde_json::Value as Json;

use super::{Context, Target, list::NO_RECEIVER};

pub fn run(context: &Context, target: &Target) -> anyhow::Result<()> {
    let client = context.connect()?;
    let devices =
        if target.device.is_some() { vec![client.device(target.name())?] } else { client.devices()? };
    let streams = client.streams()?;
    let mut reports = Vec::new();
    for device in &devices {
        let streams = streams.iter().filter(|stream| stream.device == device.serial).collect();
        reports.push(Report { device, statistics: client.statistics(device.serial)?, streams });
    }
    match &reports[..] {
        [one] if context.json && target.device.is_some() => json::print(one.json())?,
        all if context.json => json::print(Json::from_iter(all.iter().map(Report::json)))?,
        [] => terminal::note(NO_RECEIVER),
        all => terminal::print(all.iter().map(Report::text).collect::<Vec<_>>().join("\n\n"))?,
    }
    // Streams that wait for a first receiver have no report to be listed under.
    if devices.is_empty() {
        for trouble in streams.iter().filter_map(|stream| Trouble::of(stream, None)) {
            terminal::note(describe(&trouble, ""));
        }
    }
    Ok(())
}

fn describe(Trouble { message, remedy }: &Trouble, indent: &str) -> String {
    format!("{indent}{message}\n{indent}  fix: {remedy}")
}

struct Report<'a> {
    device: &'a Device,
    statistics: Statistics,
    streams: Vec<&'a StreamInfo>,
}

impl Report<'_> {
    fn json(&self) -> Json {
        let mut report = json::device(self.device);
        report["configured"] = self.device.configured.into();
        report["setting-sources"] = json::sources(self.device);
        report["statistics"] = json::statistics(&self.statistics);
        report["streams"] = self.streams.iter().copied().map(json::stream).collect();
        report
    }

    fn text(&self) -> String {
        let device = self.device;
        let seen = !device.model.is_empty();
        let text = |text: &String| (!text.is_empty()).then(|| text.clone());
        let facts = [
            ("state", Some(device.state.to_string())),
            ("reason", text(&device.state_reason)),
            ("locked by", text(&device.locked_by_name)),
            ("stands in for", device.stands_in_for.map(|serial| serial.to_string())),
            ("model", text(&device.model)),
            ("firmware", text(&device.firmware)),
            ("port", text(&device.port)),
            ("epoch", Some(device.epoch.to_string())),
            ("rates", seen.then(|| list(&device.sample_rates, "and"))),
            (
                "unlisted rates",
                (!device.unlisted_sample_rates.is_empty())
                    .then(|| list(&device.unlisted_sample_rates, "and")),
            ),
            ("tunes", seen.then(|| list(&device.frequency_ranges, "and"))),
            ("usable bandwidth", seen.then(|| device.usable_bandwidth.to_string())),
        ];
        let settings = device
            .keyed_settings()
            .map(|(key, value)| (key.name(), Some(show_with_source(device, key, value))));
        let blank = || [("", Some(String::new()))];
        let lines =
            facts.into_iter().chain(blank()).chain(settings).chain(blank()).chain(figures(&self.statistics));
        let rows = lines.filter_map(|(label, value)| Some([label.to_owned(), value?]));
        let mut report = format!("{}\n{}", terminal::name(device), terminal::table("  ", rows));
        if !self.streams.is_empty() {
            let heading = ["STREAM", "FREQUENCY", "RATE", "BANDWIDTH", "FORMAT", "READER"].map(str::to_owned);
            let rows = [heading].into_iter().chain(self.streams.iter().copied().map(stream_row));
            report += &format!("\n\n{}", terminal::table("  ", rows));
        }
        for trouble in self.streams.iter().filter_map(|stream| Trouble::of(stream, Some(device))) {
            report += &format!("\n\n{}", describe(&trouble, "  "));
        }
        report
    }
}

fn show_with_source(device: &Device, key: Key, value: &Value) -> String {
    let whose = match device.source(key).filter(|_| key.is_set(value)) {
        None | Some(Layer::Default) => return show(key, value),
        Some(Layer::LeftBehind) => "left behind".to_owned(),
        Some(Layer::File) => "from the file".to_owned(),
        Some(Layer::Set) => "set".to_owned(),
        Some(Layer::HeldByPool) => "held by the pool, for its channels".to_owned(),
        Some(Layer::HeldByProgram) => format!("held by {}", device.locked_by_name),
    };
    format!("{:<12} ({whose})", show(key, value))
}

fn figures(statistics: &Statistics) -> [(&'static str, Option<String>); 6] {
    let Statistics { shortfall, clipping, clipped_samples, lost_samples, .. } = *statistics;
    let gaps = statistics.gaps.iter().filter(|(_, count)| **count > 0);
    let gaps = Vec::from_iter(gaps.map(|(cause, count)| format!("{count} {cause}"))).join(", ");
    let gaps =
        if gaps.is_empty() { "none".to_owned() } else { format!("{gaps}; {lost_samples} samples lost") };
    [
        ("measured rate", statistics.measured_rate.map(|rate| format!("{:.4} MS/s", rate / 1e6))),
        ("shortfall", (shortfall > 0.0).then(|| format!("{:.1}%", shortfall * 100.0))),
        ("level", statistics.level_dbfs.map(|level| format!("{level:.1} dBFS"))),
        ("clipping", Some(format!("{:.2}% now, {clipped_samples} samples in all", clipping * 100.0))),
        ("gaps", Some(gaps)),
        ("replugs", Some(statistics.replugs.to_string())),
    ]
}

fn stream_row(stream: &StreamInfo) -> [String; 6] {
    [
        stream.id.to_string(),
        stream.frequency.to_string(),
        cell(stream.sample_rate),
        stream.bandwidth.to_string(),
        cell(stream.format),
        terminal::process(stream.client_pid),
    ]
}
