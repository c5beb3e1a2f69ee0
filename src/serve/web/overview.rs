//! The [`Overview`] is the station as the web server sees it: its state for the page, a [`Snapshot`] for the
//! metrics, and what `doctor` finds.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use airspyd_client::{Client, Device, Error, StreamInfo};
use airspyd_model::{
    BeaconStatus, BootTime, Bus, ChannelStatistics, ErrorKind, Key, Serial, Statistics, Value,
};
use airspyd_report::{doctor, json, readers::Trouble, settings::is_on, terminal};
use airspyd_runtime::offload;
use parking_lot::Mutex;
use serde_json::{Value as Json, json};
use tokio::time::{sleep, timeout};

use super::{
    beacon_history::{self, BeaconHistory},
    cache::Cache,
    events::Events,
    mirror::Mirror,
    spectra::{Part, Spectra},
};

const SNAPSHOT_LIFETIME: Duration = Duration::from_millis(200);
/// Well within a scrape's usual timeout, so that a frozen daemon shows as down.
const SNAPSHOT_TIMEOUT: Duration = Duration::from_secs(3);
/// Shorter than the page's own patience, so that it tells a frozen daemon from a frozen server.
const STATE_TIMEOUT: Duration = Duration::from_millis(1500);
/// Measuring hundreds of channels is the costliest thing that a page asks for.
const CHANNELS_LIFETIME: Duration = Duration::from_millis(2500);
/// Any change that the daemon signals ends it sooner.
const FINDINGS_LIFETIME: Duration = Duration::from_secs(4);
const DAEMON_RETRY: Duration = Duration::from_millis(500);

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

pub struct Overview {
    client: Client,
    bus: Bus,
    mirror: Mutex<Mirror>,
    events: Mutex<Events>,
    beacon_history: Mutex<BeaconHistory>,
    spectra: Spectra,
    state: Cache<Arc<str>>,
    channels: Cache<Arc<BTreeMap<u64, ChannelStatistics>>>,
    snapshot: Cache<Result<Arc<Snapshot>, Error>>,
    measurements: Cache<Arc<Measurements>>,
    findings: Cache<Json>,
    /// The mirror's revision when `doctor` last began.
    examined: AtomicU64,
}

fn frozen() -> Error {
    Error::new(ErrorKind::NotRunning, "airspyd does not answer; see `systemctl status airspyd`")
}

impl Overview {
    /// Begins to note events and the beacons' SNR.
    pub fn start(client: Client, bus: Bus) -> Arc<Self> {
        let overview = Arc::new(Self {
            client,
            bus,
            mirror: Mutex::default(),
            events: Mutex::default(),
            beacon_history: Mutex::default(),
            spectra: Spectra::default(),
            state: Cache::new(SNAPSHOT_LIFETIME),
            channels: Cache::new(CHANNELS_LIFETIME),
            snapshot: Cache::new(SNAPSHOT_LIFETIME),
            measurements: Cache::new(SNAPSHOT_LIFETIME),
            findings: Cache::new(FINDINGS_LIFETIME),
            examined: AtomicU64::default(),
        });
        tokio::spawn(overview.clone().follow_changes());
        tokio::spawn(overview.clone().follow_beacons());
        overview
    }

    async fn follow_changes(self: Arc<Self>) {
        let mut watcher = loop {
            match self.client.watch().await {
                Ok(watcher) => break watcher,
                Err(_) => sleep(DAEMON_RETRY).await,
            }
        };
        while let Ok(change) = watcher.read().await {
            let mut mirror = self.mirror.lock();
            mirror.apply(&change);
            self.events.lock().note(&change, &mirror, jiff::Timestamp::now());
        }
    }

