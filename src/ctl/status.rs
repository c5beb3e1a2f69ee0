//! `airspyctl status`

use std::collections::BTreeMap;

use airspyd_client::{Device, StreamInfo};
use airspyd_model::{Band, BeaconStatus, ChannelStatistics, Key, Layer, Statistics, Value, list};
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
    let all = client.devices()?;
    let devices = if target.device.is_some() { vec![client.device(target.name())?] } else { all.clone() };
    // A user who may not receive, like a daemon of an earlier release, still gets the rest.
    let (streams, beacons) = (client.streams()?, client.beacons().unwrap_or_default());
    let mut reports = Vec::new();
    for device in &devices {
        let own = Vec::from_iter(streams.iter().filter(|stream| stream.device == device.serial));
        let channels = (!own.is_empty()).then(|| client.channel_statistics(device.serial).ok());
        let window = Band::around(device.frequency, device.usable_bandwidth);
        let beacons = beacons.iter().filter(|status| {
            status.beacon.bands().any(|band| window.covers(band))
                || status.best.is_some_and(|best| best.device == device.serial)
        });
        reports.push(Report {
            device,
            statistics: client.statistics(device.serial)?,
            troubles: own.iter().filter_map(|stream| Trouble::of(stream, &all, &streams)).collect(),
            streams: own,
            channels: channels.flatten().unwrap_or_default(),
            beacons: beacons.map(|status| (status, terminal::reception(status, &all))).collect(),
        });
    }
    match &reports[..] {
        [one] if context.json && target.device.is_some() => json::print(one.json())?,
        all if context.json => json::print(Json::from_iter(all.iter().map(Report::json)))?,
        [] => terminal::note(NO_RECEIVER),
        all => terminal::print(all.iter().map(Report::text).collect::<Vec<_>>().join("\n\n"))?,
    }
    // Streams that wait for a first receiver have no report to be listed under.
    if devices.is_empty() {
        for trouble in streams.iter().filter_map(|stream| Trouble::of(stream, &all, &streams)) {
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
    troubles: Vec<Trouble>,
    channels: BTreeMap<u64, ChannelStatistics>,
    /// The beacons that the receiver covers, each with who hears it.
    beacons: Vec<(&'a BeaconStatus, String)>,
}

impl Report<'_> {
    fn json(&self) -> Json {
        let mut report = json::device(self.device);
        report["configured"] = self.device.configured.into();
        report["setting-sources"] = json::sources(self.device);
        report["statistics"] = json::statistics(&self.statistics);
        report["streams"] = self
            .streams
            .iter()
            .map(|stream| json::measured_stream(stream, self.channels.get(&stream.id)))
            .collect();
        report["beacons"] = self.beacons.iter().map(|(status, _)| json::beacon(status)).collect();
        report
    }

    fn text(&self) -> String {
        let device = self.device;
        let (seen, covered) =
            (!device.model.is_empty(), Band::around(device.frequency, device.usable_bandwidth));
        let text = |text: &String| (!text.is_empty()).then(|| text.clone());
        let facts = [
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
            ("covers", seen.then(|| format!("{covered}, which is {}", device.usable_bandwidth))),
        ];
        let settings = device
            .keyed_settings()
            .map(|(key, value)| (key.name(), Some(show_with_source(device, key, value))));
        let blank = || [("", Some(String::new()))];
        let impairments = device
            .impairments
            .iter()
            .map(|(impairment, why)| ("impaired", Some(format!("{impairment}: {why}"))));
        let beacons = self
            .beacons
            .iter()
            .map(|(status, how)| ("beacon", Some(format!("{} is {how}", status.beacon.name))));
        let lines = [("state", Some(device.state.to_string()))].into_iter().chain(impairments).chain(facts);
        let lines = lines
            .chain(blank())
            .chain(settings)
            .chain(blank())
            .chain(figures(&self.statistics))
            .chain(beacons);
        let rows = lines.filter_map(|(label, value)| Some([label.to_owned(), value?]));
        let mut report = format!("{}\n{}", terminal::name(device), terminal::table("  ", rows));
        if !self.streams.is_empty() {
            let rows = self.streams.iter().map(|stream| stream_row(stream, self.channels.get(&stream.id)));
            let rows = [STREAM_HEADINGS.map(str::to_owned)].into_iter().chain(rows);
            report += &format!("\n\n{}", terminal::table("  ", rows));
        }
        for trouble in &self.troubles {
            report += &format!("\n\n{}", describe(trouble, "  "));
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

fn figures(statistics: &Statistics) -> [(&'static str, Option<String>); 7] {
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
        ("ppm by beacons", statistics.beacon_ppm.map(|ppm| format!("{ppm:.1}"))),
    ]
}

const STREAM_HEADINGS: [&str; 12] = [
    "STREAM",
    "FREQUENCY",
    "RATE",
    "BANDWIDTH",
    "FORMAT",
    "READER",
    "LEVEL",
    "NOISE",
    "SNR",
    "OFFSET",
    "GAPS",
    "NAME",
];

fn stream_row(
    stream: &StreamInfo,
    statistics: Option<&ChannelStatistics>,
) -> [String; STREAM_HEADINGS.len()] {
    let ChannelStatistics { level_dbfs, noise_dbfs, snr_db, offset_hz, .. } =
        statistics.copied().unwrap_or_default();
    [
        stream.id.to_string(),
        stream.frequency.to_string(),
        cell(stream.sample_rate),
        stream.bandwidth.to_string(),
        cell(stream.format),
        terminal::process(stream.client_pid),
        cell(level_dbfs.map(|level| format!("{level:.1} dBFS"))),
        cell(noise_dbfs.map(|noise| format!("{noise:.1} dBFS"))),
        cell(snr_db.map(|snr| format!("{snr:.1} dB"))),
        cell(offset_hz.map(terminal::offset)),
        cell(statistics.map(|statistics| statistics.gaps)),
        stream.name.clone(),
    ]
}
