//! `airspyctl reload`

use super::{Context, json, terminal};

pub fn run(context: &Context) -> anyhow::Result<()> {
    let client = context.connect()?;
    client.run(async |client| client.reload().await)?;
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
