//! A [`Watcher`] follows the daemon's signals, and yields each [`Change`] of a receiver or stream.

use std::collections::VecDeque;

use futures_util::StreamExt;
use tokio::sync::watch;
use zbus::{MatchRule, Message, MessageStream, OwnedObjectPath, message::Type};

use super::{
    Client, Device, Error, StreamInfo,
    link::Daemon,
    objects::{Interfaces, Tree},
};
use crate::model::dbus::Received;

/// An object before and after. Before is `None` for one that is new to the watcher.
pub enum Change {
    Device(Option<Box<Device>>, Box<Device>),
    Stream(Option<StreamInfo>, StreamInfo),
    StreamClosed(StreamInfo),
    DaemonLeft,
    DaemonReturned,
}

pub struct Watcher {
    presence: watch::Receiver<Option<Daemon>>,
    signals: Option<MessageStream>,
    tree: Tree,
    pending: VecDeque<Change>,
}

impl Watcher {
    /// Its first changes are the objects that there are.
    pub async fn new(client: &Client) -> Result<Self, Error> {
        let mut presence = client.0.presence.clone();
        presence.mark_unchanged();
        let mut watcher = Self { presence, signals: None, tree: Tree::default(), pending: VecDeque::new() };
        watcher.attach(client.0.daemon()?).await?;
        Ok(watcher)
    }

    pub async fn next(&mut self) -> Change {
        loop {
            if let Some(change) = self.pending.pop_front() {
                return change;
            }
            let signal = async { self.signals.as_mut()?.next().await?.ok() };
            tokio::select! {
                biased;
                Some(signal) = signal => drop(self.apply(&signal)),
                _ = self.presence.changed() => {
                    self.pending.extend(self.signals.take().map(|_| Change::DaemonLeft));
                    let daemon = self.presence.borrow_and_update().clone();
                    if let Some(daemon) = daemon {
                        self.pending.push_back(Change::DaemonReturned);
                        // If it has gone again, that is the next change.
                        let _ = self.attach(daemon).await;
                    }
                }
            }
        }
    }

    /// Listens first and asks second, so that nothing slips between the two.
    async fn attach(&mut self, daemon: Daemon) -> Result<(), Error> {
        /// Room for every stream to open while the answer is on its way.
        const BACKLOG: Option<std::num::NonZeroUsize> = std::num::NonZeroUsize::new(8192);
        let rule = MatchRule::builder()
            .msg_type(Type::Signal)
            .sender(daemon.name.as_str())
            .build()
            .map_err(Error::of_call)?;
        self.signals = Some(
            MessageStream::for_match_rule(rule, &daemon.connection, BACKLOG).await.map_err(Error::of_call)?,
        );
        self.tree = daemon.tree().await?;
        self.pending
            .extend(self.tree.devices().into_iter().map(|device| Change::Device(None, device.into())));
        self.pending.extend(self.tree.streams().into_iter().map(|stream| Change::Stream(None, stream)));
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
                Change::Device(old_device.map(Box::new), new.into())
            }
            (_, Some(new)) if old_stream.as_ref() != Some(&new) => Change::Stream(old_stream, new),
            (None, None) => Change::StreamClosed(old_stream?),
            _ => return None,
        });
        Some(())
    }
}
