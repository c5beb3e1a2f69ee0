//! `airspyctl doctor`

use super::Context;

#[derive(clap::Args)]
pub struct Arguments {}

pub fn run(_: &Context, _: &Arguments) -> anyhow::Result<()> {
    anyhow::bail!("`airspyctl doctor` is not written yet")
}
