//! [`ConnectError`]: why a bus could not be joined, and what to do about it.

use std::io;

use airspyd_model::Bus;

#[derive(Clone, Debug, thiserror::Error)]
pub enum ConnectError {
    #[error("its address cannot be used ({0})")]
    BadAddress(String),
    #[error("it does not answer ({0})")]
    NoAnswer(String),
    #[error("this user has no permission to open its socket")]
    SocketDenied,
    #[error("it does not accept this user's credentials (it answered \"{0}\")")]
    CredentialsRejected(String),
    /// How both dbus-daemon and dbus-broker refuse a user whom their policy does not allow.
    #[error("it refuses this user, and closed the connection")]
    HungUp,
    #[error("it refuses the connection ({0})")]
    Refused(String),
}

impl ConnectError {
    /// The first call is where a bus applies its policy and its limits.
    pub(super) fn of_hello(error: zbus::Error) -> Self {
        match error {
            zbus::Error::InputOutput(error) if is_hang_up(&error) => Self::HungUp,
            zbus::Error::MethodError(..) | zbus::Error::FDO(_) => Self::Refused(error.to_string()),
            other => other.into(),
        }
    }

    pub fn remedy(&self, bus: &Bus) -> &'static str {
        match (self, bus) {
            (Self::BadAddress(_), _) => "give an address such as unix:path=/run/dbus/system_bus_socket",
            (Self::NoAnswer(_), Bus::System) => {
                "install the package dbus and run `systemctl start dbus`; in a container, mount /run/dbus"
            }
            (Self::NoAnswer(_), Bus::Session) => {
                "log in to a session that has a bus, or work under `dbus-run-session`"
            }
            (Self::NoAnswer(_), _) => "start that bus, or correct --bus or AIRSPYD_BUS",
            (Self::SocketDenied, _) => {
                "check the modes of the socket and its directory, and any SELinux or AppArmor rules"
            }
            (Self::CredentialsRejected(_) | Self::HungUp, _) => {
                "run as a user whom the bus's policy allows, and who has an account on the bus's machine"
            }
            (Self::Refused(_), _) => "see the bus's own log, and its limits and policy",
        }
    }
}

fn is_hang_up(error: &io::Error) -> bool {
    use io::ErrorKind::*;
    matches!(error.kind(), UnexpectedEof | ConnectionReset | BrokenPipe)
}

impl From<io::Error> for ConnectError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::PermissionDenied => Self::SocketDenied,
            _ if is_hang_up(&error) => Self::HungUp,
            _ => Self::NoAnswer(error.to_string()),
        }
    }
}

impl From<zbus::Error> for ConnectError {
    fn from(error: zbus::Error) -> Self {
        Self::NoAnswer(error.to_string())
    }
}
