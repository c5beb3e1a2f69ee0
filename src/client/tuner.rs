//! The D-Bus side of a stream: opening it, moving it, and opening it again after a restart.

use std::{
    os::fd::{AsFd, OwnedFd},
    sync::Arc,
    time::Duration,
};

use tokio::{sync::Mutex, time::sleep};
use zbus::OwnedObjectPath;

use super::{
    Error, StreamInfo,
    link::{Daemon, Link},
};
use crate::{
    model::{
        ErrorKind, Frequency, StreamRequest,
        dbus::{MANAGER, PROPERTIES, ROOT, STREAM},
    },
    ring::{Cursor, Reader, wake::Listener},
};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const SLOWEST_RETRY: Duration = Duration::from_secs(1);

/// The ring and the wake descriptor of one opening.
pub(super) struct Line {
    pub cursor: Cursor,
    pub listener: Arc<Listener>,
}

/// Controls a stream while another task reads it. It does not keep the stream open.
#[derive(Clone)]
pub struct Tuner {
    link: Arc<Link>,
    binding: Arc<Mutex<Binding>>,
}

struct Binding {
    /// What would open the stream as it is now.
    request: StreamRequest,
    daemon: Daemon,
    path: OwnedObjectPath,
}

impl Binding {
    async fn open(daemon: Daemon, request: StreamRequest) -> Result<(Self, Line), Error> {
        let (path, ring, wake): (OwnedObjectPath, zbus::OwnedFd, zbus::OwnedFd) =
            daemon.call(ROOT, MANAGER, "OpenStream", &request.to_options()).await?;
        let listener = Arc::new(Listener::from(OwnedFd::from(wake)));
        let (first, index) = listener.greeting().map_err(Error::of_ring)?;
        let cursor = Cursor::new(Reader::attach(ring.as_fd()).map_err(Error::of_ring)?, first, index);
        Ok((Self { request: request.rewind(Duration::ZERO), daemon, path }, Line { cursor, listener }))
    }

    async fn info(&self) -> Result<StreamInfo, Error> {
        let properties = self.daemon.call(&self.path, PROPERTIES, "GetAll", &STREAM).await?;
        let incomplete = || Error::new(ErrorKind::Failed, "airspyd left out some of the stream's properties");
        StreamInfo::read(&self.path, &properties).ok_or_else(incomplete)
    }
}

impl Tuner {
    /// Moves a channel, in the same stream. A full-rate stream takes its receiver along, unless
    /// others read that too and this client holds no lock on it.
    pub async fn tune(&self, frequency: Frequency) -> Result<(), Error> {
        let Binding { request, daemon, path } = &mut *self.binding.lock().await;
        daemon.call::<()>(path, STREAM, "Tune", &frequency.hz()).await?;
        if request.channel.is_some() || request.rate.is_some() || request.bandwidth.is_some() {
            request.channel = Some(frequency);
        }
        Ok(())
    }

    /// The stream as it is now.
    pub async fn info(&self) -> Result<StreamInfo, Error> {
        self.binding.lock().await.info().await
    }

    pub(super) async fn open(link: Arc<Link>, request: &StreamRequest) -> Result<(Self, Line), Error> {
        let (mut binding, line) = Binding::open(link.daemon()?, request.clone()).await?;
        // An alias, or "the only receiver", may mean another one after a restart.
        if request.device.is_some() || request.channel.is_none() {
            binding.request.device = Some(binding.info().await?.device.unambiguous());
        }
        Ok((Self { link, binding: Arc::new(Mutex::new(binding)) }, line))
    }

    /// After a hang-up: a daemon that still answers has closed the stream on purpose.
    pub(super) async fn was_closed(&self) -> bool {
        let daemon = self.binding.lock().await.daemon.clone();
        daemon.call::<()>(ROOT, "org.freedesktop.DBus.Peer", "Ping", &()).await.is_ok()
    }

    /// Waits for the daemon and the receiver to come back, for as long as it takes.
    pub(super) async fn reopen(&self) -> Result<Line, Error> {
        let mut pause = FIRST_RETRY;
        loop {
            let attempt = async {
                let daemon = self.link.daemon_back().await?;
                let mut binding = self.binding.lock().await;
                let (reopened, line) = Binding::open(daemon, binding.request.clone()).await?;
                *binding = reopened;
                Ok::<_, Error>(line)
            };
            match attempt.await {
                Err(error) if error.kind() != ErrorKind::AccessDenied => sleep(pause).await,
                outcome => return outcome,
            }
            pause = (pause * 2).min(SLOWEST_RETRY);
        }
    }
}
