//! `airspyctl record`

use super::Context;

#[derive(clap::Args)]
pub struct Arguments {}

pub fn run(_: &Context, _: &Arguments) -> anyhow::Result<()> {
    anyhow::bail!("`airspyctl record` is not written yet")
}
