//! The [`Server`] is the control loop's handle on the bus: calls come out of it, and state goes in.

use std::{collections::BTreeMap, sync::Arc};

use airspyd_connection::ConnectError;
use airspyd_model::{Bus, dbus};
use futures_util::StreamExt;
use tokio::{
    sync::{Mutex, mpsc, watch},
    task::{AbortHandle, JoinSet},
};
use zbus::{Connection, MessageStream};

use super::{call::Incoming, dispatch, objects::Objects, shared::Shared, signals};
use crate::pool::Pool;

#[derive(Debug, thiserror::Error)]
pub enum BusError {
    #[error("cannot connect to {0}: {1}; {remedy}", remedy = .1.remedy(.0))]
    Connect(Bus, ConnectError),
    #[error("another airspyd is running on {0}; stop it, or choose another bus with --bus")]
    Taken(Bus),
    #[error("cannot take the name {name} on {0}: {1}; install airspyd's bus policy, or use --bus session", name = dbus::NAME)]
    Name(Bus, Box<zbus::Error>),
}

pub struct Server {
    shared: Arc<Shared>,
    incoming: mpsc::Receiver<Incoming>,
    /// Each ends with the name that it watched, when that leaves the bus.
    watchers: JoinSet<String>,
    watched: BTreeMap<String, AbortHandle>,
}

impl Server {
    /// Connects, and makes sure that no other daemon is there.
    pub async fn connect(bus: &Bus, simulating: bool) -> Result<Self, BusError> {
        let unreachable = |error| BusError::Connect(bus.clone(), error);
        let connection = airspyd_connection::connect(bus).await.map_err(unreachable)?;
        let messages = MessageStream::from(&connection);
        let objects = Arc::new(Objects { simulating, ..Objects::default() });
        let (sender, incoming) = mpsc::channel(16);
        let shared = Arc::new(Shared {
            connection,
            bus: bus.clone(),
            objects: watch::Sender::new(objects.clone()),
            announced: Mutex::new(objects),
            incoming: sender,
        });
        tokio::spawn(dispatch::run(shared.clone(), messages));
        let owner = airspyd_connection::owner(&shared.connection, dbus::NAME).await;
        if owner.map_err(|error| unreachable(error.into()))?.is_some() {
            return Err(BusError::Taken(bus.clone()));
        }
        Ok(Self { shared, incoming, watchers: JoinSet::new(), watched: BTreeMap::new() })
    }

    /// What tells this run of the bus from any other, whose unique names mean something else.
    pub fn bus_id(&self) -> String {
        self.shared.connection.server_guid().to_string()
    }

    /// Takes the well-known name. From here on changes are signalled.
    pub async fn take_name(&self) -> Result<(), BusError> {
        const DO_NOT_QUEUE: u32 = 4;
        const PRIMARY_OWNER: u32 = 1;
        let Shared { connection, bus, .. } = &*self.shared;
        *self.shared.announced.lock().await = self.shared.objects();
        tokio::spawn(signals::run(self.shared.clone()));
        match airspyd_connection::ask_bus(connection, "RequestName", &(dbus::NAME, DO_NOT_QUEUE)).await {
            Ok(PRIMARY_OWNER) => Ok(()),
            Ok(_) => Err(BusError::Taken(bus.clone())),
            Err(error) => Err(BusError::Name(bus.clone(), Box::new(error))),
        }
    }

    /// Cancel safe.
    pub async fn next(&mut self) -> Incoming {
        loop {
            tokio::select! {
                biased;
                Some(ended) = self.watchers.join_next() => if let Ok(name) = ended {
                    return Incoming::Left(name);
                },
                incoming = self.incoming.recv() => return incoming.unwrap_or(Incoming::Disconnected),
            }
        }
    }

    /// Shows the pool as it is now, and watches those who hold locks in it. Never waits.
    pub fn publish(&mut self, pool: &Pool) {
        self.shared.objects.send_if_modified(|shown| {
            let objects = Objects::of(pool, shown.simulating);
            let changed = objects != **shown;
            if changed {
                *shown = Arc::new(objects);
            }
            changed
        });
        let holders = || {
            pool.receivers().values().filter_map(|receiver| Some(&receiver.persistent().lock.as_ref()?.name))
        };
        let stale = self.watched.extract_if(.., |name, _| holders().all(|holder| holder != name));
        stale.for_each(|(_, watcher)| watcher.abort());
        for name in holders() {
            let watch = || self.watchers.spawn(departure(self.shared.connection.clone(), name.clone()));
            self.watched.entry(name.clone()).or_insert_with(watch);
        }
    }
}

/// Returns once `name` is not on the bus. Only lock holders are watched, so that an idle daemon is
/// not woken by every program that leaves the system bus.
async fn departure(connection: Connection, name: String) -> String {
    let changes: zbus::Result<MessageStream> = airspyd_connection::owner_changes(&connection, &name).await;
    if let Ok(mut changes) = changes
        && let Ok(Some(_)) = airspyd_connection::owner(&connection, &name).await
    {
        changes.next().await;
    }
    name
}
