//! `airspyctl set`

use super::{Context, json, status, terminal, usage_error};
use crate::model::{Family, Key, Value};

#[derive(clap::Args)]
#[command(override_usage = "airspyctl set [--force] [DEV] KEY=VALUE...", after_help = settings_help())]
pub struct Arguments {
    /// Overrule a lock; for administrators
    #[arg(long)]
    force: bool,

    /// The receiver, unless there is only one, and its new settings
    #[arg(required = true, value_name = "KEY=VALUE")]
    words: Vec<String>,
}

pub fn run(context: &Context, Arguments { force, words }: &Arguments) -> anyhow::Result<()> {
    let (name, pairs) = match words.split_first() {
        Some((name, pairs)) if !name.contains('=') && !pairs.is_empty() => (name.as_str(), pairs),
        _ => ("", &words[..]),
    };
    let mut settings = Vec::new();
    for pair in pairs {
        let malformed =
            || usage_error(format_args!("{pair:?} is not KEY=VALUE; write it like frequency=851.0125M"));
        settings
            .push(pair.split_once('=').map(|(key, value)| (key, Value::from(value))).ok_or_else(malformed)?);
    }
    let keys = Vec::from_iter(settings.iter().filter_map(|(key, _)| Key::find(key, None).ok()));
    settings.extend(force.then(|| ("force", true.into())));

    let client = context.connect()?;
    let before = client.device(name)?;
    client.configure(before.serial, &settings)?;
    let after = client.device(&before.serial.unambiguous())?;
    if context.json {
        return json::print(json::device(&after));
    }
    // A preset moves the stage gains too, and that is worth seeing.
    let is_news =
        |&(key, value): &(Key, &Value)| keys.contains(&key) || before.setting(key.name()) != Some(value);
    let rows = after
        .keyed_settings()
        .filter(is_news)
        .map(|(key, value)| [key.to_string(), status::show(key, value)]);
    Ok(terminal::print(terminal::table("", rows))?)
}

fn settings_help() -> String {
    let section = |family: Option<Family>| {
        let keys = Key::of(None).filter(|key| key.family() == family);
        let rows = keys.map(|key| [key.to_string(), format!("{}: {}", key.help(), key.kind())]);
        let owner = family.map_or("every receiver".to_owned(), |family| format!("an {family}"));
        format!("Settings of {owner}:\n{}", terminal::table("  ", rows))
    };
    [None].into_iter().chain(Family::ALL.map(Some)).map(section).collect::<Vec<_>>().join("\n\n")
}
