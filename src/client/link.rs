//! The connection to the bus.
//!
//! A [`Link`] is shared by a client's clones and streams. Its task follows the bus and the daemon
//! through restarts and takes the client's locks again. A [`Daemon`] is one run of the daemon.

use std::{collections::BTreeSet, num::NonZeroUsize, sync::Arc, time::Duration};

use airspyd_connection::ConnectError;
use airspyd_model::{
    Bus, ErrorKind, Serial,
    dbus::{self, NAME, ROOT, Received},
};
use futures_util::StreamExt;
use tokio::{
    sync::{Mutex, Semaphore, watch},
    task::AbortHandle,
    time::{sleep, timeout},
};
use zbus::{
    Connection, MatchRule, MessageStream, Proxy,
    fdo::PeerProxy,
    message::Type,
    proxy::{Builder, Defaults},
};

use super::{
    Error, Options,
    objects::Tree,
    proxies::{DeviceProxy, ManagerProxy, ObjectManagerProxy, PropertiesProxy},
};

const BUS_RETRY: Duration = Duration::from_millis(500);
/// The system bus allows a connection 128 pending replies and 64 queued descriptors, and each opened
/// stream brings two. A client that opens hundreds at once, or reopens them, has to take turns.
const MOST_PENDING_CALLS: usize = 24;

/// One run of the daemon. It is addressed by its unique name, so no call can start the service or
/// reach the same stream number in a later run.
#[derive(Clone)]
pub struct Daemon {
    connection: Connection,
    name: String,
    pending_calls: Arc<Semaphore>,
    timeout: Duration,
}

impl Daemon {
    /// Waits for one method call of a proxy, within the timeout and the limit on pending calls.
    pub async fn call<T>(&self, call: impl Future<Output = zbus::Result<T>>) -> Result<T, Error> {
        let _permit = self.pending_calls.acquire().await;
        let reply = timeout(self.timeout, call).await.map_err(|_| no_answer("airspyd", self.timeout))?;
        reply.map_err(Error::of_call)
    }

    /// A proxy for one interface of the object at `path`. Making it sends nothing.
    pub async fn proxy<P: From<Proxy<'static>> + Defaults>(&self, path: &str) -> Result<P, Error> {
        let builder = Builder::new(&self.connection).destination(self.name.clone()).path(path.to_owned());
        builder.build().await.map_err(Error::of_call)
    }

    pub async fn manager(&self) -> Result<ManagerProxy<'static>, Error> {
        self.proxy(ROOT).await
    }

    pub async fn device(&self, serial: Serial) -> Result<DeviceProxy<'static>, Error> {
        self.proxy(&dbus::device_path(serial)).await
    }

    /// Every receiver and stream, at one moment.
    pub async fn tree(&self) -> Result<Tree, Error> {
        let objects: ObjectManagerProxy<'_> = self.proxy(ROOT).await?;
        self.call(objects.get_managed_objects()).await.map(Tree)
    }

    /// The properties of the object at `path`, from all its interfaces.
    pub async fn properties(&self, path: &str) -> Result<Received, Error> {
        self.call(self.proxy::<PropertiesProxy<'_>>(path).await?.get_all("")).await
    }

    /// The signals of the object at `path`, or else of all objects, with room for `backlog` unread ones.
    pub async fn signals(&self, path: Option<&str>, backlog: usize) -> zbus::Result<MessageStream> {
        let mut rule = MatchRule::builder().msg_type(Type::Signal).sender(self.name.as_str());
        if let Some(path) = path {
            rule = rule.path(path);
        }
        MessageStream::for_match_rule(rule.build()?, &self.connection, NonZeroUsize::new(backlog)).await
    }

    /// Returns once the daemon has answered every earlier call on this connection.
    pub async fn ping(&self) -> Result<(), Error> {
        self.call(self.proxy::<PeerProxy<'_>>(ROOT).await?.ping()).await
    }

    /// A restarted bus gives out the same unique names again, so the connection is compared too.
    pub fn is_same_run(&self, other: &Self) -> bool {
        self.name == other.name && Arc::ptr_eq(&self.pending_calls, &other.pending_calls)
    }

    async fn lock(&self, device: Serial) -> Result<(), Error> {
        self.call(self.device(device).await?.lock()).await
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
            let session = BusSession::new(&options).await?;
            if options.needs_daemon && options.start_service && session.daemon().await.is_none() {
                session.start_service().await?;
            }
            match session.daemon().await {
                None if options.needs_daemon => Err(not_running(&options.bus)),
                daemon => Ok((session, daemon)),
            }
        };
        let who = format!("airspyd on {}", options.bus);
        let (session, daemon) =
            timeout(options.timeout, find).await.map_err(|_| no_answer(&who, options.timeout))??;
        let (announcer, presence) = watch::channel(daemon);
        let (bus, locks) = (options.bus.clone(), Locks::default());
        let follower = tokio::spawn(follow(options, session, announcer, locks.clone())).abort_handle();
        Ok(Self { bus, presence, locks, follower })
    }

    /// Fails once the task that follows the daemon has panicked, since no restart would be noticed.
    pub fn check_intact(&self) -> Result<(), Error> {
        self.presence.has_changed().map(drop).map_err(|_| Error::of_panic("the client's connection"))
    }

    pub fn daemon(&self) -> Result<Daemon, Error> {
        self.check_intact()?;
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

    /// Remembers a lock that another call took, so that it too is taken again after a restart.
    pub async fn note_lock(&self, device: Serial) {
        self.locks.lock().await.insert(device);
    }

    pub async fn unlock(&self, device: Serial) -> Result<(), Error> {
        let mut locks = self.locks.lock().await;
        let daemon = self.daemon()?;
        let outcome = daemon.call(daemon.device(device).await?.unlock()).await;
        // A refusal means that the lock is not ours either.
        if !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotRunning) {
            locks.remove(&device);
        }
        outcome
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.follower.abort();
    }
}

