//! `airspyctl sim`

use airspyd_client::administration::{self, SimulatedEvent};
use airspyd_model::ErrorKind;
use anyhow::bail;

use super::{Context, Target, restart::report_state};

#[derive(clap::Args)]
pub struct Arguments {
    /// What to do to it
    #[arg(value_name = "ACTION")]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Action {
    /// Pull its cable
    Unplug,
    /// Put the cable back
    Plug,
    /// Make it fall silent until it is restarted
    Stall,
}

pub fn run(context: &Context, Arguments { action, target }: &Arguments) -> anyhow::Result<()> {
    let client = context.connect()?;
    // One that has been forgotten can still be plugged in again, by its serial.
    let known = client.device(target.name()).map(|device| device.serial);
    let serial = known.or_else(|error| target.name().parse().map_err(|_| error))?;
    let event = match action {
        Action::Unplug => SimulatedEvent::Unplug,
        Action::Plug => SimulatedEvent::Plug,
        Action::Stall => SimulatedEvent::Stall,
    };
    match administration::simulate(&client, event, serial) {
        Err(error) if error.kind() == ErrorKind::Failed => {
            bail!("this airspyd serves real receivers; start one with --simulate r2")
        }
        outcome => outcome?,
    }
    report_state(context, &client, serial)
}
