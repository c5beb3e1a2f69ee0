//! `airspyctl get`

use airspyd_model::{Key, Kind, list};
use airspyd_report::{json, terminal};
use anyhow::{Context as _, ensure};

use super::{Context, usage_error};

#[derive(clap::Args)]
#[command(override_usage = "airspyctl get [OPTIONS] [DEV] KEY")]
#[command(
    after_help = "The keys are those of `airspyctl set`, which takes the value back as it is printed. \
    Frequencies are in hertz, and a gain preset that is not in force is -1."
)]
pub struct Arguments {
    /// The receiver, unless there is only one; then the setting
    #[arg(required = true, value_name = "KEY")]
    words: Vec<String>,
}

pub fn run(context: &Context, Arguments { words }: &Arguments) -> anyhow::Result<()> {
    let (name, key) = match &words[..] {
        [key] => ("", key),
        [name, key] => (name.as_str(), key),
        _ => {
            return Err(usage_error(
                "give at most a receiver and one setting; `airspyctl status` shows them all",
            ));
        }
    };
    let device = context.connect()?.device(name)?;
    let key = Key::find(
        if key.eq_ignore_ascii_case("gain") { Key::LinearityGain.name() } else { key },
        device.family,
    )?;
    let name = terminal::name(&device);
    let value = device
        .setting(key.name())
        .filter(|value| key.is_set(value) || matches!(key.kind(), Kind::Step { .. }));
    ensure!(
        value.is_some() || device.family.is_some(),
        "{name} has not been seen yet, so its {key} is unknown; plug it in"
    );
    let value = value.with_context(|| {
        format!("{name} has no {key}; it has {}", list(device.settings().map(|(key, _)| key), "and"))
    })?;
    context.print(json::value(value), value)
}
