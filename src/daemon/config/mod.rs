//! The configuration file. `docs/configuration.md` describes it.

mod bare;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, fmt, fs, io, path::PathBuf};

use serde::Deserialize;
use toml::Spanned;

use crate::{
    iqfile,
    model::{ErrorKind, Key, Profile, Refusal, Serial, Value, parse_switch, printable},
};

pub type Profiles = BTreeMap<Serial, Profile>;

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

    pub fn load(&self) -> Result<Profiles, Refusal> {
        if self.may_be_missing && !self.exists() {
            return Ok(Profiles::new());
        }
        let refuse = |message: String| Refusal::new(ErrorKind::BadConfiguration, printable(&message));
        let text = iqfile::read_text(&self.path, LARGEST_MIB).map_err(|error| {
            let is_forbidden = fs::File::open(&self.path)
                .is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied);
            let remedy =
                if is_forbidden { "; the service is not root, so make the file readable by all" } else { "" };
            refuse(format!("{error}{remedy}"))
        })?;
        parse(&text).map_err(|complaint| refuse(format!("{self}:{complaint}")))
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
}

type Section = BTreeMap<Spanned<String>, toml::Value>;

/// What is wrong, and at which byte.
type Flaw = (usize, String);

/// The error starts with the line's number, and quotes the line as it was written.
fn parse(text: &str) -> Result<Profiles, String> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let strict = bare::quote_values(&text);
    profiles(&strict).map_err(|(at, message)| {
        let index = strict.bytes().take(at).filter(|&byte| byte == b'\n').count();
        let line: String = text.lines().nth(index).unwrap_or_default().trim().chars().take(100).collect();
        format!("{}: in `{line}`: {message}", index + 1)
    })
}

fn profiles(text: &str) -> Result<Profiles, Flaw> {
    let document: Document = toml::from_str(text).map_err(|error| {
        let form = "give each receiver one heading such as [device.north], and each key one line `key = value` below it";
        let at = error.span().map_or(0, |span| span.start);
        let rest_of_line = text.get(at..).and_then(|rest| rest.lines().next()).unwrap_or_default();
        if text.get(..at).is_some_and(|before| before.trim_end_matches(' ').ends_with('=')) && rest_of_line.trim().is_empty() {
            return (at, "the key has no value; give it one, or remove the line".to_owned());
        }
        (at, format!("{}; {form}", error.message()))
    })?;
    let mut profiles = Profiles::new();
    for (alias, section) in in_order(document.device) {
        let (serial, profile) = profile(&alias, section)?;
        let at = serial.span().start;
        let serial = serial.into_inner();
        if let Some(first) = profiles.insert(serial, profile) {
            let (first, second) =
                (if first.alias.is_empty() { serial.to_string() } else { first.alias }, alias.get_ref());
            return Err((
                at,
                format!("{first:?} and {second:?} both have the serial {serial}; keep one of the two"),
            ));
        }
        if profiles.len() > MOST_RECEIVERS {
            return Err((at, format!("there are too many receivers; name up to {MOST_RECEIVERS}")));
        }
    }
    Ok(profiles)
}

fn profile(heading: &Spanned<String>, section: Section) -> Result<(Spanned<Serial>, Profile), Flaw> {
    let (alias, at_heading) = (heading.get_ref(), heading.span().start);
    check_alias(alias).map_err(|rule| (at_heading, format!("{alias:?} cannot be an alias; {rule}")))?;
    let mut profile = Profile { alias: alias.clone(), ..Profile::default() };
    let mut serial = None;
    for (name, value) in in_order(section) {
        let (span, name) = (name.span(), name.get_ref());
        let flaw = |message: String| (span.start, message);
        let text = spell(&value)
            .ok_or_else(|| flaw(format!("{name:?} needs a value; an alias with a dot needs quotes")))?;
        let switch = || {
            parse_switch(&text).ok_or_else(|| flaw(format!("{name} cannot be {text:?}; use true or false")))
        };
        match name.to_ascii_lowercase().as_str() {
            "serial" if serial.is_some() => {
                return Err(flaw("serial is given twice; give it once".to_owned()));
            }
            "serial" => {
                serial = Some(Spanned::new(
                    span.clone(),
                    text.parse::<Serial>().map_err(|error| flaw(error.to_string()))?,
                ))
            }
            "locked" => profile.locked = switch()?,
            "ignore" => profile.ignore = switch()?,
            _ => {
                let key = Key::find(name, None)
                    .map_err(|refusal| flaw(format!("{refusal}, besides serial, locked and ignore")))?;
                let value = key.accept(&Value::Text(text)).map_err(|refusal| flaw(refusal.message))?;
                let added = key.check_plausible(&value).and_then(|()| profile.choices.add(key, &value));
                added.map_err(|refusal| flaw(refusal.message))?;
            }
        }
    }
    let serial = serial.ok_or_else(|| {
        (
            at_heading,
            format!(
                "{alias:?} has no serial; add a line `serial = \"...\"` with what `airspyctl list` shows"
            ),
        )
    })?;
    // That is how `airspyctl config` writes a receiver that has no alias.
    if *alias == serial.get_ref().to_string() {
        profile.alias.clear();
    }
    Ok((serial, profile))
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
