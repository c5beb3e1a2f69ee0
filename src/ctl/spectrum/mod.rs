//! `airspyctl spectrum`

use super::Context;

#[derive(clap::Args)]
pub struct Arguments {}

pub fn run(_: &Context, _: &Arguments) -> anyhow::Result<()> {
    anyhow::bail!("`airspyctl spectrum` is not written yet")
}
