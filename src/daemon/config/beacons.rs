//! The `[beacon.NAME]` sections of the configuration file.

use std::collections::BTreeSet;

use airspyd_model::{
    Band, Beacon, ConverterOffset, Family, Frequency, Key, Profile, Refusal, SampleRate, Settings, list,
    nearest, parse_decibels,
};
use toml::Spanned;

use super::{Flaw, Profiles, Section, check_alias, in_order, spell};

const KEYS: [&str; 3] = ["frequency", "bandwidth", "min-snr"];
/// Each beacon is a series of metrics, and each frequency a stop in a standby's test.
pub const MOST_BEACONS: usize = 64;
const MOST_FREQUENCIES: usize = 32;
const BANDWIDTHS: Band = Band::from_hz(200, 2_000_000);
/// Noise alone reads up to about 1.5 dB.
const SNRS_DB: std::ops::RangeInclusive<f64> = 2.0..=100.0;

pub fn parse(heading: &Spanned<String>, section: Section, profiles: &Profiles) -> Result<Beacon, Flaw> {
    let name = heading.get_ref();
    check_alias(name).map_err(|rule| Flaw::at(heading, format!("{name:?} cannot name a beacon; {rule}")))?;
    let (mut beacon, mut seen) = (Beacon::new(name, Vec::new()), BTreeSet::new());
    for (key, value) in in_order(section) {
        let flaw = |message: String| Flaw::at(&key, format!("beacon {name:?}: {message}"));
        let spelling = key.get_ref().trim().to_ascii_lowercase().replace('_', "-");
        if !seen.insert(spelling.clone()) {
            return Err(flaw(format!("the key {spelling} is repeated; give it once")));
        }
        let text = spell(&value)
            .ok_or_else(|| flaw(format!("{key} needs a value; a name with a dot needs quotes")))?;
        match spelling.as_str() {
            "frequency" => beacon.frequencies = frequencies(&value, &text, profiles).map_err(flaw)?,
            "bandwidth" => {
                let width = text.parse().ok().filter(|&width| BANDWIDTHS.contains(width));
                beacon.bandwidth =
                    width.ok_or_else(|| flaw(format!("bandwidth cannot be {text:?}; use {BANDWIDTHS}")))?;
            }
            "min-snr" => {
                let (least, most) = SNRS_DB.into_inner();
                let snr = parse_decibels(&text).ok().filter(|snr| SNRS_DB.contains(snr));
                beacon.min_snr_db =
                    snr.ok_or_else(|| flaw(format!("min-snr cannot be {text:?}; use {least} to {most} dB")))?;
            }
            _ => {
                let guess =
                    nearest(&spelling, KEYS).map(|key| format!(" (did you mean {key}?)")).unwrap_or_default();
                return Err(flaw(format!(
                    "there is no key {spelling:?}{guess}; use frequency, bandwidth and min-snr"
                )));
            }
        }
    }
    if beacon.frequencies.is_empty() {
        let remedy = "add a line such as `frequency = \"851.0125M\"`";
        return Err(Flaw::at(heading, format!("beacon {name:?} has no frequency; {remedy}")));
    }
    Ok(beacon)
}

/// One frequency, a list of them, or a text with several.
fn frequencies(value: &toml::Value, text: &str, profiles: &Profiles) -> Result<Vec<Frequency>, String> {
    let is_one = value.is_str() && text.parse::<Frequency>().is_ok();
    let items =
        if is_one { vec![text] } else { text.split(',').filter(|item| !item.trim().is_empty()).collect() };
    if items.len() > MOST_FREQUENCIES {
        return Err(format!("{} frequencies are too many; give up to {MOST_FREQUENCIES}", items.len()));
    }
    let mut frequencies = Vec::new();
    for item in items {
        let frequency = item.parse::<Frequency>().map_err(|error| error.to_string())?;
        check_tunable(frequency, profiles)
            .map_err(|refusal| format!("no receiver could cover it: {refusal}"))?;
        frequencies.extend((!frequencies.contains(&frequency)).then_some(frequency));
    }
    Ok(frequencies)
}

/// Refuses a frequency that no model tunes, by itself or behind any converter in the file.
fn check_tunable(frequency: Frequency, profiles: &Profiles) -> Result<(), Refusal> {
    let check = |offset| Key::Frequency.check_plausible(&frequency.into(), offset);
    let mut offsets = profiles.values().map(|profile| profile.choices.converter_offset());
    if offsets.any(|offset| check(offset).is_ok()) { Ok(()) } else { check(ConverterOffset::NONE) }
}

/// A warning if the receivers in the file would not listen to the beacon. Others may, so it is no error.
pub fn warning(beacon: &Beacon, profiles: &Profiles) -> Option<String> {
    let served = || profiles.values().filter(|profile| !profile.ignore);
    let homes = Vec::from_iter(served().filter_map(home_window));
    let allows = |profile: &Profile, frequency| {
        let (settings, _) = Settings::resolve(&profile.choices, None);
        profile.choices.get(Key::Bands).is_none()
            || settings.bands().iter().any(|band| band.contains(frequency))
    };
    let problem = if homes.iter().any(|home| beacon.bands().any(|band| home.covers(band))) {
        return None;
    } else if !homes.is_empty() {
        "no receiver covers it on its home; check its frequency, or give a receiver a `frequency` near it"
    } else if served().count() > 0
        && !served().any(|profile| beacon.frequencies.iter().any(|&one| allows(profile, one)))
    {
        "no receiver could cover it; check its frequency, or add that to a receiver's `bands`"
    } else {
        return None;
    };
    Some(format!(
        "beacon {:?} on {} will not be judged, as {problem}",
        beacon.name,
        list(&beacon.frequencies, "or")
    ))
}

/// What a receiver will cover on its home, going by the family that its section suggests.
fn home_window(profile: &Profile) -> Option<Band> {
    let facts = Family::suggested_by(profile.choices.iter().map(|(key, _)| key.family())).facts();
    let chosen =
        profile.choices.integer(Key::SampleRate).and_then(|rate| SampleRate::new(rate.try_into().ok()?));
    let rate = chosen.unwrap_or(facts.usual_rate);
    // Only an HF+ runs below 1 MS/s, whether or not the section has one of its keys.
    let facts = if rate.get() < 1_000_000 { Family::HfPlus.facts() } else { facts };
    Some(Band::around(profile.choices.frequency()?, facts.usable_bandwidth(rate)))
}