    async fn follow_beacons(self: Arc<Self>) {
        loop {
            if let Ok(beacons) = self.client.beacons().await {
                self.beacon_history.lock().note(&beacons, BootTime::now());
            }
            sleep(beacon_history::INTERVAL).await;
        }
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
        self.snapshot.get(async { timeout(SNAPSHOT_TIMEOUT, read).await.map_err(|_| frozen())? }).await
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

    /// As JSON text: receivers and beacons as in `airspyctl --json status`, and the events. `error` says why there are none.
    pub async fn state(&self, takes_token: bool) -> Arc<str> {
        let read = async {
            let revision = self.mirror.lock().revision;
            let station =
                timeout(STATE_TIMEOUT, self.receivers_and_beacons()).await.unwrap_or_else(|_| Err(frozen()));
            let error = station.as_ref().err().map(Error::to_string);
            let (receivers, beacons) = station.unwrap_or_default();
            let mut state =
                json!({ "error": error, "events": self.events.lock().json(), "revision": revision });
            (state["receivers"], state["beacons"]) = (receivers.into(), beacons.into());
            state["takes-token"] = takes_token.into();
            state.to_string().into()
        };
        self.state.get(read).await
    }

    async fn receivers_and_beacons(&self) -> Result<(Vec<Json>, Vec<Json>), Error> {
        let beacon = |status: &BeaconStatus| {
            let mut entry = json::beacon(status);
            entry["min-snr"] = status.beacon.min_snr_db.into();
            entry
        };
        let beacons = self.client.beacons().await?.iter().map(beacon).collect();
        let (devices, streams) = self.devices_and_streams().await?;
        let measure = async {
            let mut channels = BTreeMap::new();
            for serial in BTreeSet::from_iter(streams.iter().map(|stream| stream.device)) {
                channels.extend(self.client.channel_statistics(serial).await.unwrap_or_default());
            }
            Arc::new(channels)
        };
        let channels = self.channels.get(measure).await;
        let (mut receivers, mut programs) = (Vec::new(), BTreeMap::new());
        for device in &devices {
            let stream = |stream: &StreamInfo| {
                let mut entry = json::measured_stream(
                    stream,
                    channels.get(&stream.id).filter(|_| stream.paused.is_none()),
                );
                let trouble =
                    Trouble::of(stream, &devices, &streams).map(|trouble| (trouble.message, trouble.remedy));
                let (pid, (message, remedy)) = (stream.client_pid, trouble.unzip());
                entry["program"] =
                    programs.entry(pid).or_insert_with(|| terminal::program(pid)).as_str().into();
                (entry["trouble"], entry["remedy"]) = (message.into(), remedy.into());
                entry
            };
            let warning = |(key, _): (Key, _)| {
                Some((key.name(), key.no_effect_warning(|switch| is_on(device, switch))?))
            };
            let mut entry = json::device(device);
            entry["streams"] = streams.iter().filter(|it| it.device == device.serial).map(stream).collect();
            entry["setting-warnings"] = device.keyed_settings().filter_map(warning).collect();
            entry["statistics"] = json::statistics(&self.client.statistics(device.serial).await?);
            let cover =
                if device.home.is_some() { self.client.cover(device.serial).await? } else { Vec::new() };
            entry["cover"] = json!(cover);
            receivers.push(entry);
        }
        Ok((receivers, beacons))
    }

    /// The receivers are asked for, so that a setting which has just been made is among them.
    async fn devices_and_streams(&self) -> Result<(Vec<Device>, Vec<StreamInfo>), Error> {
        let (serials, streams) = {
            let mirror = self.mirror.lock();
            (Vec::from_iter(mirror.devices.keys().copied()), Vec::from_iter(mirror.streams.values().cloned()))
        };
        // The mirror is empty for a moment after a start.
        if serials.is_empty() {
            return Ok((self.client.devices().await?, self.client.streams().await?));
        }
        let mut devices = Vec::new();
        for serial in serials {
            match self.client.device(&serial.unambiguous()).await {
                Err(error) if error.kind() == ErrorKind::NoSuchDevice => {}
                device => devices.push(device?),
            }
        }
        Ok((devices, streams))
    }

    pub fn beacon_history(&self) -> Json {
        self.beacon_history.lock().json(BootTime::now())
    }

    pub async fn spectrum(&self, serial: Serial, part: Part) -> Result<Json, Error> {
        if !self.mirror.lock().devices.contains_key(&serial) {
            self.client.device(&serial.unambiguous()).await?;
        }
        self.spectra.get(&self.client, serial, part).await
    }

    pub async fn findings(&self) -> Json {
        let (bus, revision) = (self.bus.clone(), self.mirror.lock().revision);
        if self.examined.swap(revision, Relaxed) != revision {
            self.findings.clear().await;
        }
        let examine = async { offload("doctor", move || doctor::examine(&bus)).await? };
        self.findings.get(async { doctor::findings_as_json(examine.await) }).await
    }

    pub async fn describe_settings(&self, serial: Serial) -> Result<Json, Error> {
        Ok(json::descriptions(&self.client.describe_settings(serial).await?))
    }

    pub async fn configure(&self, serial: Serial, settings: &[(&str, Value)]) -> Result<(), Error> {
        self.client.configure(serial, settings).await?;
        self.state.clear().await;
        self.snapshot.clear().await;
        Ok(())
    }
}
