//! trunk-recorder's `config.json`, or a piece of it: the frequencies of its systems, and the [`OldStation`] that
//! its sources were.

use std::{collections::BTreeMap, path::PathBuf};

use airspyd_model::{Choices, Family, Frequency, Key, SampleRate, Serial, Value, parse_switch};
use serde::Deserialize;
use serde_json::Value as Json;

use super::{Document, Entry, Listing, list};

const STAGES: [Key; 3] = [Key::LnaGain, Key::MixerGain, Key::VgaGain];
/// Where gr-osmosdr leaves a stage that is not set.
const OSMOSDR_STAGES: [f64; 3] = [8.0, 5.0, 5.0];
/// SoapySDR fills one stage after another with an overall gain, each up to this.
const SOAPY_STAGE_RANGE: f64 = 15.0;

#[derive(Default)]
pub struct OldStation {
    /// Those that were Airspys.
    pub sources: Vec<OldSource>,
    /// What cannot be carried over.
    pub remarks: Vec<String>,
    pub analog_recorders: usize,
    pub dmr_recorders: usize,
    pub channel_files: Vec<PathBuf>,
}

impl OldStation {
    pub fn join(&mut self, other: Self) {
        self.sources.extend(other.sources);
        self.remarks.extend(other.remarks);
        self.analog_recorders = self.analog_recorders.max(other.analog_recorders);
        self.dmr_recorders = self.dmr_recorders.max(other.dmr_recorders);
    }
}

pub struct OldSource {
    /// Its place in the file, from 1.
    pub number: usize,
    pub serial: Option<Serial>,
    pub family: Family,
    pub centre: Option<Frequency>,
    pub rate: Option<SampleRate>,
    /// In our terms.
    pub settings: Choices,
}

/// The whole file or one of its systems, since a piece of either may be pasted.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Section {
    sources: Vec<Source>,
    systems: Vec<Section>,
    enabled: Option<Switch>,
    short_name: String,
    #[serde(rename = "control_channels")]
    control_channels: Vec<Hertz>,
    channels: Vec<Hertz>,
    lcn_table: BTreeMap<String, Hertz>,
    channel_file: Option<PathBuf>,
}

/// To trunk-recorder, a number that is 0 is not set.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Source {
    enabled: Option<Switch>,
    driver: Option<String>,
    device: String,
    center: Number,
    rate: Number,
    ppm: Number,
    error: Number,
    agc: Option<Switch>,
    gain: Number,
    lna_gain: Number,
    mix_gain: Number,
    if_gain: Number,
    vga_gain: Number,
    gain_settings: BTreeMap<String, Number>,
    analog_recorders: Number,
    dmr_recorders: Number,
}

/// Earlier versions of trunk-recorder took any value in quotes too.
fn unquoted(value: &Json) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_ascii_lowercase())
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(try_from = "Json")]
struct Number(f64);

impl TryFrom<Json> for Number {
    type Error = String;

    fn try_from(value: Json) -> Result<Self, String> {
        let text = if value.is_null() { "0".to_owned() } else { unquoted(&value) };
        let number = text.parse().ok().filter(|number: &f64| number.is_finite());
        number.map(Self).ok_or_else(|| format!("{} is not a number", list::quoted(&text)))
    }
}

impl Number {
    fn get(self) -> Option<f64> {
        (self.0 != 0.0).then_some(self.0)
    }
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "Json")]
struct Switch(bool);

impl TryFrom<Json> for Switch {
    type Error = String;

    fn try_from(value: Json) -> Result<Self, String> {
        let text = unquoted(&value);
        parse_switch(&text)
            .map(Self)
            .ok_or_else(|| format!("{} is neither true nor false", list::quoted(&text)))
    }
}

#[derive(Deserialize)]
#[serde(try_from = "Json")]
struct Hertz(Frequency);

impl TryFrom<Json> for Hertz {
    type Error = String;

    fn try_from(value: Json) -> Result<Self, String> {
        let frequency = list::parse_entry(&unquoted(&value))?.frequency();
        frequency.map(Self).ok_or_else(|| "a range cannot be a channel".to_owned())
    }
}

