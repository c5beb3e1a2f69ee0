//! `airspyctl reload`

use airspyd_client::administration;
use airspyd_report::{json, terminal};

use super::Context;

pub fn run(context: &Context) -> anyhow::Result<()> {
    let client = context.connect()?;
    administration::reload(&client)?;
    let devices = client.devices()?;
    if context.json {
        return json::print(Vec::from_iter(devices.iter().map(json::device)));
    }
    terminal::print("The configuration file is in force.")?;
    for device in devices.iter().filter(|device| !device.state_reason.is_empty()) {
        terminal::note(terminal::state(device));
    }
    Ok(())
}
