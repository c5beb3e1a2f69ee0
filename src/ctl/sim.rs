//! `airspyctl sim`

use anyhow::bail;

use super::{Context, Target, restart::report_state};
use crate::{client::SimulatedEvent, model::ErrorKind};

#[derive(clap::Args)]
pub struct Arguments {
    /// What to do to it
    #[arg(value_name = "ACTION")]
    event: SimulatedEvent,
    #[command(flatten)]
    target: Target,
}

pub fn run(context: &Context, Arguments { event, target }: &Arguments) -> anyhow::Result<()> {
    let client = context.connect()?;
    // One that has been forgotten can still be plugged in again, by its serial.
    let known = client.device(target.name()).map(|device| device.serial);
    let serial = known.or_else(|error| target.name().parse().map_err(|_| error))?;
    match client.run(async |client| client.simulate(*event, serial).await) {
        Err(error) if error.kind() == ErrorKind::Failed => {
            bail!("this airspyd serves real receivers; start one with --simulate r2")
        }
        outcome => outcome?,
    }
    report_state(context, &client, serial)
}
