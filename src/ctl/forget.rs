//! `airspyctl forget`

use airspyd_client::administration;
use airspyd_report::{json, terminal};

use super::Context;

#[derive(clap::Args)]
pub struct Arguments {
    /// The receiver's serial. It must be unplugged, have no streams and not be in the configuration file
    #[arg(value_name = "DEV")]
    device: String,
}

pub fn run(context: &Context, arguments: &Arguments) -> anyhow::Result<()> {
    let client = context.connect()?;
    let device = client.device(&arguments.device)?;
    administration::forget(&client, device.serial)?;
    if context.json {
        return json::print(json::device(&device));
    }
    Ok(terminal::print(format_args!("{} is forgotten", terminal::name(&device)))?)
}
