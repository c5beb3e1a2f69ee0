//! A [`Snapshot`] as Prometheus's metrics, in the text format that every version of it reads.

use std::{
    collections::{BTreeMap, HashMap},
    net::SocketAddr,
};

use airspyd_client::Device;
use airspyd_model::{BeaconStatus, ChannelStatistics, Impairment, Key, State, Statistics};
use airspyd_report::settings::is_on;
use prometheus::{Counter, Gauge, Opts, Registry, TextEncoder};

use super::overview::{Measurements, Snapshot};

pub const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";
/// Any user who may receive can name streams, and must not be able to fill a Prometheus that way.
const MOST_NAMES: usize = 512;

/// Without a snapshot there is only `airspyd_up`, which is then 0.
pub fn encode(station: Option<(&Snapshot, &Measurements)>) -> prometheus::Result<String> {
    let registry = Registry::new_custom(Some("airspyd".to_owned()), None)?;
    let metrics = Metrics { registry: &registry, labels: HashMap::new() };
    metrics.gauge("up", "Whether airspyd answers.", station.is_some().into())?;
    if let Some((snapshot, measurements)) = station {
        for (device, statistics) in &snapshot.receivers {
            let own = metrics.with("serial", device.serial).with("alias", &device.alias);
            add_device(&own, device)?;
            add_statistics(&own, statistics)?;
        }
        add_streams(&metrics, snapshot)?;
        add_channels(&metrics, snapshot, measurements)?;
        measurements.beacons.iter().try_for_each(|status| add_beacon(&metrics, status))?;
        for (check, &count) in &measurements.problems {
            metrics.with("check", check).gauge(
                "problems",
                "The problems that doctor finds, by check.",
                count.into(),
            )?;
        }
    }
    TextEncoder::new().encode_to_string(&registry.gather())
}

/// Adds series with these labels to a registry.
#[derive(Clone)]
struct Metrics<'a> {
    registry: &'a Registry,
    labels: HashMap<String, String>,
}

impl Metrics<'_> {
    fn with(&self, label: &str, value: impl ToString) -> Self {
        let mut metrics = self.clone();
        metrics.labels.insert(label.to_owned(), value.to_string());
        metrics
    }

    fn gauge(&self, name: &str, help: &str, value: f64) -> prometheus::Result<()> {
        let gauge = Gauge::with_opts(Opts::new(name, help).const_labels(self.labels.clone()))?;
        gauge.set(value);
        self.registry.register(Box::new(gauge))
    }

    /// A figure that is not known has no series.
    fn optional_gauge(&self, name: &str, help: &str, value: Option<f64>) -> prometheus::Result<()> {
        value.map_or(Ok(()), |value| self.gauge(name, help, value))
    }

    fn counter(&self, name: &str, help: &str, count: f64) -> prometheus::Result<()> {
        let counter = Counter::with_opts(Opts::new(name, help).const_labels(self.labels.clone()))?;
        counter.inc_by(count);
        self.registry.register(Box::new(counter))
    }
}

fn add_device(metrics: &Metrics<'_>, device: &Device) -> prometheus::Result<()> {
    let info = metrics.with("model", &device.model).with("firmware", &device.firmware);
    info.with("port", &device.port).gauge("receiver_info", "Always 1.", 1.0)?;
    for state in State::KNOWN {
        let help = "1 for the state that it is in.";
        metrics.with("state", state).gauge("receiver_state", help, (device.state == state).into())?;
    }
    for impairment in Impairment::KNOWN {
        let (help, has_it) =
            ("1 for each impairment that it has.", device.impairments.contains_key(&impairment));
        metrics.with("impairment", impairment).gauge("receiver_impairment", help, has_it.into())?;
    }
    metrics.gauge("receiver_standby", "1 if it is a standby.", is_on(device, Key::Standby).into())?;
    metrics.gauge(
        "receiver_standing_in",
        "1 if it has taken over from another.",
        device.stands_in_for.is_some().into(),
    )?;
    metrics.gauge("receiver_drained", "1 if it is drained.", is_on(device, Key::Drain).into())?;
    metrics.gauge("receiver_frequency_hertz", "Its centre.", device.frequency.hz() as f64)?;
    let rate = device.sample_rate.map_or(0, |rate| rate.get());
    metrics.gauge("receiver_sample_rate_hertz", "The IQ rate that it is set to.", rate.into())
}

