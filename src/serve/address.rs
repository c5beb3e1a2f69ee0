//! An [`Address`] to listen on, as the command line gives it. A [`RadioAddress`] may name a receiver too.

use std::{fmt, io, net::TcpListener, str::FromStr};

use anyhow::anyhow;

#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    pub host: String,
    port: u16,
}

impl Address {
    pub fn listen(&self, protocol: &str) -> anyhow::Result<TcpListener> {
        TcpListener::bind((self.host.as_str(), self.port)).map_err(|error| {
            let remedy = match error.kind() {
                io::ErrorKind::AddrInUse => "choose another port, or stop the program that `ss -ltnp` names",
                io::ErrorKind::PermissionDenied => "choose a port from 1024 up",
                _ => "give one of this machine's addresses, 0.0.0.0 for all, or a port alone for loopback",
            };
            anyhow!("cannot serve {protocol} on {self}: {error}; {remedy}")
        })
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (host, port) = text.rsplit_once(':').unwrap_or(("127.0.0.1", text));
        let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        let host = bracketed.or((!host.contains(':')).then_some(host)).filter(|host| !host.is_empty());
        match (host, port.parse()) {
            (Some(host), Ok(port)) => Ok(Self { host: host.to_owned(), port }),
            _ => Err("write it like 1234, 192.0.2.1:1234 or [::1]:1234, with a port up to 65535".to_owned()),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

#[derive(Clone, Debug)]
pub struct RadioAddress {
    pub device: Option<String>,
    pub address: Address,
}

impl FromStr for RadioAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.rsplit_once('=') {
            Some(("", _)) => Err("put a serial or an alias before the =, or leave that out".to_owned()),
            Some((device, address)) => {
                Ok(Self { device: Some(device.to_owned()), address: address.parse()? })
            }
            None => Ok(Self { device: None, address: text.parse()? }),
        }
    }
}
