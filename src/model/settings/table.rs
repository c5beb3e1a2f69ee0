//! The table of settings: a [`Key`] for each, with its [`Kind`] of value.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Family, list};

/// What values a setting takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Hertz, within the receiver's ranges.
    Frequency,
    /// One of the receiver's rates.
    Rate,
    /// A list of frequency ranges.
    Bands,
    /// Hertz of either sign; zero by default.
    Offset,
    /// On or off.
    Switch { default: bool },
    /// A gain step from 0 to `most`.
    Step { most: i64 },
    /// One of these words; the first is the default.
    Word(&'static [&'static str]),
    /// A number in this unit; zero by default.
    Real { least: f64, most: f64, unit: &'static str },
}

const OFF: Kind = Kind::Switch { default: false };
const ON: Kind = Kind::Switch { default: true };
const PRESET: Kind = Kind::Step { most: Key::HIGHEST_PRESET };
const ANY: Option<Family> = None;
const R2_MINI: Option<Family> = Some(Family::R2Mini);
const HF_PLUS: Option<Family> = Some(Family::HfPlus);

macro_rules! settings {
    ($($key:ident, $name:literal, $family:expr, $kind:expr, $help:literal;)*) => {
        /// A setting. Its D-Bus property has the name of the variant.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub enum Key { $(#[doc = $help] #[serde(rename = $name)] $key,)* }

        impl Key {
            /// Every setting, in the order in which they are shown.
            pub const ALL: &[Self] = &[$(Self::$key),*];

            /// Its name in the configuration file, in `airspyctl set` and in `Configure`.
            pub const fn name(self) -> &'static str { match self { $(Self::$key => $name),* } }

            /// The name of its D-Bus property.
            pub const fn property(self) -> &'static str { match self { $(Self::$key => stringify!($key)),* } }

            /// The one family that has it, or `None` if all do.
            pub const fn family(self) -> Option<Family> { match self { $(Self::$key => $family),* } }

            /// What values it takes.
            pub const fn kind(self) -> Kind { match self { $(Self::$key => $kind),* } }

            /// One line of help.
            pub const fn help(self) -> &'static str { match self { $(Self::$key => $help),* } }
        }
    };
}

settings! {
    Frequency, "frequency", ANY, Kind::Frequency, "centre frequency";
    SampleRate, "sample-rate", ANY, Kind::Rate, "IQ samples a second";
    Ppm, "ppm", ANY, Kind::Real { least: -1000.0, most: 1000.0, unit: "ppm" },
        "clock error; positive when stations appear low";
    BiasTee, "bias-tee", ANY, OFF, "power on the antenna port";
    KeepRunning, "keep-running", ANY, OFF, "stream with no reader, to have a past to rewind into";
    Bands, "bands", ANY, Kind::Bands, "where the pool may place channels";
    ConverterOffset, "converter-offset", ANY, Kind::Offset, "what a converter adds to the antenna's frequency";
    Standby, "standby", ANY, OFF, "reserve it for taking over from a receiver that has a home";
    Drain, "drain", ANY, OFF, "move its placed channels and untied programs elsewhere, and keep new ones away";
    AutoGain, "auto-gain", R2_MINI, OFF, "airspyd steps linearity-gain by the ADC's level";
    LinearityGain, "linearity-gain", R2_MINI, PRESET, "gain preset for strong signals";
    SensitivityGain, "sensitivity-gain", R2_MINI, PRESET, "gain preset for weak signals";
    LnaGain, "lna-gain", R2_MINI, Kind::Step { most: 14 }, "first gain stage; ends a preset";
    MixerGain, "mixer-gain", R2_MINI, Kind::Step { most: 15 }, "second gain stage; ends a preset";
    VgaGain, "vga-gain", R2_MINI, Kind::Step { most: 15 }, "third gain stage; ends a preset";
    LnaAgc, "lna-agc", R2_MINI, OFF, "automatic gain in the first stage";
    MixerAgc, "mixer-agc", R2_MINI, OFF, "automatic gain in the second stage";
    Packing, "packing", R2_MINI, ON, "12-bit packing, a quarter less USB traffic";
    Filter, "filter", R2_MINI, Kind::Word(&["sharp", "classic"]), "the converter's half-band filter";
    Agc, "agc", HF_PLUS, ON, "automatic gain";
    AgcThreshold, "agc-threshold", HF_PLUS, Kind::Word(&["low", "high"]), "where automatic gain sets in";
    Attenuation, "attenuation", HF_PLUS, Kind::Real { least: 0.0, most: 100.0, unit: "dB" },
        "one of the receiver's steps, in force while agc is off";
    Preamp, "preamp", HF_PLUS, OFF, "the +6 dB preamplifier";
}

impl Key {
    /// The settings of one family, or all while the family is not known.
    pub fn of(family: Option<Family>) -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().filter(move |key| family.is_none_or(|family| key.applies_to(family)))
    }

    /// Whether receivers of this family have the setting.
    pub fn applies_to(self, family: Family) -> bool {
        self.family().is_none_or(|only| only == family)
    }

    /// The highest step of a gain, or zero for any other setting.
    pub const fn highest_step(self) -> i64 {
        if let Kind::Step { most } = self.kind() { most } else { 0 }
    }

    /// Whether a change moves the signal within the band.
    pub const fn retunes(self) -> bool {
        matches!(self, Self::Frequency | Self::Ppm | Self::ConverterOffset)
    }

    /// Whether a change needs the stream stopped and started again.
    pub const fn restarts_stream(self) -> bool {
        matches!(self, Self::SampleRate | Self::Packing | Self::Filter)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The valid values, as they follow "use".
impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Frequency => f.write_str("a frequency such as 851.0125M"),
            Self::Rate => f.write_str("one of the receiver's rates, such as 2.5M"),
            Self::Bands => f.write_str("ranges such as 851M-869M,935M-940M, or none, or all"),
            Self::Offset => f.write_str("an offset such as 120M, or -9750M for a down-converter"),
            Self::Switch { .. } => f.write_str("on or off"),
            Self::Step { most } => write!(f, "0 to {most}"),
            Self::Word(words) => f.write_str(&list(words, "or")),
            Self::Real { least, most, unit } => write!(f, "{least} to {most} {unit}"),
        }
    }
}
