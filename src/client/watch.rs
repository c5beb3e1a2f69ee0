//! A [`Watcher`] follows the daemon's signals, and yields each [`Change`] of a receiver or stream.

use std::collections::VecDeque;

use airspyd_model::dbus::Received;
use futures_util::StreamExt;
use tokio::sync::watch;
use zbus::{Message, MessageStream, OwnedObjectPath};

use super::{
    Client, Device, Error, StreamInfo,
    link::Daemon,
    objects::{Interfaces, Tree},
};

/// Something that has happened to the station.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Change {
    /// A receiver has changed, or is new to the watcher.
    Device {
        /// As it was, unless it is new.
        old: Option<Box<Device>>,
        /// As it is.
        new: Box<Device>,
    },
    /// The daemon has dropped a receiver from its list. One that is only unplugged stays, as `absent`.
    DeviceForgotten(Box<Device>),
    /// A stream has changed, or is new to the watcher.
    Stream {
        /// As it was, unless it is new.
        old: Option<StreamInfo>,
        /// As it is.
        new: StreamInfo,
    },
    /// A stream has been closed.
    StreamClosed(StreamInfo),
    /// The daemon has stopped, and all its streams have ended.
    DaemonLeft,
    /// The daemon is back. Every receiver and stream follows, as new.
    DaemonReturned,
}

/// Follows every receiver and stream, through any restart of the daemon.
///
/// Keep reading it, or drop it. Once 8192 signals are unread, the calls of its client wait too.
pub struct Watcher {
    /// Keeps the connection open.
    _client: Client,
    presence: watch::Receiver<Option<Daemon>>,
    /// A daemon that has returned, and whose objects have yet to be read.
    returned: Option<Daemon>,
    signals: Option<MessageStream>,
    tree: Tree,
    pending: VecDeque<Change>,
}

impl Client {
    /// Begins to follow the station. The first changes are the receivers and streams that there are.
    pub async fn watch(&self) -> Result<Watcher, Error> {
        let mut watcher = Watcher {
            _client: self.clone(),
            presence: self.0.presence.clone(),
            returned: None,
            signals: None,
            tree: Tree::default(),
            pending: VecDeque::new(),
        };
        watcher.presence.mark_unchanged();
        watcher.attach(self.0.daemon()?).await?;
        Ok(watcher)
    }
}

impl Watcher {
    /// Waits for the next change. Cancel safe.
    pub async fn read(&mut self) -> Result<Change, Error> {
        loop {
            if let Some(change) = self.pending.pop_front() {
                return Ok(change);
            }
            if let Some(daemon) = self.returned.clone() {
                // If it has gone again, that is the next change.
                let _ = self.attach(daemon).await;
                self.returned = None;
                continue;
            }
            let signal = async { self.signals.as_mut()?.next().await?.ok() };
            tokio::select! {
                biased;
                Some(signal) = signal => drop(self.apply(&signal)),
                outcome = self.presence.changed() => {
                    outcome.map_err(|_| Error::of_panic("the task that follows the daemon"))?;
                    self.pending.extend(self.signals.take().map(|_| Change::DaemonLeft));
                    self.returned = self.presence.borrow_and_update().clone();
                    self.pending.extend(self.returned.as_ref().map(|_| Change::DaemonReturned));
                }
            }
        }
    }

    /// Subscribes to the signals before it reads the objects, so that no change is missed.
    async fn attach(&mut self, daemon: Daemon) -> Result<(), Error> {
        /// Room for every stream to open while the answer is on its way.
        const BACKLOG: usize = 8192;
        self.signals = Some(daemon.signals(None, BACKLOG).await.map_err(Error::of_call)?);
        self.tree = daemon.tree().await?;
        self.pending
            .extend(self.tree.devices().into_iter().map(|new| Change::Device { old: None, new: new.into() }));
        self.pending.extend(self.tree.streams().into_iter().map(|new| Change::Stream { old: None, new }));
        Ok(())
    }

    fn apply(&mut self, signal: &Message) -> Option<()> {
        let (header, body) = (signal.header(), signal.body());
        let (path, changed, removed): (OwnedObjectPath, Interfaces, Vec<String>) = match header
            .member()?
            .as_str()
        {
            "InterfacesAdded" => body.deserialize().map(|(path, added)| (path, added, Vec::new())).ok()?,
            "InterfacesRemoved" => {
                body.deserialize().map(|(path, removed)| (path, Interfaces::new(), removed)).ok()?
            }
            _ => {
                let (interface, changed, _): (String, Received, Vec<String>) = body.deserialize().ok()?;
                (header.path()?.to_owned().into(), Interfaces::from([(interface, changed)]), Vec::new())
            }
        };
        let (old_device, old_stream) = (self.tree.device(&path), self.tree.stream(&path));
        let interfaces = self.tree.0.entry(path.clone()).or_default();
        for (name, properties) in changed {
            interfaces.entry(name).or_default().extend(properties);
        }
        interfaces.retain(|name, _| !removed.contains(name));
        self.tree.0.retain(|_, interfaces| !interfaces.is_empty());
        self.pending.push_back(match (self.tree.device(&path), self.tree.stream(&path)) {
            (Some(new), _) if old_device.as_ref() != Some(&new) => {
                Change::Device { old: old_device.map(Box::new), new: new.into() }
            }
            (_, Some(new)) if old_stream.as_ref() != Some(&new) => Change::Stream { old: old_stream, new },
            (None, None) => match old_device {
                Some(device) => Change::DeviceForgotten(device.into()),
                None => Change::StreamClosed(old_stream?),
            },
            _ => return None,
        });
        Some(())
    }
}
