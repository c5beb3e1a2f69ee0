//! `airspyctl list`

use airspyd_client::Device;
use airspyd_model::Key;
use airspyd_report::{
    json,
    settings::is_on,
    terminal::{self, cell},
};

use super::Context;

pub const NO_RECEIVER: &str = "There is no receiver. Plug one in, or run `airspyctl doctor` if one is.";

pub fn run(context: &Context) -> anyhow::Result<()> {
    let client = context.connect()?;
    let (devices, streams) = (client.devices()?, client.streams()?);
    if context.json {
        return json::print(Vec::from_iter(devices.iter().map(json::device)));
    }
    if devices.is_empty() {
        terminal::note(NO_RECEIVER);
        return Ok(());
    }
    let row = |device: &Device| {
        [
            device.serial.to_string(),
            cell(Some(&device.alias)),
            cell(Some(&device.model)),
            cell(Some(&device.port)),
            device.state.to_string(),
            cell(Some(device.frequency).filter(|frequency| frequency.hz() > 0)),
            cell(device.sample_rate),
            streams.iter().filter(|stream| stream.device == device.serial).count().to_string(),
            remarks(device),
        ]
    };
    let heading =
        ["SERIAL", "ALIAS", "MODEL", "PORT", "STATE", "FREQUENCY", "RATE", "STREAMS", ""].map(str::to_owned);
    terminal::print(terminal::table("", [heading].into_iter().chain(devices.iter().map(row))))?;
    note_reasons(&devices);
    Ok(())
}

fn remarks(device: &Device) -> String {
    let switches = [(Key::Standby, "standby"), (Key::Drain, "drained"), (Key::BiasTee, "bias tee on")];
    let switches = switches.into_iter().filter(|&(key, _)| is_on(device, key)).map(|(_, remark)| remark);
    Vec::from_iter(device.impairments.keys().map(|impairment| impairment.name()).chain(switches)).join(", ")
}

/// Says what is amiss with each receiver that has a reason for its state.
pub fn note_reasons(devices: &[Device]) {
    for device in devices.iter().filter(|device| !device.state_reason.is_empty()) {
        terminal::note(terminal::state(device));
    }
}
