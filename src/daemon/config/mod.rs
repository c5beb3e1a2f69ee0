//! The configuration file, which `docs/configuration.md` describes.
//!
//! [`ConfigFile`] loads it into a [`Configuration`]. Bare values are quoted first, so that
//! each reaches the parser of its key, the same that `airspyctl set` uses.

mod bare;
mod beacons;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt, fs, io,
    path::PathBuf,
};

use airspyd_model::{
    Beacon, ErrorKind, Key, Kind, Profile, Refusal, Serial, Value, nearest, parse_switch, printable,
};
use serde::Deserialize;
use toml::Spanned;

pub type Profiles = BTreeMap<Serial, Profile>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Configuration {
    pub profiles: Profiles,
    pub beacons: Vec<Beacon>,
}

const DEFAULT_PATH: &str = "/etc/airspyd.toml";
const LARGEST_MIB: u64 = 1;
const LONGEST_ALIAS: usize = 64;
/// Each is an object on the bus, and USB has room for fewer.
const MOST_RECEIVERS: usize = 256;

pub struct ConfigFile {
    path: PathBuf,
    may_be_missing: bool,
}

impl ConfigFile {
    /// A file that is named must exist. The default one need not.
    pub fn new(path: Option<PathBuf>) -> Self {
        Self { may_be_missing: path.is_none(), path: path.unwrap_or_else(|| DEFAULT_PATH.into()) }
    }

    pub fn exists(&self) -> bool {
        self.path.try_exists().unwrap_or(true)
    }

    pub fn load(&self) -> Result<Configuration, Refusal> {
        if self.may_be_missing && !self.exists() {
            return Ok(Configuration::default());
        }
        let refuse = |message: String| Refusal::new(ErrorKind::BadConfiguration, printable(&message));
        let text = airspyd_iqfile::read_text(&self.path, LARGEST_MIB).map_err(|error| {
            let is_forbidden = fs::File::open(&self.path)
                .is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied);
            let remedy =
                if is_forbidden { "; the service is not root, so make the file readable by all" } else { "" };
            refuse(format!("{error}{remedy}"))
        })?;
        let configuration = parse(&text).map_err(|complaint| refuse(format!("{self}:{complaint}")))?;
        for (serial, profile) in &configuration.profiles {
            for warning in ineffective_settings(profile) {
                tracing::warn!("{self}: for {serial}, {warning}");
            }
        }
        for warning in configuration
            .beacons
            .iter()
            .filter_map(|beacon| beacons::warning(beacon, &configuration.profiles))
        {
            tracing::warn!("{self}: {warning}");
        }
        Ok(configuration)
    }
}

impl fmt::Display for ConfigFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.path.to_string_lossy()))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    #[serde(default)]
    device: BTreeMap<Spanned<String>, Section>,
    #[serde(default)]
    beacon: BTreeMap<Spanned<String>, Section>,
}

type Section = BTreeMap<Spanned<String>, toml::Value>;

/// The keys of a section that are not settings.
const SECTION_KEYS: [&str; 3] = ["serial", "locked", "ignore"];

/// Something wrong with the file.
struct Flaw {
    at_byte: usize,
    message: String,
}

impl Flaw {
    fn at<T>(place: &Spanned<T>, message: impl ToString) -> Self {
        Self { at_byte: place.span().start, message: message.to_string() }
    }

    fn of_syntax(text: &str, error: &toml::de::Error) -> Self {
        const FORM: &str = "give each receiver one heading such as [device.north], and each key one line `key = value` below it";
        let at_byte = error.span().map_or(0, |span| span.start);
        let (before, after) = text.split_at_checked(at_byte).unwrap_or_default();
        let lacks_value = before.trim_end_matches(' ').ends_with('=')
            && after.lines().next().unwrap_or_default().trim().is_empty();
        let message = match lacks_value {
            true => "the key has no value; give it one, or remove the line".to_owned(),
            false => format!("{}; {FORM}", error.message()),
        };
        Self { at_byte, message }
    }
}

