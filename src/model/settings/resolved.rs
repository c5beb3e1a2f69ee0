//! Complete settings that fit one receiver.

use std::collections::BTreeMap;

use super::{
    Choices, Key, Kind, Value,
    presets::{PRESETS, STAGES},
    value::{check_frequency, check_offset},
};
use crate::{
    Band, Board, Capabilities, ConverterOffset, Frequency, Mode, Refusal, SampleRate,
    converter::TunerFrequency, family::ANY_FAMILY_TUNES, list,
};

/// A value for every setting of one receiver.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings(BTreeMap<Key, Value>);

impl Settings {
    /// Fills in the defaults. A choice that the receiver cannot take is left at its default too,
    /// and returned with the reason. Without capabilities only the common settings are resolved.
    pub fn resolve(choices: &Choices, capabilities: Option<&Capabilities>) -> (Self, Vec<(Key, Refusal)>) {
        let chosen_rate =
            choices.integer(Key::SampleRate).and_then(|rate| SampleRate::new(rate.try_into().ok()?));
        // A rate that the receiver lacks comes back among the misfits.
        let receiver = capabilities.map(|known| {
            (known, chosen_rate.and_then(|rate| known.mode(rate)).unwrap_or(&known.default_mode))
        });
        let has =
            |key: Key| capabilities.map_or(key.family().is_none(), |known| key.applies_to(known.family));
        let keys = Key::ALL.iter().copied().filter(|&key| has(key));
        let mut values: BTreeMap<_, _> = keys.map(|key| (key, default(key, choices, receiver))).collect();
        let mut misfits = Vec::new();
        for (key, value) in choices.iter() {
            let verdict = match receiver {
                Some((capabilities, mode)) => check(key, value, choices, capabilities, mode),
                None => key.check_plausible(value, choices.converter_offset()),
            };
            match verdict {
                // `all` is spelt as the range of every tuner, and behind a converter means the default.
                Ok(())
                    if *value == vec![ANY_FAMILY_TUNES].into()
                        && choices.converter_offset() != ConverterOffset::NONE => {}
                Ok(()) if has(key) => drop(values.insert(key, value.clone())),
                Ok(()) => {}
                Err(refusal) => misfits.push((key, refusal)),
            }
        }
        (Self(values), misfits)
    }

    /// Every setting, in the order of the table.
    pub fn iter(&self) -> impl Iterator<Item = (Key, &Value)> + Clone {
        self.0.iter().map(|(&key, value)| (key, value))
    }

    /// The keys whose values differ from those in `earlier`: all of them if there is none.
    pub fn changed_since<'a>(&'a self, earlier: Option<&'a Self>) -> impl Iterator<Item = Key> + 'a {
        let changed =
            move |&(key, value): &(Key, &Value)| earlier.and_then(|old| old.0.get(&key)) != Some(value);
        self.iter().filter(changed).map(|(key, _)| key)
    }

    /// The centre frequency; zero for a receiver that has not been seen or configured.
    pub fn frequency(&self) -> Frequency {
        Frequency::from_hz(self.integer(Key::Frequency) as u64)
    }

    pub fn converter_offset(&self) -> ConverterOffset {
        ConverterOffset::from_hz(self.integer(Key::ConverterOffset))
    }

    /// The centre at the receiver's input, behind any converter.
    pub fn tuner_frequency(&self) -> TunerFrequency {
        self.converter_offset().to_tuner(self.frequency())
    }

    /// The centre nearest to the chosen one that can be tuned.
    pub fn nearest_tunable(choices: &Choices, capabilities: Option<&Capabilities>) -> Option<Frequency> {
        let (settings, _) = Self::resolve(choices, capabilities);
        let mode = capabilities.zip(settings.rate()).and_then(|(known, rate)| known.mode(rate));
        let ranges = mode.map_or(vec![ANY_FAMILY_TUNES], |mode| mode.rated(ppm(choices)));
        nearest(choices.frequency()?, &choices.converter_offset().to_antenna(&ranges))
    }

    /// The IQ rate, unless the receiver has not been seen or configured.
    pub fn rate(&self) -> Option<SampleRate> {
        SampleRate::new(self.integer(Key::SampleRate) as u32)
    }

    /// Where the pool may place channels.
    pub fn bands(&self) -> &[Band] {
        match self.0.get(&Key::Bands) {
            Some(Value::Bands(bands)) => bands,
            _ => &[],
        }
    }

    /// Whether a switch is on.
    pub fn is_on(&self, key: Key) -> bool {
        self.0.get(&key) == Some(&Value::Switch(true))
    }

    /// The value of a whole-numbered setting.
    pub fn integer(&self, key: Key) -> i64 {
        if let Some(&Value::Integer(number)) = self.0.get(&key) { number } else { 0 }
    }

    /// The value of a real-numbered setting.
    pub fn real(&self, key: Key) -> f64 {
        if let Some(&Value::Real(number)) = self.0.get(&key) { number } else { 0.0 }
    }

    /// The value of a setting that is a word.
    pub fn word(&self, key: Key) -> &str {
        if let Some(Value::Text(word)) = self.0.get(&key) { word } else { "" }
    }
}

fn ppm(choices: &Choices) -> f64 {
    if let Some(&Value::Real(ppm)) = choices.get(Key::Ppm) { ppm } else { 0.0 }
}

fn nearest(wanted: Frequency, ranges: &[Band]) -> Option<Frequency> {
    let within = ranges.iter().map(|range| wanted.clamp(range.low, range.high));
    within.min_by_key(|frequency| frequency.hz().abs_diff(wanted.hz()))
}