/// The text as a JSON object on the same lines, if it is one, a list, or some of an object's members.
pub fn completed(text: &str) -> Option<String> {
    let (start, piece) = (text.trim_start(), text.trim_end().trim_end_matches(','));
    let after_key =
        start.strip_prefix('"').and_then(|rest| rest.split_once('"')).map(|(_, rest)| rest.trim_start());
    if start.starts_with('{') {
        Some(piece.to_owned())
    } else if start.starts_with('[') {
        Some(format!("{{\"channels\":{piece}}}"))
    } else {
        after_key.is_some_and(|rest| rest.starts_with(':')).then(|| format!("{{{piece}}}"))
    }
}

pub fn parse(json: &str) -> Result<Document, String> {
    let file: Section = serde_json::from_str(json).map_err(|error| {
        let cause = error.to_string();
        format!(
            "line {}: {:.200}",
            error.line(),
            cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause)
        )
    })?;
    let mut document = Document { is_one_station: true, ..Document::default() };
    let is_enabled = |switch: Option<Switch>| switch != Some(Switch(false));
    for system in file.systems.iter().chain([&file]).filter(|system| is_enabled(system.enabled)) {
        let control = system.control_channels.iter().map(|hertz| Entry::Control(hertz.0));
        let voice =
            system.channels.iter().chain(system.lcn_table.values()).map(|hertz| Entry::Voice(hertz.0));
        let entries = Vec::from_iter(control.chain(voice));
        document.lacks_voice |= !entries.is_empty() && entries.len() == system.control_channels.len();
        document.old_station.channel_files.extend(system.channel_file.clone());
        if !entries.is_empty() {
            document.listings.push(Listing::named([system.short_name.as_str()], Ok(entries)));
        }
    }
    let old = &mut document.old_station;
    for (source, number) in file.sources.iter().zip(1..).filter(|(source, _)| is_enabled(source.enabled)) {
        old.analog_recorders = old.analog_recorders.saturating_add(source.analog_recorders.0 as usize);
        old.dmr_recorders = old.dmr_recorders.saturating_add(source.dmr_recorders.0 as usize);
        let carried = source.carried_over(number, &mut old.remarks);
        old.sources.extend(carried.map_err(|problem| format!("source {number}: {problem}"))?);
    }
    if document.listings.is_empty() && file.sources.is_empty() && old.channel_files.is_empty() {
        return Err(
            "it is JSON with no control_channels, channels or sources, as trunk-recorder's has".to_owned()
        );
    }
    Ok(document)
}