/// The error starts with the line's number, and quotes the line as it was written.
fn parse(text: &str) -> Result<Configuration, String> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let strict = bare::quote_values(&text);
    configuration(&strict).map_err(|Flaw { at_byte, message }| {
        let index = strict.bytes().take(at_byte).filter(|&byte| byte == b'\n').count();
        let line = text.lines().nth(index).unwrap_or_default().trim();
        let message = match bare::foreign_comment(line) {
            Some(mark) => format!("a comment begins with #, not with {mark}"),
            None => message,
        };
        format!("{}: in `{line:.100}`: {message}", index + 1)
    })
}

fn configuration(text: &str) -> Result<Configuration, Flaw> {
    let document: Document = toml::from_str(text).map_err(|error| Flaw::of_syntax(text, &error))?;
    let (profiles, sections) = (profiles(document.device)?, in_order(document.beacon));
    if let Some((name, _)) = sections.get(beacons::MOST_BEACONS) {
        return Err(Flaw::at(
            name,
            format!("there are too many beacons; name up to {}", beacons::MOST_BEACONS),
        ));
    }
    let beacons = sections.into_iter().map(|(name, section)| beacons::parse(&name, section, &profiles));
    Ok(Configuration { beacons: beacons.collect::<Result<_, _>>()?, profiles })
}

fn profiles(sections: BTreeMap<Spanned<String>, Section>) -> Result<Profiles, Flaw> {
    let mut profiles = Profiles::new();
    for (alias, section) in in_order(sections) {
        let (serial, profile) = profile(&alias, section)?;
        if let Some(first) = profiles.insert(*serial.get_ref(), profile) {
            let first = if first.alias.is_empty() { serial.to_string() } else { first.alias };
            let second = alias.get_ref();
            let message =
                format!("{first:?} and {second:?} both have the serial {serial}; keep one of the two");
            return Err(Flaw::at(&serial, message));
        }
        if profiles.len() > MOST_RECEIVERS {
            return Err(Flaw::at(
                &serial,
                format!("there are too many receivers; name up to {MOST_RECEIVERS}"),
            ));
        }
    }
    Ok(profiles)
}

fn profile(heading: &Spanned<String>, section: Section) -> Result<(Spanned<Serial>, Profile), Flaw> {
    let alias = heading.get_ref();
    check_alias(alias).map_err(|rule| Flaw::at(heading, format!("{alias:?} cannot be an alias; {rule}")))?;
    let mut profile = Profile { alias: alias.clone(), ..Profile::default() };
    let (mut serial, mut seen, mut settings) = (None, BTreeSet::new(), Vec::new());
    for (key, value) in in_order(section) {
        let flaw = |message: String| Flaw::at(&key, message);
        let name = key.get_ref();
        let text = spell(&value)
            .ok_or_else(|| flaw(format!("{name:?} needs a value; an alias with a dot needs quotes")))?;
        let switch = || {
            parse_switch(&text).ok_or_else(|| flaw(format!("{name} cannot be {text:?}; use true or false")))
        };
        let lower = name.trim().to_ascii_lowercase();
        if !seen.insert(lower.clone()) {
            return Err(flaw(format!("the key {lower} is repeated; give it once")));
        }
        match lower.as_str() {
            "serial" => {
                let parsed = text.parse::<Serial>().map_err(|error| flaw(error.to_string()))?;
                serial = Some(Spanned::new(key.span(), parsed));
            }
            "locked" => profile.locked = switch()?,
            "ignore" => profile.ignore = switch()?,
            _ => {
                let setting =
                    add_setting(&mut profile, name, text).map_err(|refusal| flaw(refusal.message))?;
                settings.push((setting, key));
            }
        }
    }
    // Only now, because what can be tuned depends on the converter, which may come later. It goes first.
    settings.sort_by_key(|&(setting, _)| setting != Key::ConverterOffset);
    for (setting, key) in settings {
        if let Some(value) = profile.choices.get(setting) {
            let offset = profile.choices.converter_offset();
            setting.check_plausible(value, offset).map_err(|refusal| Flaw::at(&key, refusal.message))?;
        }
        if let Some(home) =
            profile.choices.frequency().filter(|_| setting == Key::Standby && profile.choices.is_on(setting))
        {
            return Err(Flaw::at(&key, format!("{alias:?}: {}", Refusal::standby_with_home(home))));
        }
    }
    let Some(serial) = serial else {
        let remedy = "add a line `serial = \"...\"` with what `airspyctl list` shows";
        return Err(Flaw::at(heading, format!("{alias:?} has no serial; {remedy}")));
    };
    // That is how `airspyctl config` writes a receiver that has no alias.
    if *alias == serial.get_ref().to_string() {
        profile.alias.clear();
    }
    Ok((serial, profile))
}

