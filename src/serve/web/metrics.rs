//! A [`Snapshot`] as Prometheus's metrics, in the text format that every version of it reads.

use std::collections::BTreeMap;

use airspyd_model::{State, Statistics};
use prometheus::{CounterVec, GaugeVec, Opts, Registry, TextEncoder};

use super::overview::Snapshot;

pub const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

const STATES: [State; 8] = {
    use State::*;
    [Absent, Idle, Streaming, Recovering, Busy, Denied, Released, Failed]
};

/// A figure of `GetStatistics`: its name after `airspyd_receiver_`, its help, and its value if known.
type Figure = (&'static str, &'static str, fn(&Statistics) -> Option<f64>);

const GAUGES: [Figure; 6] = [
    ("measured_rate_hertz", "IQ samples a second over the last 3 s.", |it| it.measured_rate),
    ("shortfall_ratio", "The share of the nominal rate that does not arrive.", |it| Some(it.shortfall)),
    ("level_dbfs", "The power of the whole band, while it streams.", |it| it.level_dbfs),
    ("clipping_ratio", "The share of ADC samples that clipped in the last 0.25 s.", |it| Some(it.clipping)),
    ("channel_load_cores", "The CPU time that its channels take.", |it| Some(it.channel_load)),
    ("paused_channels", "Its channels that are paused for want of CPU time.", |it| {
        Some(it.paused_channels as f64)
    }),
];

const COUNTERS: [Figure; 4] = [
    ("samples_total", "IQ samples received.", |it| Some(it.samples as f64)),
    ("lost_samples_total", "IQ samples missing in its gaps.", |it| Some(it.lost_samples as f64)),
    ("clipped_samples_total", "ADC samples that clipped.", |it| Some(it.clipped_samples as f64)),
    ("replugs_total", "How often it came back after being unplugged.", |it| Some(it.replugs as f64)),
];

/// Without a snapshot there is only `airspyd_up`, which is then 0.
pub fn encode(snapshot: Option<&Snapshot>) -> prometheus::Result<String> {
    let metrics = Metrics(Registry::new_custom(Some("airspyd".to_owned()), None)?);
    metrics
        .gauge("up", "Whether airspyd answers.", &[])?
        .with_label_values::<&str>(&[])
        .set(snapshot.is_some().into());
    if let Some(snapshot) = snapshot {
        metrics.add_receivers(snapshot)?;
        metrics.add_streams(snapshot)?;
    }
    TextEncoder::new().encode_to_string(&metrics.0.gather())
}

struct Metrics(Registry);

impl Metrics {
    fn gauge(&self, name: &str, help: &str, labels: &[&str]) -> prometheus::Result<GaugeVec> {
        let gauge = GaugeVec::new(Opts::new(name, help), labels)?;
        self.0.register(Box::new(gauge.clone())).map(|()| gauge)
    }

    fn counter(&self, name: &str, help: &str, labels: &[&str]) -> prometheus::Result<CounterVec> {
        let counter = CounterVec::new(Opts::new(name, help), labels)?;
        self.0.register(Box::new(counter.clone())).map(|()| counter)
    }

    fn add_receivers(&self, Snapshot { receivers, .. }: &Snapshot) -> prometheus::Result<()> {
        const OWN: [&str; 2] = ["serial", "alias"];
        let labels = |more: &[&'static str]| [&OWN, more].concat();
        let info = self.gauge("receiver_info", "Always 1.", &labels(&["model", "firmware", "port"]))?;
        let state = self.gauge("receiver_state", "1 for the state that it is in.", &labels(&["state"]))?;
        let centre = self.gauge("receiver_frequency_hertz", "Its centre.", &OWN)?;
        let rate = self.gauge("receiver_sample_rate_hertz", "The IQ rate that it is set to.", &OWN)?;
        let gaps = self.counter("receiver_gaps_total", "Its gaps, by cause.", &labels(&["cause"]))?;
        let (mut gauges, mut counters) = (Vec::new(), Vec::new());
        for (name, help, value) in GAUGES {
            gauges.push((self.gauge(&format!("receiver_{name}"), help, &OWN)?, value));
        }
        for (name, help, value) in COUNTERS {
            counters.push((self.counter(&format!("receiver_{name}"), help, &OWN)?, value));
        }
        for (device, statistics) in receivers {
            let (serial, alias) = (&*device.serial.to_string(), &*device.alias);
            info.with_label_values(&[serial, alias, &device.model, &device.firmware, &device.port]).set(1.0);
            for each in STATES {
                state.with_label_values(&[serial, alias, each.name()]).set((device.state == each).into());
            }
            centre.with_label_values(&[serial, alias]).set(device.frequency.hz() as f64);
            rate.with_label_values(&[serial, alias])
                .set(device.sample_rate.map_or(0, |rate| rate.get()).into());
            for (cause, &count) in &statistics.gaps {
                gaps.with_label_values(&[serial, alias, cause.name()]).inc_by(count as f64);
            }
            for (gauge, value) in gauges.iter().filter_map(|(gauge, value)| Some((gauge, value(statistics)?)))
            {
                gauge.with_label_values(&[serial, alias]).set(value);
            }
            for (counter, value) in &counters {
                counter.with_label_values(&[serial, alias]).inc_by(value(statistics).unwrap_or_default());
            }
        }
        Ok(())
    }

    /// Counts only: a series for each stream would come and go with every call.
    fn add_streams(&self, Snapshot { receivers, streams }: &Snapshot) -> prometheus::Result<()> {
        let help = "Open streams, by state: streaming, or the cause for which they get no samples.";
        let gauge = self.gauge("streams", help, &["serial", "alias", "state"])?;
        let aliases =
            BTreeMap::from_iter(receivers.iter().map(|(device, _)| (device.serial, &*device.alias)));
        for (serial, alias) in &aliases {
            gauge.with_label_values(&[&*serial.to_string(), *alias, "streaming"]).set(0.0);
        }
        for stream in streams {
            let (serial, alias) =
                (stream.device.to_string(), aliases.get(&stream.device).copied().unwrap_or_default());
            gauge
                .with_label_values(&[
                    &*serial,
                    alias,
                    stream.paused.map_or("streaming", |cause| cause.name()),
                ])
                .inc();
        }
        Ok(())
    }
}
