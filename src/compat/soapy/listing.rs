//! What the driver lists, and the receiver that a name stands for. Errors are lines for the user.

use airspyd_client::Device;
use airspyd_compat::{ask_promptly, discovery::Inventory};

use crate::arguments::Arguments;

/// One line of the listing. `device` is empty for the pool's channel.
pub struct Listing {
    pub device: String,
    pub label: String,
}

/// The receivers that this program sees, and the one of this name among them.
pub fn look_up(name: Option<String>) -> Result<(Inventory, Option<Device>), String> {
    let (inventory, named) = ask_promptly(move |client| {
        let named = name.as_ref().map(|name| client.device(name)).transpose()?;
        Ok((Inventory::read(client)?, named))
    })?;
    match named {
        Some(named) if inventory.devices.iter().all(|device| device.serial != named.serial) => {
            Err(format!("{} is not in AIRSPYD_DEVICES; add it there, or name one that is", named.serial))
        }
        _ => Ok((inventory, named)),
    }
}

/// The pool's channel and then each receiver, unless the arguments ask for only one of them.
pub fn list(arguments: Arguments) -> Result<Vec<Listing>, String> {
    let listing = |device: &Device| {
        let model = if device.model.is_empty() { "Airspy" } else { &device.model };
        let name = if device.alias.is_empty() { device.serial.to_string() } else { device.alias.clone() };
        Listing { device: device.serial.unambiguous(), label: format!("{model} {name} through airspyd") }
    };
    Ok(match look_up(arguments.device)? {
        (_, Some(named)) => vec![listing(&named)],
        (inventory, None) => {
            let channel = Listing { device: String::new(), label: "A channel from airspyd".to_owned() };
            let receivers =
                inventory.devices.iter().filter(|device| !arguments.is_pool && inventory.is_listed(device));
            [channel].into_iter().chain(receivers.map(listing)).collect()
        }
    })
}