impl Source {
    /// One of gr-osmosdr's arguments in `device`. It is empty if it has no value.
    fn argument(&self, name: &str) -> Option<&str> {
        let arguments = self.device.split([',', ' ']).map(|one| one.split_once('=').unwrap_or((one, "")));
        arguments
            .filter(|(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim_matches('\''))
            .next()
    }

    fn family(&self) -> Option<Family> {
        let uses = |name| self.argument(name).is_some() || self.argument("driver") == Some(name);
        // With no device named, gr-osmosdr takes the first that it finds.
        let is_unnamed = self.driver.as_deref().is_none_or(|driver| driver == "osmosdr")
            && self
                .device
                .split([',', ' '])
                .all(|one| one.is_empty() || one.starts_with("bias") || one.starts_with("pack"));
        let boards = Family::R2Mini.facts().boards;
        let has_our_rate = boards.iter().any(|board| board.listed_rates.contains(&(self.rate.0 as u32)));
        if uses("airspyhf") {
            Some(Family::HfPlus)
        } else {
            (uses("airspy") || (is_unnamed && has_our_rate)).then_some(Family::R2Mini)
        }
    }

    fn serial(&self) -> Result<Option<Serial>, String> {
        // `airspy=0` is a place in a list.
        let is_index = |text: &str| text.len() <= 2 && text.chars().all(|c| c.is_ascii_digit());
        let by_driver = ["airspy", "airspyhf"].into_iter().filter_map(|name| self.argument(name));
        let text = self.argument("serial").into_iter().chain(by_driver.filter(|text| !is_index(text))).next();
        text.map(|text| text.parse::<Serial>().map_err(|error| error.to_string())).transpose()
    }

    /// `None` if it is not an Airspy.
    fn carried_over(&self, number: usize, remarks: &mut Vec<String>) -> Result<Option<OldSource>, String> {
        let Some(family) = self.family() else {
            if self.argument("driver") != Some("airspyd") {
                remarks
                    .push(format!("Source {number} is not an Airspy, so its settings are not carried over."));
            }
            return Ok(None);
        };
        let mut chosen = Vec::from_iter(self.ppm()?.map(|ppm| (Key::Ppm, Value::Real(ppm))));
        let bias = ["bias", "biastee"].into_iter().find_map(|name| self.argument(name));
        if let Some(bias) = bias {
            chosen.push((Key::BiasTee, bias.into()));
        }
        let has_gain = self.gain.get().is_some();
        let has_stages = self.stages().iter().any(Option::is_some);
        if family == Family::R2Mini {
            chosen.extend(self.gains());
            if has_gain && has_stages {
                remarks.push(format!(
                    "Source {number} has stage gains, but its `gain` replaced them, so that is what is kept."
                ));
            }
        } else if has_gain || has_stages {
            remarks.push(format!(
                "Source {number} is an HF+, whose gains are not carried over; it uses its AGC."
            ));
        }
        let mut settings = Choices::default();
        for (key, value) in chosen {
            settings.add(key, &value).map_err(|refusal| refusal.message)?;
        }
        let centre = self.center.get().map(|hertz| Frequency::from_hz(hertz as u64));
        let rate = SampleRate::new(self.rate.0 as u32);
        Ok(Some(OldSource { number, serial: self.serial()?, family, centre, rate, settings }))
    }

    /// trunk-recorder adds `ppm` or else `error` to the tuning. Ours is what the receiver adds by itself.
    fn ppm(&self) -> Result<Option<f64>, String> {
        let theirs = match (self.ppm.get(), self.error.get(), self.center.get()) {
            (Some(ppm), ..) => ppm,
            (None, Some(hertz), Some(centre)) => 1e6 * hertz / centre,
            (None, Some(_), None) => return Err("it has an error but no center; add that".to_owned()),
            (None, None, _) => return Ok(None),
        };
        Ok(Some((-1e3 * theirs).round() / 1e3))
    }

    fn stages(&self) -> [Option<f64>; 3] {
        let named = |name: &str| self.gain_settings.get(name).map(|number| number.0);
        [
            self.lna_gain.get().or(named("LNA")),
            self.mix_gain.get().or(named("MIX")),
            self.if_gain.get().or(self.vga_gain.get()).or(named("IF")).or(named("VGA")),
        ]
    }

    /// trunk-recorder sets `gain` last, so that replaces the stages. One beyond its range is cut off, as by the drivers.
    fn gains(&self) -> Vec<(Key, Value)> {
        let step = |(key, gain): (Key, f64)| {
            (key, Value::Integer((gain.round() as i64).clamp(0, key.highest_step())))
        };
        let preset =
            if self.argument("sensitivity").is_some() { Key::SensitivityGain } else { Key::LinearityGain };
        let stages = |gain: &dyn Fn(usize) -> f64| {
            Vec::from_iter((0..3).map(|stage| step((STAGES[stage], gain(stage)))))
        };
        let mut gains = match (self.gain.get(), self.stages()) {
            (Some(gain), _) if self.argument("soapy").is_some() => {
                stages(&|stage| gain - stage as f64 * SOAPY_STAGE_RANGE)
            }
            (Some(gain), _) => vec![step((preset, gain))],
            (None, [None, None, None]) => Vec::new(),
            (None, set) => stages(&|stage| set[stage].unwrap_or(OSMOSDR_STAGES[stage])),
        };
        if self.agc == Some(Switch(true)) {
            gains.extend(Family::R2Mini.facts().agc_keys.iter().map(|&key| (key, true.into())));
        }
        gains
    }
}
