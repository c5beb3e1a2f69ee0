//! The commands that are one call to the daemon: `restart`, `release`, `forget`, `reload` and `sim`.

use airspyd_client::{
    administration::{self, SimulatedEvent},
    blocking::Client,
};
use airspyd_model::{ErrorKind, Serial};
use airspyd_report::{json, terminal};
use anyhow::{Result, bail};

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

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum SimulatorAction {
    /// Pull its cable
    Unplug,
    /// Put the cable back
    Plug,
    /// Make it fall silent until it is restarted
    Stall,
}

pub fn simulate(context: &Context, target: &Target, action: SimulatorAction) -> Result<()> {
    let client = context.connect()?;
    // A receiver that has been forgotten can still be plugged in again, by its serial.
    let known = client.device(target.name()).map(|device| device.serial);
    let serial = known.or_else(|error| target.name().parse().map_err(|_| error))?;
    let event = match action {
        SimulatorAction::Unplug => SimulatedEvent::Unplug,
        SimulatorAction::Plug => SimulatedEvent::Plug,
        SimulatorAction::Stall => SimulatedEvent::Stall,
    };
    match administration::simulate(&client, event, serial) {
        Err(error) if error.kind() == ErrorKind::Failed => {
            bail!("this airspyd serves real receivers; start one with --simulate r2")
        }
        outcome => outcome?,
    }
    report_state(context, &client, serial)
}

/// Prints the state in which a command has left a receiver.
fn report_state(context: &Context, client: &Client, serial: Serial) -> Result<()> {
    let device = client.device(&serial.unambiguous())?;
    context.print(json::device(&device), terminal::state(&device))
}