fn add_statistics(metrics: &Metrics<'_>, statistics: &Statistics) -> prometheus::Result<()> {
    let help = "IQ samples a second over the last 3 s.";
    metrics.optional_gauge("receiver_measured_rate_hertz", help, statistics.measured_rate)?;
    let help = "The power of the whole band, while it streams.";
    metrics.optional_gauge("receiver_level_dbfs", help, statistics.level_dbfs)?;
    let help = "The setting ppm that its beacons call for.";
    metrics.optional_gauge("receiver_beacon_ppm", help, statistics.beacon_ppm)?;
    let help = "The share of the nominal rate that does not arrive.";
    metrics.gauge("receiver_shortfall_ratio", help, statistics.shortfall)?;
    let help = "The share of ADC samples that clipped in the last 0.25 s.";
    metrics.gauge("receiver_clipping_ratio", help, statistics.clipping)?;
    let help = "The CPU time that its channels take.";
    metrics.gauge("receiver_channel_load_cores", help, statistics.channel_load)?;
    let help = "Its channels that are paused for want of CPU time.";
    metrics.gauge("receiver_paused_channels", help, statistics.paused_channels as f64)?;
    for (name, help, count) in [
        ("receiver_samples_total", "IQ samples received.", statistics.samples),
        ("receiver_lost_samples_total", "IQ samples missing in its gaps.", statistics.lost_samples),
        ("receiver_clipped_samples_total", "ADC samples that clipped.", statistics.clipped_samples),
        ("receiver_replugs_total", "How often it came back after being unplugged.", statistics.replugs),
    ] {
        metrics.counter(name, help, count as f64)?;
    }
    metrics.counter(
        "receiver_lost_seconds_total",
        "How long its gaps lasted.",
        statistics.lost_time.as_secs_f64(),
    )?;
    for (cause, &count) in &statistics.gaps {
        metrics.with("cause", cause.name()).counter(
            "receiver_gaps_total",
            "Its gaps, by cause.",
            count as f64,
        )?;
    }
    Ok(())
}

/// Counts only: a series for each stream would come and go with every call.
fn add_streams(metrics: &Metrics<'_>, Snapshot { receivers, streams }: &Snapshot) -> prometheus::Result<()> {
    let aliases = BTreeMap::from_iter(receivers.iter().map(|(device, _)| (device.serial, &*device.alias)));
    let mut counts = BTreeMap::from_iter(aliases.keys().map(|&serial| ((serial, "streaming"), 0.0)));
    for stream in streams {
        let state = stream.paused.map_or("streaming", |cause| cause.name());
        *counts.entry((stream.device, state)).or_default() += 1.0;
    }
    for (&serial, alias) in &aliases {
        let stopped =
            streams.iter().filter(|stream| stream.device == serial && stream.reader_stopped).count();
        let help = "Streams whose readers have stopped taking samples.";
        metrics.with("serial", serial).with("alias", alias).gauge("stopped_readers", help, stopped as f64)?;
    }
    let help = "Open streams, by state: streaming, or the cause for which they get no samples.";
    for ((serial, state), count) in counts {
        let alias = aliases.get(&serial).copied().unwrap_or_default();
        metrics
            .with("serial", serial)
            .with("alias", alias)
            .with("state", state)
            .gauge("streams", help, count)?;
    }
    Ok(())
}

/// A beacon's series do not name its receiver, so that they go on through a failover.
fn add_beacon(metrics: &Metrics<'_>, status: &BeaconStatus) -> prometheus::Result<()> {
    let metrics = metrics.with("beacon", &status.beacon.name);
    metrics.gauge("beacon_heard", "1 if any receiver hears it.", status.heard.into())?;
    metrics.gauge(
        "beacon_lost",
        "1 if no receiver hears it, though some have listened.",
        status.lost.into(),
    )?;
    metrics.optional_gauge(
        "beacon_snr_db",
        "Its SNR on the best receiver.",
        status.best.map(|best| best.snr_db),
    )?;
    let offset = status.best.and_then(|best| best.offset_hz);
    metrics.optional_gauge("beacon_offset_hertz", "How far above its frequency it lies there.", offset)
}

/// One set of series for each name. Of several channels with one name, the oldest has them.
fn add_channels(
    metrics: &Metrics<'_>,
    snapshot: &Snapshot,
    measurements: &Measurements,
) -> prometheus::Result<()> {
    let mut named = BTreeMap::<String, &ChannelStatistics>::new();
    for stream in snapshot.streams.iter().filter(|stream| !stream.name.is_empty()) {
        if let Some(statistics) = measurements.channels.get(&stream.id).filter(|_| named.len() < MOST_NAMES) {
            named.entry(without_port(&stream.name)).or_insert(statistics);
        }
    }
    for (name, statistics) in named {
        let metrics = metrics.with("name", name);
        metrics.optional_gauge(
            "channel_level_dbfs",
            "The power within its bandwidth.",
            statistics.level_dbfs,
        )?;
        metrics.optional_gauge(
            "channel_noise_dbfs",
            "That power at the noise floor nearby.",
            statistics.noise_dbfs,
        )?;
        metrics.optional_gauge("channel_snr_db", "Its level above its noise.", statistics.snr_db)?;
        metrics.optional_gauge(
            "channel_offset_hertz",
            "How far above its centre its signal lies.",
            statistics.offset_hz,
        )?;
        metrics.counter("channel_gaps_total", "Its gaps.", statistics.gaps as f64)?;
        metrics.counter(
            "channel_lost_samples_total",
            "Its samples that are missing in them.",
            statistics.lost_samples as f64,
        )?;
    }
    Ok(())
}

/// A network client has another port each time that it connects, which would make new series without end.
fn without_port(name: &str) -> String {
    let client = name
        .split_once(' ')
        .and_then(|(protocol, address)| Some((protocol, address.parse::<SocketAddr>().ok()?)));
    client.map_or(name.to_owned(), |(protocol, address)| format!("{protocol} {}", address.ip()))
}
