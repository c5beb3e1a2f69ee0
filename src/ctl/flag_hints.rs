//! Points a user who typed another SDR program's flag to ours.
//!
//! clap suggests flags by spelling, which sends `--sample-rate` to `--samples` and has nothing for `-f`.
//! These hints go by meaning.

use std::ffi::OsString;

use airspyd_model::Key;
use clap::{
    Command,
    error::{ContextKind, ContextValue, ErrorKind},
};

/// Something that `airspy_rx`, `rtl_sdr`, `rtl_fm`, `rtl_power` or `hackrf_transfer` has a flag for.
struct Meaning {
    what: &'static str,
    foreign: &'static [&'static str],
    /// Our long flags and value names for it. The first that the command has is suggested.
    ours: &'static [&'static str],
    /// The receiver's setting for it.
    setting: Option<Key>,
}

const MEANINGS: &[Meaning] = &[
    Meaning {
        what: "the frequency",
        foreign: &["-f", "--freq", "--frequency", "--center", "--centre", "--channel"],
        ours: &["FREQUENCY", "channel", "centre"],
        setting: Some(Key::Frequency),
    },
    Meaning {
        what: "the sample rate",
        foreign: &["-s", "-a", "--sample-rate", "--sample_rate", "--samplerate", "--samp-rate", "--rate"],
        ours: &["rate", "audio-rate"],
        setting: Some(Key::SampleRate),
    },
    Meaning {
        what: "digital gain",
        foreign: &["-g", "--gain"],
        ours: &["gain-db"],
        setting: Some(Key::LinearityGain),
    },
    Meaning { what: "the clock error", foreign: &["-p"], ours: &[], setting: Some(Key::Ppm) },
    Meaning {
        what: "the receiver",
        foreign: &["-d", "--device", "--serial"],
        ours: &["device", "DEV"],
        setting: None,
    },
    Meaning {
        what: "the amount",
        foreign: &["-n", "--num-samples"],
        ours: &["samples", "count"],
        setting: None,
    },
    Meaning {
        what: "the length",
        foreign: &["-T", "-e", "--time", "--seconds"],
        ours: &["duration"],
        setting: None,
    },
    Meaning { what: "the sample type", foreign: &["-t", "-F", "--type"], ours: &["format"], setting: None },
    Meaning {
        what: "the output",
        foreign: &["-r", "-w", "-o", "--file", "--output"],
        ours: &["output", "OUT", "NAME"],
        setting: None,
    },
    Meaning { what: "the modulation", foreign: &["-M", "--modulation"], ours: &["mode"], setting: None },
];

/// The same error with the command's plain usage, and with better suggestions if it is about a flag whose meaning
/// is known.
pub fn improve(
    mut error: clap::Error,
    mut program: Command,
    words: impl Iterator<Item = OsString>,
) -> clap::Error {
    program.build();
    let command = words.fold(&program, |command, word| command.find_subcommand(word).unwrap_or(command));
    // clap's own shows each option that was given as if it were required, even one from the environment.
    if error.get(ContextKind::Usage).is_some() {
        error.insert(ContextKind::Usage, ContextValue::StyledStr(command.clone().render_usage()));
    }
    let (ErrorKind::UnknownArgument, Some(ContextValue::String(flag))) =
        (error.kind(), error.get(ContextKind::InvalidArg))
    else {
        return error;
    };
    let hints = hints(flag, command);
    if !hints.is_empty() {
        error.remove(ContextKind::SuggestedArg);
        error.insert(
            ContextKind::Suggested,
            ContextValue::StyledStrs(hints.into_iter().map(Into::into).collect()),
        );
    }
    error
}

fn hints(flag: &str, command: &Command) -> Vec<String> {
    let meaning = MEANINGS.iter().find(|meaning| meaning.foreign.contains(&flag));
    let argument = meaning.and_then(|meaning| {
        let ours = meaning.ours.iter().find_map(|name| spelling(command, name))?;
        Some(format!("for {}, give {ours}", meaning.what))
    });
    let named_key = flag.strip_prefix("--").and_then(|name| Key::find(name, None).ok());
    let works_on_files = command.get_arguments().any(|argument| argument.get_long() == Some("input-format"));
    let key = meaning.and_then(|meaning| meaning.setting).or(named_key).filter(|_| !works_on_files);
    let setting = key.map(|key| format!("the receiver's {key} is changed with `airspyctl set {key}=VALUE`"));
    argument.into_iter().chain(setting).collect()
}

/// How to give the command's argument with this long flag or value name.
fn spelling(command: &Command, name: &str) -> Option<String> {
    command.get_arguments().find_map(|argument| match argument.get_long() {
        Some(long) => (long == name).then(|| format!("--{long}")),
        None => (*argument.get_value_names()?.first()? == name).then(|| format!("{name}, without a flag")),
    })
}