fn add_setting(profile: &mut Profile, name: &str, text: String) -> Result<Key, Refusal> {
    let value = Value::Text(text);
    let (key, value) = Key::find_for(name, &value, None).map_err(|refusal| {
        if name.trim().eq_ignore_ascii_case("gain") {
            return refusal;
        }
        let begins_name = |key: &&str| name.to_ascii_lowercase().starts_with(&key[..4]);
        Refusal::invalid(match nearest(name, SECTION_KEYS).or(SECTION_KEYS.into_iter().find(begins_name)) {
            Some(key) => format!("there is no key {name:?}; did you mean {key}?"),
            None => format!("{refusal}, besides serial, locked and ignore"),
        })
    })?;
    profile.choices.add(key, &value).map(|()| key)
}

/// A warning for each setting that an automatic gain overrides. A default value is no such choice.
fn ineffective_settings(profile: &Profile) -> impl Iterator<Item = String> {
    let is_on = |switch: Key| match profile.choices.get(switch) {
        Some(value) => *value == Value::Switch(true),
        None => switch.kind() == Kind::Switch { default: true },
    };
    let is_default = |key: Key, value: &Value| match key.kind() {
        Kind::Word(words) => *value == words[0].into(),
        _ => *value == Value::Real(0.0),
    };
    let chosen = profile.choices.iter().filter(move |&(key, value)| !is_default(key, value));
    chosen.filter_map(move |(key, _)| key.no_effect_warning(is_on))
}

fn check_alias(alias: &str) -> Result<(), String> {
    Err(if alias.trim().is_empty() || alias.chars().count() > LONGEST_ALIAS {
        format!("use 1 to {LONGEST_ALIAS} characters")
    } else if alias.contains(char::REPLACEMENT_CHARACTER) {
        "save the file as UTF-8".to_owned()
    } else if printable(alias) != alias {
        "leave out the control characters".to_owned()
    } else if alias.starts_with("0x") || alias.starts_with("0X") {
        "0x starts a serial, so begin with something else".to_owned()
    } else {
        return Ok(());
    })
}

/// A value as `airspyctl set` would be given it. A list is one of bands, as text or as pairs.
fn spell(value: &toml::Value) -> Option<String> {
    let join =
        |items: &[toml::Value], joint| Some(items.iter().map(spell).collect::<Option<Vec<_>>>()?.join(joint));
    match value {
        toml::Value::String(text) => Some(text.clone()),
        toml::Value::Array(items) => {
            let band =
                |item: &toml::Value| item.as_array().map_or_else(|| spell(item), |ends| join(ends, ".."));
            Some(items.iter().map(band).collect::<Option<Vec<_>>>()?.join(","))
        }
        toml::Value::Table(_) => None,
        other => Some(other.to_string()),
    }
}

fn in_order<T>(entries: BTreeMap<Spanned<String>, T>) -> Vec<(Spanned<String>, T)> {
    let mut entries = Vec::from_iter(entries);
    entries.sort_by_key(|(name, _)| name.span().start);
    entries
}
