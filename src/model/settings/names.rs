//! Finds a setting by the name that somebody typed.

use super::{Key, Value};
use crate::{Family, Refusal, list, nearest};

/// What other SDR programs call our settings, without separators.
const SHORT_NAMES: &[(Key, &[&str])] = &[
    (Key::Frequency, &["freq", "centre", "center", "centrefrequency", "centerfrequency", "centerfreq"]),
    (Key::SampleRate, &["rate", "samprate", "srate"]),
    (Key::Ppm, &["ppmerror", "freqcorrection"]),
    (Key::BiasTee, &["bias", "biast"]),
    (Key::Bands, &["band"]),
    (Key::ConverterOffset, &["converter", "upconverter"]),
    (Key::LinearityGain, &["linearity"]),
    (Key::SensitivityGain, &["sensitivity"]),
    (Key::LnaGain, &["lna"]),
    (Key::MixerGain, &["mixer", "mix", "mixgain"]),
    (Key::VgaGain, &["vga", "ifgain"]),
    (Key::Packing, &["pack", "bitpack"]),
    (Key::Attenuation, &["att", "atten", "attenuator"]),
];

impl Key {
    /// Finds a setting of `family` by its name or a usual short one, whatever the case and the separators.
    pub fn find(name: &str, family: Option<Family>) -> Result<Self, Refusal> {
        let valid = || list(Self::of(family), "and");
        match (Self::named(name), family) {
            (Some(key), Some(family)) if !key.applies_to(family) => {
                Err(Refusal::invalid(format!("an {family} has no setting \"{key}\"; it has {}", valid())))
            }
            (Some(key), _) => Ok(key),
            (None, _) => {
                let guess = Self::nearest(name, family).map(|key| format!(" (did you mean {key}?)"));
                let guess = guess.unwrap_or_default();
                Err(Refusal::invalid(format!("there is no setting {name:?}{guess}; there are {}", valid())))
            }
        }
    }

    /// As [`find`](Self::find), but also for `gain`, which stands for one setting or another by its
    /// value. Returns the value for the setting found.
    pub fn find_for(name: &str, value: &Value, family: Option<Family>) -> Result<(Self, Value), Refusal> {
        if !name.trim().eq_ignore_ascii_case("gain") {
            return Ok((Self::find(name, family)?, value.clone()));
        }
        let has = |key: &Self| family.is_none_or(|family| key.applies_to(family));
        let automatic = [Self::AutoGain, Self::Agc].into_iter().find(has).unwrap_or(Self::AutoGain);
        match value.to_string().trim().to_ascii_lowercase().as_str() {
            "auto" => Ok((automatic, true.into())),
            "default" => Ok((automatic, value.clone())),
            text if !has(&Self::LinearityGain) => Err(Refusal::invalid(format!(
                "gain cannot be {text:?} on this receiver; use auto, or agc=off with attenuation and preamp"
            ))),
            text => match Self::LinearityGain.accept(value) {
                Ok(step) => Ok((Self::LinearityGain, step)),
                Err(_) => Err(Refusal::invalid(format!(
                    "gain cannot be {text:?}; it counts steps, not decibels, so use {}, or auto",
                    Self::LinearityGain.kind()
                ))),
            },
        }
    }

    /// The automatic gain switch, and the position of it, that leaves this setting without effect.
    pub const fn overridden_by(self) -> Option<(Self, bool)> {
        match self {
            Self::Attenuation => Some((Self::Agc, true)),
            Self::AgcThreshold => Some((Self::Agc, false)),
            Self::LnaGain => Some((Self::LnaAgc, true)),
            Self::MixerGain => Some((Self::MixerAgc, true)),
            _ => None,
        }
    }

    /// A warning if this setting has no effect, given whether each switch `is_on`.
    pub fn no_effect_warning(self, is_on: impl Fn(Self) -> bool) -> Option<String> {
        let (switch, position) =
            self.overridden_by().filter(|&(switch, position)| is_on(switch) == position)?;
        let (now, needed) = if position { ("on", "off") } else { ("off", "on") };
        Some(format!("{self} has no effect yet, because {switch} is {now}; set {switch}={needed}"))
    }

    fn named(name: &str) -> Option<Self> {
        let letters = name.trim().replace(['-', '_', ' '], "");
        Self::ALL
            .iter()
            .copied()
            .find(|key| key.spellings().any(|known| known.eq_ignore_ascii_case(&letters)))
    }

    fn nearest(name: &str, family: Option<Family>) -> Option<Self> {
        Self::named(nearest(name, Self::of(family).flat_map(Self::spellings))?)
    }

    fn spellings(self) -> impl Iterator<Item = &'static str> {
        let short = SHORT_NAMES.iter().filter(move |(key, _)| *key == self).flat_map(|(_, names)| *names);
        [self.property()].into_iter().chain(short.copied())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_names_one_setting() {
        for &key in Key::ALL {
            for name in key.spellings().chain([key.name()]) {
                assert_eq!(Key::find(name, None), Ok(key), "{name}");
            }
        }
        for (name, key) in
            [("Freq", Key::Frequency), ("samp_rate", Key::SampleRate), ("Bias-T", Key::BiasTee)]
        {
            assert_eq!(Key::find(name, None), Ok(key));
        }
    }

    #[test]
    fn an_unknown_name_gets_the_nearest_and_a_far_one_gets_none() {
        let refusal = |name| Key::find(name, None).unwrap_err().message;
        for (name, key) in [("frequncy", "frequency"), ("frq", "frequency"), ("sample_rte", "sample-rate")] {
            assert!(refusal(name).contains(&format!("did you mean {key}?")), "{}", refusal(name));
        }
        assert!(!refusal("colour").contains("did you mean"));
    }
}
