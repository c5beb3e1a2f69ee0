//! A [`Snapshot`] as Prometheus's metrics, in the text format that every version of it reads.

use std::collections::{BTreeMap, HashMap};

use airspyd_client::Device;
use airspyd_model::{State, Statistics};
use prometheus::{Counter, Gauge, Opts, Registry, TextEncoder};

use super::overview::Snapshot;

pub const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Without a snapshot there is only `airspyd_up`, which is then 0.
pub fn encode(snapshot: Option<&Snapshot>) -> prometheus::Result<String> {
    let registry = Registry::new_custom(Some("airspyd".to_owned()), None)?;
    let metrics = Metrics { registry: &registry, labels: HashMap::new() };
    metrics.gauge("up", "Whether airspyd answers.", snapshot.is_some().into())?;
    if let Some(snapshot) = snapshot {
        for (device, statistics) in &snapshot.receivers {
            let own = metrics.with("serial", device.serial).with("alias", &device.alias);
            add_device(&own, device)?;
            add_statistics(&own, statistics)?;
        }
        add_streams(&metrics, snapshot)?;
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

    fn counter(&self, name: &str, help: &str, count: u64) -> prometheus::Result<()> {
        let counter = Counter::with_opts(Opts::new(name, help).const_labels(self.labels.clone()))?;
        counter.inc_by(count as f64);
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
    metrics.gauge("receiver_frequency_hertz", "Its centre.", device.frequency.hz() as f64)?;
    let rate = device.sample_rate.map_or(0, |rate| rate.get());
    metrics.gauge("receiver_sample_rate_hertz", "The IQ rate that it is set to.", rate.into())
}

fn add_statistics(metrics: &Metrics<'_>, statistics: &Statistics) -> prometheus::Result<()> {
    if let Some(rate) = statistics.measured_rate {
        metrics.gauge("receiver_measured_rate_hertz", "IQ samples a second over the last 3 s.", rate)?;
    }
    if let Some(level) = statistics.level_dbfs {
        metrics.gauge("receiver_level_dbfs", "The power of the whole band, while it streams.", level)?;
    }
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
        metrics.counter(name, help, count)?;
    }
    for (cause, &count) in &statistics.gaps {
        metrics.with("cause", cause.name()).counter("receiver_gaps_total", "Its gaps, by cause.", count)?;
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
