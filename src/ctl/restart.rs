//! `airspyctl restart`

use airspyd_client::blocking::Client;
use airspyd_model::Serial;
use airspyd_report::{json, terminal};

use super::{Context, Target};

pub fn run(context: &Context, target: &Target) -> anyhow::Result<()> {
    let client = context.connect()?;
    let serial = client.device(target.name())?.serial;
    client.restart(serial)?;
    report_state(context, &client, serial)
}

/// Says where a command has left a receiver.
pub fn report_state(context: &Context, client: &Client, serial: Serial) -> anyhow::Result<()> {
    let device = client.device(&serial.unambiguous())?;
    if context.json {
        json::print(json::device(&device))
    } else {
        Ok(terminal::print(terminal::state(&device))?)
    }
}
