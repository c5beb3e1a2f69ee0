//! What a program links: find receivers, control them, and read their samples.
//!
//! The package `airspyd` exports all of it but [`administration`], [`timeline`] and [`virtual_tuner`], which
//! are for our own programs and libraries.
#![warn(missing_docs)]

pub mod administration;
mod block;
pub mod blocking;
mod description;
mod error;
mod link;
mod objects;
mod proxies;
mod ring_end;
mod spectrum;
mod stream;
pub mod timeline;
mod tuner;
pub mod virtual_tuner;
mod watch;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

pub use block::{Block, Event};
pub use description::{SettingDescription, ValidValues};
pub use error::Error;
pub use objects::{Device, LockHolder, StreamInfo};
pub use stream::Stream;
pub use tuner::Tuner;
pub use watch::{Change, Watcher};

use airspyd_model::{
    BeaconStatus, Bus, ChannelStatistics, ErrorKind, Serial, Statistics, StreamRequest, Value,
    dbus::{self, Dictionary},
};

use self::{link::Link, objects::Tree};

/// How to reach the daemon.
#[derive(Clone, Debug)]
pub struct Options {
    bus: Bus,
    start_service: bool,
    needs_daemon: bool,
    timeout: Duration,
}

impl Options {
    /// On this bus, starting the service if need be, and waiting up to 15 s for any answer.
    pub fn new(bus: Bus) -> Self {
        Self { bus, start_service: true, needs_daemon: true, timeout: Duration::from_secs(15) }
    }

    /// Whether connecting starts the service. Nothing else ever does.
    pub fn start_service(self, start_service: bool) -> Self {
        Self { start_service, ..self }
    }

    /// How long to wait for the connection, and for each answer.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Connects even if the daemon is not running. Calls then fail until it is, as during a restart.
    #[doc(hidden)]
    pub fn even_without_daemon(self) -> Self {
        Self { needs_daemon: false, ..self }
    }
}

/// A connection to the daemon. Its clones and its streams share it, and its locks with it.
#[derive(Clone)]
pub struct Client(Arc<Link>);

impl Client {
    /// Connects on the bus that `AIRSPYD_BUS` names, or else on the system bus.
    pub async fn connect() -> Result<Self, Error> {
        Self::connect_with(Options::new(Bus::from_env())).await
    }

    /// Connects as `options` say.
    pub async fn connect_with(options: Options) -> Result<Self, Error> {
        Ok(Self(Arc::new(Link::connect(options).await?)))
    }

    /// Every receiver that the daemon knows, plugged in or not, in the order of their serials.
    pub async fn devices(&self) -> Result<Vec<Device>, Error> {
        Ok(self.tree().await?.devices())
    }

    /// The receiver with this serial or alias, or the only one if `name` is empty.
    pub async fn device(&self, name: &str) -> Result<Device, Error> {
        let daemon = self.0.daemon()?;
        let find = async || daemon.call(daemon.manager().await?.find_device(name)).await;
        let path = find().await?;
        match daemon.properties(&path).await {
            // If the receiver has just been forgotten, a second search says so.
            Err(error) if error.kind() == ErrorKind::Failed => find().await.and(Err(error)),
            properties => Device::read(&path, &properties?).ok_or_else(|| Error::incomplete("receiver")),
        }
    }

    /// Every open stream, whoever opened it.
    pub async fn streams(&self) -> Result<Vec<StreamInfo>, Error> {
        Ok(self.tree().await?.streams())
    }

    /// A receiver's running figures.
    pub async fn statistics(&self, device: Serial) -> Result<Statistics, Error> {
        let daemon = self.0.daemon()?;
        let entries = daemon.call(daemon.device(device).await?.get_statistics()).await?;
        Ok(Statistics::from_dictionary(&entries))
    }

    /// What each of a receiver's channels carries now, by [`StreamInfo::id`]. It needs the right to receive.
    pub async fn channel_statistics(
        &self,
        device: Serial,
    ) -> Result<BTreeMap<u64, ChannelStatistics>, Error> {
        let daemon = self.0.daemon()?;
        let channels = daemon.call(daemon.device(device).await?.get_channel_statistics()).await?;
        let channels = channels.iter().filter_map(|(path, entries)| {
            Some((dbus::stream_at(path)?.0, ChannelStatistics::from_dictionary(entries)))
        });
        Ok(channels.collect())
    }

    /// The beacons of the configuration file and who hears them, in the order of their names.
    pub async fn beacons(&self) -> Result<Vec<BeaconStatus>, Error> {
        let daemon = self.0.daemon()?;
        let beacons = BTreeMap::from_iter(daemon.call(daemon.manager().await?.get_beacons()).await?);
        let read = |(name, entries): (String, _)| {
            BeaconStatus::from_dictionary(&name, &entries).ok_or_else(|| Error::incomplete("beacon"))
        };
        beacons.into_iter().map(read).collect()
    }

    /// The receivers that could each take over this one's placed channels and untied programs, if it were lost now.
    pub async fn cover(&self, device: Serial) -> Result<Vec<Serial>, Error> {
        let daemon = self.0.daemon()?;
        let paths = daemon.call(daemon.device(device).await?.get_cover()).await?;
        Ok(paths.iter().filter_map(|path| dbus::device_at(path)).collect())
    }

    /// Changes settings, all or none, and returns once the receiver has them. The keys are those of
    /// `airspyctl set`. An administrator overrules a lock by adding `("force", true.into())`.
    /// With `("hold", true.into())` the settings last only as long as the lock, which that takes.
    pub async fn configure(&self, device: Serial, settings: &[(&str, Value)]) -> Result<(), Error> {
        let mut entries = Dictionary::new();
        for (key, value) in settings {
            if entries.insert(key.to_string(), dbus::variant(value)).is_some() {
                return Err(Error::new(ErrorKind::Invalid, format!("{key:?} is given twice; give it once")));
            }
        }
        let daemon = self.0.daemon()?;
        daemon.call(daemon.device(device).await?.configure(&entries)).await?;
        if settings.iter().any(|(key, value)| *key == "hold" && *value == Value::Switch(true)) {
            self.0.note_lock(device).await;
        }
        Ok(())
    }

    /// Keeps everybody else from changing the receiver's settings, until [`unlock`](Self::unlock)
    /// or the end of this connection.
    pub async fn lock(&self, device: Serial) -> Result<(), Error> {
        self.0.lock(device).await
    }

    /// Gives up a lock.
    pub async fn unlock(&self, device: Serial) -> Result<(), Error> {
        self.0.unlock(device).await
    }

    /// Hands the receiver to a program that opens USB itself, or takes it back. For administrators.
    pub async fn release(&self, device: Serial, released: bool) -> Result<(), Error> {
        let daemon = self.0.daemon()?;
        daemon.call(daemon.device(device).await?.release(released)).await
    }

    /// Reopens the receiver and starts it afresh. For administrators.
    pub async fn restart(&self, device: Serial) -> Result<(), Error> {
        let daemon = self.0.daemon()?;
        daemon.call(daemon.device(device).await?.restart()).await
    }

    /// Opens a stream. If its receiver is known but not plugged in, the stream waits for it.
    pub async fn open(&self, request: &StreamRequest) -> Result<Stream, Error> {
        Stream::open(self.0.clone(), request).await
    }

    async fn tree(&self) -> Result<Tree, Error> {
        self.0.daemon()?.tree().await
    }
}
