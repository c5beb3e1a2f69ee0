//! Connecting to a message bus, and the calls to the bus itself that daemon and client both make.
//!
//! [`connect`] gives zbus a socket of our own, for two reasons. Its handshake fails in sandboxes, so
//! `handshake` has one that does not. And it closes the connection on a message that it cannot parse,
//! which on dbus-broker any local user can send, so `socket` repairs or drops those first.

mod error;
mod handshake;
mod header;
mod socket;

use serde::{Serialize, de::DeserializeOwned};
use zbus::{Address, Connection, MatchRule, MessageStream, address::Transport, connection::Builder, message};

use airspyd_model::Bus;
pub use error::ConnectError;
use socket::BusSocket;

/// The name and the interface of the bus itself.
const BUS: &str = "org.freedesktop.DBus";
const BUS_PATH: &str = "/org/freedesktop/DBus";

/// A connection that has joined the bus. Its `unique_name` is not set.
pub async fn connect(bus: &Bus) -> Result<Connection, ConnectError> {
    let address = match bus {
        Bus::Session => Address::session(),
        Bus::Address(address) => address.parse(),
        _ => Address::system(),
    };
    let address = address.map_err(|error| ConnectError::BadAddress(error.to_string()))?;
    let Transport::Unix(unix) = address.transport() else {
        // No descriptors pass over other transports, so no stream can be opened; the rest works.
        return Ok(Builder::address(address).build().await?);
    };
    let socket = BusSocket::connect(unix.path()).await?;
    let guid = handshake::authenticate(&socket).await?;
    let connection = Builder::authenticated_socket(socket, guid).build().await?;
    ask_bus::<String>(&connection, "Hello", &()).await.map_err(ConnectError::of_hello)?;
    Ok(connection)
}

/// Calls a method of the bus itself.
pub async fn ask_bus<T: DeserializeOwned + zbus::Type>(
    connection: &Connection,
    method: &str,
    arguments: &(impl Serialize + zbus::DynamicType),
) -> zbus::Result<T> {
    connection.call_method(Some(BUS), BUS_PATH, Some(BUS), method, arguments).await?.body().deserialize()
}

/// Whether the bus answered that the name in question is not on it.
pub fn is_no_owner(error: &zbus::Error) -> bool {
    matches!(error, zbus::Error::FDO(error) if matches!(**error, zbus::fdo::Error::NameHasNoOwner(_)))
}

/// The unique name that owns `name`, if any does.
pub async fn owner(connection: &Connection, name: &str) -> zbus::Result<Option<String>> {
    match ask_bus(connection, "GetNameOwner", &name).await {
        Err(error) if is_no_owner(&error) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The signals that `name` has come, gone or changed hands.
pub async fn owner_changes(connection: &Connection, name: &str) -> zbus::Result<MessageStream> {
    let signals = MatchRule::builder().msg_type(message::Type::Signal).sender(BUS).interface(BUS);
    let rule = signals.member("NameOwnerChanged").add_arg(name).build()?;
    MessageStream::for_match_rule(rule, connection, None).await
}

/// The program behind a process id that the bus gave. Empty if it has gone, or is hidden from this user.
pub fn process_name(pid: u32) -> String {
    let name = std::fs::read(format!("/proc/{pid}/comm")).unwrap_or_default();
    airspyd_model::printable(String::from_utf8_lossy(&name).trim())
}
