//! `airspyctl release`

use super::{Context, Target, restart::report_state};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,

    /// Take it back
    #[arg(long)]
    undo: bool,
}

pub fn run(context: &Context, Arguments { target, undo }: &Arguments) -> anyhow::Result<()> {
    let client = context.connect()?;
    let serial = client.device(target.name())?.serial;
    client.release(serial, !undo)?;
    report_state(context, &client, serial)
}
