//! `airspyctl set`

use airspyd_model::{Family, Key, Layer, Value};
use airspyd_report::{json, settings, terminal};

use super::{
    Context,
    assignments::{self, Assignment},
    usage_error,
};

const NOTES: &str = "gain=N is linearity-gain, and gain=auto is auto-gain or an HF+'s agc.\n\
                     KEY=default takes away what was set, so that the file's value or the default holds.";

#[derive(clap::Args)]
#[command(override_usage = "airspyctl set [--force] [DEV] KEY=VALUE...", after_help = settings_help())]
pub struct Arguments {
    /// Overrule a lock; for administrators
    #[arg(long)]
    force: bool,

    /// The receiver, unless there is only one, and its new settings
    #[arg(required = true, value_name = "KEY=VALUE", allow_negative_numbers = true)]
    words: Vec<String>,
}

pub fn run(context: &Context, Arguments { force, words }: &Arguments) -> anyhow::Result<()> {
    let (name, words) = match words.split_first() {
        Some((name, rest)) if assignments::begins_with_receiver(words) => (name.as_str(), rest),
        _ => ("", &words[..]),
    };
    let typed = assignments::parse(words.iter().map(String::as_str)).map_err(usage_error)?;
    let mut entries = Vec::from_iter(typed.iter().map(Assignment::entry));
    let keys = Vec::from_iter(
        entries.iter().filter_map(|(key, value)| Some(Key::find_for(key, value, None).ok()?.0)),
    );
    entries.extend(force.then(|| ("force", true.into())));

    let client = context.connect()?;
    let before = client.device(name)?;
    client.configure(before.serial, &entries)?;
    let after = client.device(&before.serial.unambiguous())?;
    let is_on = |switch: Key| settings::is_on(&after, switch);
    for warning in
        keys.iter().filter(|_| after.family.is_some()).filter_map(|key| key.no_effect_warning(is_on))
    {
        terminal::note(format_args!("airspyctl: {warning}"));
    }
    // A preset moves the stage gains too, and that is worth seeing. What the pool tuned meanwhile,
    // as it does to test a standby, is not the user's doing.
    let is_the_pools =
        |key| [&before, &after].iter().any(|device| device.source(key) == Some(Layer::HeldByPool));
    let is_shown = |&(key, value): &(Key, &Value)| {
        keys.contains(&key) || (before.setting(key.name()) != Some(value) && !is_the_pools(key))
    };
    let rows = after
        .keyed_settings()
        .filter(is_shown)
        .map(|(key, value)| [key.to_string(), settings::show(key, value)]);
    context.print(json::device(&after), terminal::table("", rows))
}

fn settings_help() -> String {
    let section = |family: Option<Family>| {
        let keys = Key::of(None).filter(|key| key.family() == family);
        let rows = keys.map(|key| [key.to_string(), format!("{}: {}", key.help(), key.kind())]);
        let owner = family.map_or("every receiver".to_owned(), |family| format!("an {family}"));
        format!("Settings of {owner}:\n{}", terminal::table("  ", rows))
    };
    let sections = [None].into_iter().chain(Family::ALL.map(Some)).map(section);
    format!("{}\n\n{NOTES}", Vec::from_iter(sections).join("\n\n"))
}
