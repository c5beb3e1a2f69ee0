//! Connecting to a message bus, and the calls to the bus itself that daemon and client both make.

use serde::{Serialize, de::DeserializeOwned};
use zbus::{Connection, MatchRule, MessageStream, connection::Builder, message};

use crate::model::Bus;

/// The name and the interface of the bus itself.
const BUS: &str = "org.freedesktop.DBus";
const BUS_PATH: &str = "/org/freedesktop/DBus";

impl Bus {
    pub(crate) fn builder(&self) -> Builder<'_> {
        match self {
            Self::System => Builder::system(),
            Self::Session => Builder::session(),
            Self::Address(address) => Builder::address(address.as_str()),
        }
    }
}

/// Calls a method of the bus itself.
pub async fn ask_bus<T: DeserializeOwned + zbus::Type>(
    connection: &Connection,
    method: &str,
    arguments: &(impl Serialize + zbus::DynamicType),
) -> zbus::Result<T> {
    connection.call_method(Some(BUS), BUS_PATH, Some(BUS), method, arguments).await?.body().deserialize()
}

/// The unique name that owns `name`, if any does.
pub async fn owner(connection: &Connection, name: &str) -> zbus::Result<Option<String>> {
    match ask_bus(connection, "GetNameOwner", &name).await {
        Err(zbus::Error::FDO(error)) if matches!(*error, zbus::fdo::Error::NameHasNoOwner(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The signals that `name` has come, gone or changed hands.
pub async fn owner_changes(connection: &Connection, name: &str) -> zbus::Result<MessageStream> {
    let signals = MatchRule::builder().msg_type(message::Type::Signal).sender(BUS).interface(BUS);
    let rule = signals.member("NameOwnerChanged").add_arg(name).build()?;
    MessageStream::for_match_rule(rule, connection, None).await
}
