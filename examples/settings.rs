//! Lists what can be set on a receiver, and then prints each change of its state or settings, as the model
//! behind a control panel would.
//!
//! `settings [SERIAL or ALIAS]`

use std::{env, error::Error};

use airspyd::client::{Change, ValidValues, blocking::Client};

fn main() -> Result<(), Box<dyn Error>> {
    let client = Client::connect()?;
    let serial = client.device(&env::args().nth(1).unwrap_or_default())?.serial;
    for setting in client.describe_settings(serial)? {
        let values = match &setting.values {
            ValidValues::Switch => "on or off".to_owned(),
            ValidValues::Range { minimum, maximum, .. } => format!("{minimum} to {maximum} {}", setting.unit),
            ValidValues::Choices { listed, .. } => join(listed),
            ValidValues::Within(bands) => join(bands),
            _ => continue,
        };
        println!("{}: {} ({})", setting.key, setting.help, values.trim_end());
    }

    let mut watcher = client.watch()?;
    loop {
        match watcher.read()? {
            Change::Device { old, new } if new.serial == serial => {
                if old.as_ref().is_none_or(|old| old.state != new.state) {
                    println!("{serial} is {}", new.state);
                }
                for (key, value) in new.settings() {
                    if old.as_ref().is_some_and(|old| old.setting(key) != Some(value)) {
                        println!("{key} is now {value}");
                    }
                }
            }
            Change::DeviceForgotten(device) if device.serial == serial => return Ok(()),
            Change::DaemonLeft => println!("airspyd has stopped"),
            _ => {}
        }
    }
}

fn join(items: &[impl ToString]) -> String {
    Vec::from_iter(items.iter().map(ToString::to_string)).join(", ")
}
