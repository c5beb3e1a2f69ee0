//! The state of the [`Service`], from the bus, systemd and the daemon.

use std::{collections::BTreeMap, env, process::Command, time::Duration};

use airspyd_client::{Client, Device, Options};
use airspyd_connection::ConnectError;
use airspyd_model::{
    BeaconStatus, Bus, ErrorKind, Serial, Statistics, StreamRequest,
    dbus::{self, Received},
};
use tokio::time::timeout;
use zbus::Connection;

const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

pub enum Service {
    /// Why the bus cannot be reached.
    NoBus(ConnectError),
    Stopped {
        /// Whether a call would start it.
        activatable: bool,
        unit: Option<Unit>,
    },
    /// It is on the bus, but asking it failed with this error.
    Unresponsive(String),
    Running(Daemon),
}

/// The unit's properties, as systemd reports them.
pub struct Unit {
    pub load_state: String,
    pub result: String,
    pub status: String,
}

pub struct Daemon {
    pub pid: u32,
    pub version: String,
    pub devices: Vec<(Device, Statistics)>,
    pub streams: Vec<airspyd_client::StreamInfo>,
    pub beacons: Vec<BeaconStatus>,
    /// For each receiver that has a home, those that could take over from it.
    pub cover: BTreeMap<Serial, Vec<Serial>>,
    pub may_receive: bool,
    /// Unknown if there is no receiver to try it on.
    pub may_tune: Option<bool>,
}

pub async fn examine(bus: &Bus) -> Service {
    let connect = async {
        let connection = airspyd_connection::connect(bus).await?;
        let owner = airspyd_connection::owner(&connection, dbus::NAME).await?;
        Ok::<_, ConnectError>((connection, owner))
    };
    let silence = format!("no answer within {ANSWER_TIMEOUT:?}");
    match timeout(ANSWER_TIMEOUT, connect).await {
        Err(_) => Service::NoBus(ConnectError::NoAnswer(silence)),
        Ok(Err(error)) => Service::NoBus(error),
        Ok(Ok((connection, None))) => {
            let names =
                airspyd_connection::ask_bus::<Vec<String>>(&connection, "ListActivatableNames", &()).await;
            let unit = if *bus == Bus::System {
                timeout(ANSWER_TIMEOUT, unit(&connection)).await.ok()
            } else {
                None
            };
            let activatable = names.is_ok_and(|names| names.iter().any(|name| name == dbus::NAME));
            Service::Stopped { activatable, unit: unit.flatten() }
        }
        Ok(Ok((connection, Some(owner)))) => {
            match timeout(ANSWER_TIMEOUT, daemon(bus, &connection, &owner)).await {
                Err(_) => Service::Unresponsive(silence),
                Ok(Err(error)) => Service::Unresponsive(error.to_string()),
                Ok(Ok(daemon)) => Service::Running(daemon),
            }
        }
    }
}

async fn properties(
    connection: &Connection,
    name: &str,
    path: &str,
    interface: &str,
) -> zbus::Result<Received> {
    let reply =
        connection.call_method(Some(name), path, Some(dbus::PROPERTIES), "GetAll", &interface).await?;
    reply.body().deserialize()
}

async fn unit(connection: &Connection) -> Option<Unit> {
    let path = "/org/freedesktop/systemd1/unit/airspyd_2eservice";
    let all = properties(connection, "org.freedesktop.systemd1", path, "").await.ok()?;
    let text = |name| dbus::entry::<String>(&all, name);
    Some(Unit { load_state: text("LoadState")?, result: text("Result")?, status: text("StatusText")? })
}

async fn daemon(bus: &Bus, connection: &Connection, owner: &str) -> anyhow::Result<Daemon> {
    let manager = properties(connection, owner, dbus::ROOT, dbus::MANAGER).await?;
    let client = Client::connect_with(Options::new(bus.clone()).start_service(false)).await?;
    let (mut devices, mut cover) = (Vec::new(), BTreeMap::new());
    for device in client.devices().await? {
        let statistics = client.statistics(device.serial).await?;
        // A daemon of an earlier release has neither homes nor beacons to report.
        if device.home.is_some() {
            cover.insert(device.serial, client.cover(device.serial).await?);
        }
        devices.push((device, statistics));
    }
    let streams = client.streams().await?;
    let beacons = client.beacons().await.unwrap_or_default();
    // The daemon checks rights first, so a call that can have no effect shows whether the caller has them.
    // "0x" is neither a serial nor an alias.
    let is_allowed = |error: Option<airspyd_client::Error>| {
        error.is_none_or(|error| error.kind() != ErrorKind::AccessDenied)
    };
    let may_receive = is_allowed(client.open(&StreamRequest::new().device("0x")).await.err());
    let may_tune = match devices.first() {
        Some((device, _)) => Some(is_allowed(client.configure(device.serial, &[]).await.err())),
        None => None,
    };
    let pid =
        airspyd_connection::ask_bus(connection, "GetConnectionUnixProcessID", &owner).await.unwrap_or(0);
    let version = dbus::entry(&manager, "Version").unwrap_or_default();
    Ok(Daemon { pid, version, devices, streams, beacons, cover, may_receive, may_tune })
}

/// Asks the `airspyd` that was installed with this program, so that there is one parser.
pub fn config_fault() -> Option<String> {
    let airspyd = env::current_exe().ok()?.with_file_name("airspyd");
    let check = Command::new(airspyd).arg("--check-config").env_remove("NOTIFY_SOCKET").output().ok()?;
    let complaint = String::from_utf8_lossy(&check.stderr);
    (!check.status.success()).then(|| complaint.trim().trim_start_matches("airspyd: ").to_owned())
}