/// One run of the bus.
struct BusSession {
    connection: Connection,
    owner_changes: MessageStream,
    pending_calls: Arc<Semaphore>,
    timeout: Duration,
}

impl BusSession {
    async fn new(Options { bus, timeout, .. }: &Options) -> Result<Self, Error> {
        let unreachable = |error: ConnectError| {
            let message = format!("cannot reach airspyd on {bus}: {error}; {}", error.remedy(bus));
            Error::new(ErrorKind::NotRunning, message)
        };
        let connection = airspyd_connection::connect(bus).await.map_err(unreachable)?;
        let owner_changes = airspyd_connection::owner_changes(&connection, NAME)
            .await
            .map_err(|error| unreachable(error.into()))?;
        Ok(Self {
            connection,
            owner_changes,
            pending_calls: Arc::new(Semaphore::new(MOST_PENDING_CALLS)),
            timeout: *timeout,
        })
    }

    async fn daemon(&self) -> Option<Daemon> {
        let name = airspyd_connection::owner(&self.connection, NAME).await.ok()??;
        Some(Daemon {
            connection: self.connection.clone(),
            name,
            pending_calls: self.pending_calls.clone(),
            timeout: self.timeout,
        })
    }

    async fn start_service(&self) -> Result<(), Error> {
        match airspyd_connection::ask_bus::<u32>(&self.connection, "StartServiceByName", &(NAME, 0u32)).await
        {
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
    mut session: BusSession,
    announcer: watch::Sender<Option<Daemon>>,
    locks: Locks,
) {
    loop {
        if !matches!(session.owner_changes.next().await, Some(Ok(_))) {
            announcer.send_replace(None);
            session = loop {
                sleep(BUS_RETRY).await;
                if let Ok(Ok(session)) = timeout(options.timeout, BusSession::new(&options)).await {
                    break session;
                }
            };
        }
        let daemon = session.daemon().await;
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
            let has_changed =
                known.as_ref().map(|known| &known.name) != daemon.as_ref().map(|daemon| &daemon.name);
            *known = daemon;
            has_changed
        });
    }
}

fn not_running(bus: &Bus) -> Error {
    let remedy = match bus {
        Bus::System => "start it with `systemctl start airspyd`",
        _ => "start `airspyd` with the same --bus",
    };
    // A sandbox hides the names that it does not allow, so the two cases look alike.
    let message =
        format!("airspyd is not running on {bus}; {remedy}. A sandbox must allow talking to {NAME}");
    Error::new(ErrorKind::NotRunning, message)
}

fn no_answer(who: &str, timeout: Duration) -> Error {
    Error::new(
        ErrorKind::NotRunning,
        format!("{who} did not answer within {timeout:?}; see `systemctl status airspyd`"),
    )
}
