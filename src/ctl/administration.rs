//! The commands that are one call to the daemon: `restart`, `release`, `forget` and `reload`.

use airspyd_client::{administration, blocking::Client};
use airspyd_model::Serial;
use airspyd_report::{json, terminal};
use anyhow::Result;

use super::{Context, Target, list::note_reasons};

pub fn restart(context: &Context, target: &Target) -> Result<()> {
    let client = context.connect()?;
    let serial = client.device(target.name())?.serial;
    client.restart(serial)?;
    report_state(context, &client, serial)
}

pub fn release(context: &Context, target: &Target, undo: bool) -> Result<()> {
    let client = context.connect()?;
    let serial = client.device(target.name())?.serial;
    client.release(serial, !undo)?;
    report_state(context, &client, serial)
}

pub fn forget(context: &Context, name: &str) -> Result<()> {
    let client = context.connect()?;
    let device = client.device(name)?;
    administration::forget(&client, device.serial)?;
    context.print(json::device(&device), format_args!("{} is forgotten", terminal::name(&device)))
}

pub fn reload(context: &Context) -> Result<()> {
    let client = context.connect()?;
    administration::reload(&client)?;
    let devices = client.devices()?;
    if context.json {
        return json::print(Vec::from_iter(devices.iter().map(json::device)));
    }
    terminal::print("The configuration file is in force.")?;
    note_reasons(&devices);
    Ok(())
}

/// Prints the state in which a command has left a receiver.
pub fn report_state(context: &Context, client: &Client, serial: Serial) -> Result<()> {
    let device = client.device(&serial.unambiguous())?;
    context.print(json::device(&device), terminal::state(&device))
}
