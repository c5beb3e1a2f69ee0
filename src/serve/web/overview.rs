//! The [`Overview`] is the station as the web server sees it: a [`Snapshot`] of the daemon, spectra, recent events and
//! what `doctor` finds.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use airspyd_client::{Change, Client, Device, Error, StreamInfo};
use airspyd_model::{BeaconStatus, Bus, ChannelStatistics, ErrorKind, Serial, Statistics, Value};
use airspyd_report::{changes, doctor, json, readers::Trouble, terminal};
use airspyd_runtime::offload;
use parking_lot::Mutex;
use serde_json::{Value as Json, json};
use tokio::time::timeout;

use super::cache::Cache;

const SNAPSHOT_LIFETIME: Duration = Duration::from_millis(200);
/// Well within a scrape's usual timeout, so that a frozen daemon shows as down.
const SNAPSHOT_TIMEOUT: Duration = Duration::from_secs(3);
const SPECTRUM_LIFETIME: Duration = Duration::from_millis(50);
const SPECTRUM_BINS: u32 = 1024;
const SPECTRUM_AVERAGE: Duration = Duration::from_millis(20);
const FINDINGS_LIFETIME: Duration = Duration::from_secs(4);
const EVENTS_KEPT: usize = 50;

pub struct Snapshot {
    pub receivers: Vec<(Device, Statistics)>,
    pub streams: Vec<StreamInfo>,
}

/// What only the metrics need beside a [`Snapshot`].
#[derive(Default)]
pub struct Measurements {
    /// Those of the channels on every receiver that has a named one, by stream.
    pub channels: BTreeMap<u64, ChannelStatistics>,
    pub beacons: Vec<BeaconStatus>,
    /// How many problems each of `doctor`'s checks finds, if any.
    pub problems: BTreeMap<String, u32>,
}

type Answer = Result<Arc<str>, Error>;

pub struct Overview {
    client: Client,
    bus: Bus,
    snapshot: Cache<Result<Arc<Snapshot>, Error>>,
    spectra: Mutex<BTreeMap<Serial, Arc<Cache<Answer>>>>,
    measurements: Cache<Arc<Measurements>>,
    findings: Cache<Json>,
    /// Newest first.
    events: Mutex<VecDeque<Json>>,
}

impl Overview {
    /// Begins to note events.
    pub async fn start(client: Client, bus: Bus) -> Result<Arc<Self>, Error> {
        let mut watcher = client.watch().await?;
        let overview = Arc::new(Self {
            client,
            bus,
            snapshot: Cache::new(SNAPSHOT_LIFETIME),
            spectra: Mutex::default(),
            measurements: Cache::new(SNAPSHOT_LIFETIME),
            findings: Cache::new(FINDINGS_LIFETIME),
            events: Mutex::default(),
        });
        let noter = overview.clone();
        tokio::spawn(async move {
            while let Ok(change) = watcher.read().await {
                noter.note(&change);
            }
        });
        Ok(overview)
    }

    fn note(&self, change: &Change) {
        let text = match change {
            Change::Device { old: Some(old), new } if old.state != new.state => terminal::state(new),
            // A restart of the stream has its line in the change of state.
            Change::Device { old: Some(old), new } if old.epoch != new.epoch => return,
            Change::Device { .. } | Change::DaemonLeft | Change::DaemonReturned => changes::as_text(change),
            // A trunking station opens and tunes channels all day, which would crowd out the rest.
            Change::Stream { old: Some(old), new } if old.device != new.device && !new.passive => {
                format!("{} moved to {}", new.frequency, new.device)
            }
            _ => return,
        };
        let mut events = self.events.lock();
        events.truncate(EVENTS_KEPT - 1);
        events.push_front(json!({ "time": jiff::Timestamp::now().to_string(), "text": text }));
    }

    pub async fn snapshot(&self) -> Result<Arc<Snapshot>, Error> {
        let read = async {
            let mut receivers = Vec::new();
            for device in self.client.devices().await? {
                let statistics = self.client.statistics(device.serial).await?;
                receivers.push((device, statistics));
            }
            Ok(Arc::new(Snapshot { receivers, streams: self.client.streams().await? }))
        };
        let frozen =
            |_| Error::new(ErrorKind::NotRunning, "airspyd does not answer; see `systemctl status airspyd`");
        self.snapshot.get(async { timeout(SNAPSHOT_TIMEOUT, read).await.map_err(frozen)? }).await
    }

