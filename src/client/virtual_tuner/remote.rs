//! A [`RemoteTuner`] is a tuner's stream in one run of the daemon. It keeps the stream's properties up to
//! date from the daemon's signals, so a tuner that waits makes no calls.

use std::{os::fd::OwnedFd, sync::Arc};

use airspyd_model::{
    Adjustment, Role, StreamId, TunerRequest,
    dbus::{Received, entry},
    printable,
};
use airspyd_ring::{Start, wake::Listener};
use futures_util::{FutureExt, StreamExt};
use zbus::{MessageStream, OwnedObjectPath};

use crate::{Error, StreamInfo, link::Daemon, proxies::StreamProxy, ring_end::RingEnd};

/// Room for the signals that come while the worker writes to a slow log.
const BACKLOG: usize = 1024;

/// What the daemon says of a tuner.
pub struct Status {
    pub stream: StreamInfo,
    pub role: Option<Role>,
    pub refused_settings: Vec<String>,
}

pub struct RemoteTuner {
    pub daemon: Daemon,
    pub id: StreamId,
    path: OwnedObjectPath,
    /// The stream lasts as long as its wake socket.
    pub listener: Arc<Listener>,
    signals: MessageStream,
    properties: Received,
    /// The number of the ring that was fetched last.
    ring: u32,
}

impl RemoteTuner {
    pub async fn open(daemon: Daemon, request: &TunerRequest) -> Result<(Self, RingEnd), Error> {
        let (path, ring, wake) =
            daemon.call(daemon.manager().await?.open_tuner(&request.to_options())).await?;
        let ring = RingEnd::greeted(ring.into(), wake.into())?;
        // Subscribing comes before reading the properties, so that no change is missed.
        let signals = daemon.call(daemon.signals(Some(path.as_str()), BACKLOG)).await?;
        let properties = daemon.properties(&path).await?;
        let id = StreamId(StreamInfo::parse(&path, &properties)?.id);
        Ok((Self { daemon, id, path, listener: ring.listener.clone(), signals, properties, ring: 0 }, ring))
    }

    pub async fn adjust(&mut self, adjustment: &Adjustment) -> Result<(), Error> {
        let (daemon, stream) = (self.daemon.clone(), self.proxy().await?);
        let options = adjustment.to_options();
        self.following(daemon.call(stream.adjust(&options))).await
    }

    pub async fn close(mut self) -> Result<(), Error> {
        let (daemon, stream) = (self.daemon.clone(), self.proxy().await?);
        self.following(daemon.call(stream.close())).await
    }

    pub async fn fetch_ring(&mut self) -> Result<RingEnd, Error> {
        let (daemon, stream) = (self.daemon.clone(), self.proxy().await?);
        let (file, number, block, index) = self.following(daemon.call(stream.get_ring())).await?;
        let ring = RingEnd::new(OwnedFd::from(file), Start { block, index }, self.listener.clone())?;
        self.ring = number;
        Ok(ring)
    }

    /// Whether the daemon has replaced the ring that was fetched last.
    pub fn has_new_ring(&self) -> bool {
        entry::<u32>(&self.properties, "Ring").is_some_and(|number| number > self.ring)
    }

    pub fn status(&self) -> Result<Status, Error> {
        let refused: Vec<String> = entry(&self.properties, "RefusedSettings").unwrap_or_default();
        Ok(Status {
            stream: StreamInfo::parse(&self.path, &self.properties)?,
            role: entry::<String>(&self.properties, "Role").and_then(|role| Role::named(&role)),
            refused_settings: refused.iter().map(|refusal| printable(refusal)).collect(),
        })
    }

    /// Waits for the properties to change. Cancel safe.
    pub async fn changed(&mut self) {
        match self.signals.next().await {
            Some(Ok(signal)) => {
                if let Ok((_, changed, _)) = signal.body().deserialize::<(String, Received, Vec<String>)>() {
                    self.properties.extend(changed);
                }
            }
            // The bus has gone, which the client's link reports.
            _ => std::future::pending().await,
        }
    }

    /// Waits for a call, and takes the signals that come before its reply. Left unread, they would fill
    /// their queue and hold up the whole connection.
    async fn following<T>(&mut self, call: impl Future<Output = T>) -> T {
        let mut call = std::pin::pin!(call);
        let outcome = loop {
            tokio::select! {
                outcome = &mut call => break outcome,
                () = self.changed() => {}
            }
        };
        while self.changed().now_or_never().is_some() {}
        outcome
    }

    async fn proxy(&self) -> Result<StreamProxy<'static>, Error> {
        self.daemon.proxy(&self.path).await
    }
}
