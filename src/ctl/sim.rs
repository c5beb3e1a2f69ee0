//! `airspyctl sim`

use anyhow::bail;

use super::{Context, Target, restart::report_state};
use crate::model::ErrorKind;

#[derive(clap::Args)]
pub struct Arguments {
    /// What to do to it
    #[arg(value_name = "ACTION")]
    mishap: Mishap,
    #[command(flatten)]
    target: Target,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Mishap {
    /// Pull its cable
    Unplug,
    /// Put the cable back
    Plug,
    /// Make it fall silent until it is restarted
    Stall,
}

pub fn run(context: &Context, Arguments { mishap, target }: &Arguments) -> anyhow::Result<()> {
    let method = match mishap {
        Mishap::Unplug => "Unplug",
        Mishap::Plug => "Plug",
        Mishap::Stall => "Stall",
    };
    let client = context.connect()?;
    let serial = client.device(target.name())?.serial;
    match client.run(async |client| client.simulate(method, &serial.unambiguous()).await) {
        Err(error) if error.kind() == ErrorKind::Failed => {
            bail!("this airspyd serves real receivers; start one with --simulate r2")
        }
        outcome => outcome?,
    }
    report_state(context, &client, serial)
}