    /// What cannot be had in time is left out, so that a scrape never fails for it.
    pub async fn measurements(&self, snapshot: &Snapshot) -> Arc<Measurements> {
        let fill = async |measurements: &mut Measurements| {
            measurements.beacons = self.client.beacons().await.unwrap_or_default();
            let named = snapshot.streams.iter().filter(|stream| !stream.name.is_empty());
            for serial in BTreeSet::from_iter(named.map(|stream| stream.device)) {
                measurements
                    .channels
                    .extend(self.client.channel_statistics(serial).await.unwrap_or_default());
            }
            let findings = self.findings().await;
            for problem in
                findings.as_array().into_iter().flatten().filter(|finding| finding["verdict"] == "problem")
            {
                *measurements
                    .problems
                    .entry(problem["check"].as_str().unwrap_or_default().to_owned())
                    .or_default() += 1;
            }
        };
        let measure = async {
            let mut measurements = Measurements::default();
            let _ = timeout(SNAPSHOT_TIMEOUT, fill(&mut measurements)).await;
            Arc::new(measurements)
        };
        self.measurements.get(measure).await
    }

    /// Receivers as in `airspyctl --json status`, and the events. `error` says why there are none.
    pub async fn state(&self) -> Json {
        let snapshot = self.snapshot().await;
        let receiver = |(device, statistics): &(Device, Statistics), streams: &[StreamInfo]| {
            let stream = |stream: &StreamInfo| {
                let mut entry = json::stream(stream);
                entry["program"] = terminal::program(stream.client_pid).into();
                entry["remedy"] = Trouble::of(stream, [device], streams).map(|trouble| trouble.remedy).into();
                entry
            };
            let mut entry = json::device(device);
            entry["statistics"] = json::statistics(statistics);
            entry["streams"] = streams.iter().filter(|it| it.device == device.serial).map(stream).collect();
            entry
        };
        let receivers =
            snapshot.iter().flat_map(|all| all.receivers.iter().map(|one| receiver(one, &all.streams)));
        json!({
            "receivers": Json::from_iter(receivers),
            "error": snapshot.as_ref().err().map(Error::to_string),
            "events": *self.events.lock(),
        })
    }

    /// As JSON text, with the levels to a tenth of a dB.
    pub async fn spectrum(&self, serial: Serial) -> Answer {
        // Only receivers that exist get a cache, so that visitors cannot make the map grow.
        if !self.snapshot().await?.receivers.iter().any(|(device, _)| device.serial == serial) {
            return Err(Error::new(ErrorKind::NoSuchDevice, format!("there is no receiver {serial}")));
        }
        let cache = self
            .spectra
            .lock()
            .entry(serial)
            .or_insert_with(|| Arc::new(Cache::new(SPECTRUM_LIFETIME)))
            .clone();
        let measure = async {
            let spectrum = self.client.spectrum(serial, SPECTRUM_BINS, SPECTRUM_AVERAGE).await?;
            let dbfs =
                Vec::from_iter(spectrum.dbfs.iter().map(|level| (level.max(-200.0) * 10.0).round() / 10.0));
            Ok(json!({ "centre": spectrum.centre, "rate": spectrum.rate, "dbfs": dbfs }).to_string().into())
        };
        cache.get(measure).await
    }

    pub async fn findings(&self) -> Json {
        let bus = self.bus.clone();
        let examine = async { offload("doctor", move || doctor::examine(&bus)).await? };
        self.findings.get(async { doctor::findings_as_json(examine.await) }).await
    }

    pub async fn describe_settings(&self, serial: Serial) -> Result<Json, Error> {
        Ok(json::descriptions(&self.client.describe_settings(serial).await?))
    }

    pub async fn configure(&self, serial: Serial, settings: &[(&str, Value)]) -> Result<(), Error> {
        self.client.configure(serial, settings).await?;
        self.snapshot.clear().await;
        Ok(())
    }
}
