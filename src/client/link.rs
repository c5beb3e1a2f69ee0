//! The connection, and the task that follows the daemon through restarts.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use futures_util::StreamExt;
use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    sync::{Mutex, Semaphore, watch},
    task::AbortHandle,
    time::{sleep, timeout},
};
use zbus::{Connection, MessageStream};

use super::{Error, Options};
use crate::{
    connection,
    model::{
        Bus, ErrorKind, Serial,
        dbus::{self, DEVICE, NAME},
    },
};

const BUS_RETRY: Duration = Duration::from_millis(500);
/// The system bus allows a connection 128 pending replies and 64 queued descriptors, and each opened
/// stream brings two. A client that opens hundreds at once, or reopens them, has to take turns.
const MOST_PENDING_CALLS: usize = 24;

/// One run of the daemon. It is addressed by its unique name, so no call can start the service or
/// reach the same stream number in a later run.
#[derive(Clone)]
pub struct Daemon {
    pub connection: Connection,
    pub name: String,
    turns: Arc<Semaphore>,
    timeout: Duration,
}

impl Daemon {
    pub async fn call<T: DeserializeOwned + zbus::Type>(
        &self,
        path: &str,
        interface: &str,
        method: &str,
        arguments: &(impl Serialize + zbus::DynamicType),
    ) -> Result<T, Error> {
        let _turn = self.turns.acquire().await;
        let call =
            self.connection.call_method(Some(self.name.as_str()), path, Some(interface), method, arguments);
        let reply = timeout(self.timeout, call).await.map_err(|_| silence("airspyd", self.timeout))?;
        reply.and_then(|reply| reply.body().deserialize()).map_err(Error::of_call)
    }

    async fn lock(&self, device: Serial) -> Result<(), Error> {
        self.call(&dbus::device_path(device), DEVICE, "Lock", &()).await
    }
}

type Locks = Arc<Mutex<BTreeSet<Serial>>>;

pub struct Link {
    bus: Bus,
    pub presence: watch::Receiver<Option<Daemon>>,
    locks: Locks,
    follower: AbortHandle,
}

impl Link {
    pub async fn connect(options: Options) -> Result<Self, Error> {
        let find = async {
            let attachment = Attachment::new(&options).await?;
            if options.start_service && attachment.daemon().await.is_none() {
                attachment.start_service().await?;
            }
            let daemon = attachment.daemon().await.ok_or_else(|| not_running(&options.bus))?;
            Ok::<_, Error>((attachment, daemon))
        };
        let who = format!("airspyd on {}", options.bus);
        let (attachment, daemon) =
            timeout(options.timeout, find).await.map_err(|_| silence(&who, options.timeout))??;
        let (announcer, presence) = watch::channel(Some(daemon));
        let (bus, locks) = (options.bus.clone(), Locks::default());
        let follower = tokio::spawn(follow(options, attachment, announcer, locks.clone())).abort_handle();
        Ok(Self { bus, presence, locks, follower })
    }

    pub fn daemon(&self) -> Result<Daemon, Error> {
        self.presence.borrow().clone().ok_or_else(|| not_running(&self.bus))
    }

    /// Waits, without polling, until a daemon is there.
    pub async fn daemon_back(&self) -> Result<Daemon, Error> {
        let _ = self.presence.clone().wait_for(Option::is_some).await;
        self.daemon()
    }

    pub async fn lock(&self, device: Serial) -> Result<(), Error> {
        let mut locks = self.locks.lock().await;
        self.daemon()?.lock(device).await?;
        locks.insert(device);
        Ok(())
    }

    pub async fn unlock(&self, device: Serial) -> Result<(), Error> {
        let mut locks = self.locks.lock().await;
        self.daemon()?.call::<()>(&dbus::device_path(device), DEVICE, "Unlock", &()).await?;
        locks.remove(&device);
        Ok(())
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.follower.abort();
    }
}

/// One run of the bus.
struct Attachment {
    connection: Connection,
    owner_changes: MessageStream,
    turns: Arc<Semaphore>,
    timeout: Duration,
}

impl Attachment {
    async fn new(Options { bus, timeout, .. }: &Options) -> Result<Self, Error> {
        let unreachable = |error| {
            let remedy = "check that it is running, or name airspyd's bus in AIRSPYD_BUS";
            Error::new(
                ErrorKind::NotRunning,
                format!("cannot reach airspyd, for {bus} does not answer ({error}); {remedy}"),
            )
        };
        let connection = bus.builder().build().await.map_err(unreachable)?;
        let owner_changes = connection::owner_changes(&connection, NAME).await.map_err(unreachable)?;
        Ok(Self {
            connection,
            owner_changes,
            turns: Arc::new(Semaphore::new(MOST_PENDING_CALLS)),
            timeout: *timeout,
        })
    }

    async fn daemon(&self) -> Option<Daemon> {
        let name = connection::owner(&self.connection, NAME).await.ok()??;
        Some(Daemon {
            connection: self.connection.clone(),
            name,
            turns: self.turns.clone(),
            timeout: self.timeout,
        })
    }

    async fn start_service(&self) -> Result<(), Error> {
        match connection::ask_bus::<u32>(&self.connection, "StartServiceByName", &(NAME, 0u32)).await {
            Ok(_) => Ok(()),
            // It is not installed on this bus, which the caller will put in plainer words.
            Err(zbus::Error::FDO(error)) if matches!(*error, zbus::fdo::Error::ServiceUnknown(_)) => Ok(()),
            Err(error) => {
                let message = format!(
                    "airspyd is not running and could not be started ({error}); see `systemctl status airspyd`"
                );
                Err(Error::new(ErrorKind::NotRunning, message))
            }
        }
    }
}

async fn follow(
    options: Options,
    mut attachment: Attachment,
    announcer: watch::Sender<Option<Daemon>>,
    locks: Locks,
) {
    loop {
        if !matches!(attachment.owner_changes.next().await, Some(Ok(_))) {
            announcer.send_replace(None);
            attachment = loop {
                sleep(BUS_RETRY).await;
                if let Ok(Ok(attachment)) = timeout(options.timeout, Attachment::new(&options)).await {
                    break attachment;
                }
            };
        }
        let daemon = attachment.daemon().await;
        if let Some(daemon) = &daemon {
            let mut locks = locks.lock().await;
            for device in locks.clone() {
                // A lock that another has taken meanwhile is lost for good, not raced for next time.
                if daemon.lock(device).await.is_err_and(|error| error.kind() == ErrorKind::Locked) {
                    locks.remove(&device);
                }
            }
        }
        announcer.send_if_modified(|known| {
            let is_news =
                known.as_ref().map(|known| &known.name) != daemon.as_ref().map(|daemon| &daemon.name);
            *known = daemon;
            is_news
        });
    }
}

fn not_running(bus: &Bus) -> Error {
    let remedy = match bus {
        Bus::System => "start it with `systemctl start airspyd`",
        _ => "start `airspyd` with the same --bus",
    };
    Error::new(ErrorKind::NotRunning, format!("airspyd is not running on {bus}; {remedy}"))
}

fn silence(who: &str, timeout: Duration) -> Error {
    Error::new(
        ErrorKind::NotRunning,
        format!("{who} did not answer within {timeout:?}; see `systemctl status airspyd`"),
    )
}
