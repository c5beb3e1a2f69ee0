//! A [`Plug`] says where a receiver is plugged in.

use super::Family;

/// One attachment of a receiver to the machine. A replug makes a different one, even in the same port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plug {
    pub family: Family,
    /// The kernel's name for the port, such as `1-2.3`.
    pub port: String,
    pub bus: u8,
    pub address: u8,
    /// The USB product string, safe to print.
    pub product: String,
}

impl Plug {
    /// The device node.
    pub fn node(&self) -> String {
        format!("/dev/bus/usb/{:03}/{:03}", self.bus, self.address)
    }
}
