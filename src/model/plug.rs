//! A [`Plug`] says where a receiver is plugged in.

use super::{Family, Serial};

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
    /// The USB serial string, safe to print.
    pub serial_string: String,
}

impl Plug {
    /// Reads a USB device's attributes in sysfs, as printable `text`. `None` unless it is a receiver.
    pub fn read(port: String, text: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let id = |name| u16::from_str_radix(&text(name)?, 16).ok();
        Some(Self {
            family: Family::with_usb_id(id("idVendor")?, id("idProduct")?)?,
            port,
            bus: text("busnum")?.parse().ok()?,
            address: text("devnum")?.parse().ok()?,
            product: text("product").unwrap_or_default(),
            serial_string: text("serial").unwrap_or_default(),
        })
    }

    /// Some HF+ units are said to spell the prefix otherwise, so only what follows it counts.
    pub fn serial(&self) -> Option<Serial> {
        self.serial_string.rsplit([':', ' ']).next()?.parse().ok()
    }

    /// Whether it is a HydraSDR RFOne with firmware before 1.0.2, which has the USB id of an R2.
    pub fn is_hydrasdr(&self) -> bool {
        self.serial_string.starts_with("HYDRASDR")
    }

    /// The device node.
    pub fn node(&self) -> String {
        format!("/dev/bus/usb/{:03}/{:03}", self.bus, self.address)
    }
}
