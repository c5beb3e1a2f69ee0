//! The receivers as a program finds them on the bus. Each is a [`Device`] in every context.

use std::sync::{Arc, Mutex};

use airspyd_client::Device as Receiver;
use airspyd_compat::{
    Connection,
    discovery::{Inventory, is_unseen, with_usual_capabilities},
    lock,
};
use airspyd_model::{Family, Serial, State};
use libusb1_sys::constants::LIBUSB_ERROR_NO_DEVICE;

use crate::{Result, context::Context, handle::Handle, pointer::Pointer};

/// Linux has at most 64 buses, so no real device is on this one.
pub const BUS: u8 = 100;
/// USB's addresses run from 1 to one below this.
const ADDRESSES: usize = 128;

/// A receiver as the daemon last described it.
pub struct Listed {
    /// With its family's usual capabilities, if it has not been seen.
    pub receiver: Receiver,
    pub family: Family,
    pub is_unseen: bool,
    /// Whether `AIRSPYD_DEVICES` chose it.
    pub is_tied: bool,
    pub address: u8,
}

struct Listing {
    /// All that this process has ever listed, in the order of their addresses.
    receivers: Vec<Arc<Listed>>,
    /// Keeps the connection open, so that a listed receiver can be opened while the daemon restarts.
    connection: Option<Connection>,
}

static LISTING: Mutex<Listing> = Mutex::new(Listing { receivers: Vec::new(), connection: None });

impl Listing {
    /// Records a receiver, unless the bus is full.
    fn update(&mut self, receiver: &Receiver, is_tied: bool) -> Option<Arc<Listed>> {
        let place = self.receivers.iter().position(|listed| listed.receiver.serial == receiver.serial);
        let address =
            Some(place.unwrap_or(self.receivers.len()) + 1).filter(|&address| address < ADDRESSES)?;
        let family = receiver.expected_family;
        let listed = Arc::new(Listed {
            receiver: with_usual_capabilities(receiver, family),
            family,
            is_unseen: is_unseen(receiver),
            is_tied,
            address: address as u8,
        });
        match place {
            Some(place) => self.receivers[place] = listed.clone(),
            None => self.receivers.push(listed.clone()),
        }
        Some(listed)
    }

    fn has(&self, serial: Serial) -> bool {
        self.receivers.iter().any(|listed| listed.receiver.serial == serial)
    }
}

/// The receivers that the program sees now. Programs take the first that is free, so the pool's choice comes first.
///
/// A program may take a device that has left the list for unplugged. So one that has been listed stays while it is
/// absent, and one that is open stays whatever happens.
pub fn read() -> Vec<Arc<Listed>> {
    let (inventory, mut found) = (Inventory::ask(), Vec::new());
    if let Some(inventory) = inventory {
        let mut listing = lock(&LISTING);
        let is_shown = |receiver: &&Receiver| {
            inventory.is_listed(receiver) || (receiver.state == State::Absent && listing.has(receiver.serial))
        };
        let mut shown = Vec::from_iter(inventory.devices.iter().filter(is_shown));
        shown.sort_by_key(|receiver| inventory.rank(receiver));
        found.extend(shown.iter().filter_map(|receiver| listing.update(receiver, inventory.is_restricted)));
        listing.connection = Some(inventory.client);
    }
    for handle in Handle::all() {
        if !found.iter().any(|listed| listed.address == handle.device.listed.address) {
            found.push(handle.device.listed.clone());
        }
    }
    found
}

/// Lets the connection to the daemon close, once no handle has it either.
pub fn disconnect() {
    let connection = lock(&LISTING).connection.take();
    drop(connection);
}

/// A receiver in one context. It lasts as long as the context, so references to it are not counted.
#[derive(Clone)]
pub struct Device {
    pub context: Arc<Context>,
    pub listed: Arc<Listed>,
}

impl Device {
    pub fn find(pointer: Pointer) -> Result<Self> {
        let (context, address) = (pointer.number() / ADDRESSES, pointer.number() % ADDRESSES);
        let listed = lock(&LISTING).receivers.get(address.wrapping_sub(1)).cloned();
        let found = Context::numbered(context).zip(listed).ok_or(LIBUSB_ERROR_NO_DEVICE);
        found.map(|(context, listed)| Self { context, listed })
    }

    pub fn pointer(&self) -> Pointer {
        Pointer::ours(self.context.number * ADDRESSES + usize::from(self.listed.address))
    }

    pub fn port_path(&self) -> [u8; 4] {
        port_path(self.listed.receiver.serial)
    }
}

/// The serial's last four digits in base 99, each plus one, since port 0 is a root hub. SDRTrunk files its settings
/// under this path, so it must never change.
fn port_path(serial: Serial) -> [u8; 4] {
    [3, 2, 1, 0].map(|digit| (serial.get() / 99u64.pow(digit) % 99) as u8 + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_receivers_port_follows_from_its_serial_alone() {
        assert_eq!(port_path(Serial::new(0xA1)), [1, 1, 2, 63]);
        assert_eq!(port_path(Serial::new(0x26A4_64DC_2859_3E93)), [93, 98, 92, 3]);
    }
}