/// Behind a converter the receiver's own default may be out of range, or far from what was meant.
fn default_frequency(choices: &Choices, known: &Capabilities, mode: &Mode) -> Frequency {
    let offset = choices.converter_offset();
    let chosen = choices.frequency().filter(|_| offset != ConverterOffset::NONE);
    let wanted = chosen.unwrap_or(known.default_frequency);
    nearest(wanted, &offset.to_antenna(&mode.rated(ppm(choices)))).unwrap_or(known.default_frequency)
}

fn default(key: Key, choices: &Choices, receiver: Option<(&Capabilities, &Mode)>) -> Value {
    let tuner_ranges = || receiver.map_or(vec![ANY_FAMILY_TUNES], |(_, mode)| mode.ranges.clone());
    match key.kind() {
        Kind::Frequency => {
            receiver.map(|(known, mode)| default_frequency(choices, known, mode)).unwrap_or_default().into()
        }
        Kind::Offset => Value::Integer(0),
        Kind::Rate => receiver.map_or(0.into(), |(known, _)| known.default_mode.rate.into()),
        Kind::Bands if receiver.is_none() && choices.get(Key::Bands).is_none() => Vec::new().into(),
        Kind::Bands => choices.converter_offset().to_antenna(&tuner_ranges()).into(),
        Kind::Switch { default } => {
            (default && receiver.is_none_or(|(known, _)| !known.lacks.contains(&key))).into()
        }
        Kind::Step { .. } if PRESETS.contains(&key) => Value::Integer(
            choices
                .preset()
                .filter(|&(preset, _)| preset == key)
                .map_or(Key::UNUSED_PRESET, |(_, index)| index),
        ),
        Kind::Step { .. } => Value::Integer(
            STAGES.iter().position(|&stage| stage == key).map_or(0, |stage| choices.stages()[stage]),
        ),
        Kind::Word(words) => words[0].into(),
        Kind::Real { .. } => 0.0.into(),
    }
}

fn check(
    key: Key,
    value: &Value,
    choices: &Choices,
    receiver: &Capabilities,
    mode: &Mode,
) -> Result<(), Refusal> {
    let model = &receiver.model;
    let (ppm, offset) = (ppm(choices), choices.converter_offset());
    // That is how `gain = auto` is kept while the family is not known. The AGC is on by default.
    if key == Key::AutoGain && choices.is_on(key) && Key::Agc.applies_to(receiver.family) {
        return Ok(());
    }
    Key::find(key.name(), Some(receiver.family))?;
    if receiver.lacks.contains(&key) && *value != default(key, &Choices::default(), Some((receiver, mode))) {
        let firmware = &receiver.firmware;
        return Err(Refusal::invalid(format!("this {model} ({firmware}) has no {key}; leave it unset")));
    }
    let not_among = |valid: String| {
        Err(Refusal::invalid(format!("this {model} has no {key} of {}; use {valid}", key.show(value))))
    };
    match (key, value) {
        (Key::Frequency, &Value::Integer(hertz)) => {
            let frequency = Frequency::from_hz(hertz as u64);
            if offset.to_antenna(&mode.tunable(ppm)).iter().any(|band| band.contains(frequency)) {
                return Ok(());
            }
            let behind = if offset == ConverterOffset::NONE { "" } else { " behind this converter" };
            let article = if model == Board::HYDRASDR.model { "a" } else { "an" };
            let who = format!("at {} {article} {model}{behind} tunes", mode.rate);
            check_frequency(frequency, &offset.to_antenna(&mode.rated(ppm)), offset, &who)
        }
        (Key::ConverterOffset, _) => check_offset(offset, &mode.ranges),
        (Key::SampleRate, _) if *value != mode.rate.into() => {
            let (listed, unlisted) = (list(receiver.rates(), "or"), list(receiver.unlisted_rates(), "or"));
            not_among(if receiver.unlisted_modes.is_empty() {
                listed
            } else {
                format!("{listed} (it also takes {unlisted})")
            })
        }
        (Key::Attenuation, &Value::Real(db)) if receiver.attenuation_step(db).is_none() => {
            not_among(format!("{} dB", list(&receiver.attenuations, "or")))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolve(text: &str) -> (Settings, Vec<(Key, Refusal)>) {
        Settings::resolve(&Choices::of(text), Some(&Capabilities::r2()))
    }

    #[test]
    fn stage_gains_read_back_what_the_default_preset_chose() {
        let (settings, _) = resolve("");
        let gains = [Key::LinearityGain, Key::SensitivityGain, Key::LnaGain, Key::MixerGain, Key::VgaGain];
        assert_eq!(gains.map(|key| settings.integer(key)), [12, -1, 9, 0, 10]);
    }

    #[test]
    fn what_the_receiver_lacks_is_reported_and_left_at_its_default() {
        let (settings, misfits) = resolve("sample-rate=6M preamp=on frequency=100 ppm=2");
        assert_eq!(settings, resolve("ppm=2").0);
        let reasons: Vec<_> = misfits.into_iter().map(|(_, refusal)| refusal.message).collect();
        assert!(reasons[0].ends_with("did you mean 100M?"), "{reasons:?}");
        assert!(reasons[1].ends_with("use 10 MS/s or 2.5 MS/s (it also takes 12 MS/s)"), "{reasons:?}");
        assert!(reasons[2].starts_with("an R2 or Mini has no setting \"preamp\""), "{reasons:?}");
    }
}
