//! The [`Format`] in which samples are delivered, and the converter's choice of [`Filter`].

use std::str::FromStr;

use derive_more::Display;
use serde::{Deserialize, Serialize};

use super::{ParseError, list};

/// How a stream's samples are encoded. I comes before Q, and all are little-endian.
#[derive(Clone, Copy, Debug, Default, Display, PartialEq, Eq, Hash)]
#[display("{}", self.name())]
#[non_exhaustive]
pub enum Format {
    /// Two `f32`; full scale is a magnitude of 1.
    #[default]
    Cf32,
    /// Two `i16`: `cf32` × 32768, rounded and saturated.
    Cs16,
    /// Two `u8`: `cf32` × 127.5 + 127.5, rounded and saturated.
    Cu8,
    /// One `u16` per real ADC sample of an R2 or Mini, so twice as many as the IQ rate says.
    Raw,
}

impl Format {
    #[doc(hidden)]
    pub const ALL: [Self; 4] = [Self::Cf32, Self::Cs16, Self::Cu8, Self::Raw];

    /// Its name in SigMF.
    #[doc(hidden)]
    pub const fn sigmf_datatype(self) -> &'static str {
        match self {
            Self::Cf32 => "cf32_le",
            Self::Cs16 => "ci16_le",
            Self::Cu8 => "cu8",
            Self::Raw => "ru16_le",
        }
    }

    /// The name used on the command line and on D-Bus.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Cf32 => "cf32",
            Self::Cs16 => "cs16",
            Self::Cu8 => "cu8",
            Self::Raw => "raw",
        }
    }

    /// The size of one sample.
    pub const fn bytes_per_sample(self) -> usize {
        self.silence().len()
    }

    /// One sample at mid-scale.
    pub const fn silence(self) -> &'static [u8] {
        match self {
            Self::Cf32 => &[0; 8],
            Self::Cs16 => &[0; 4],
            Self::Cu8 => &[128; 2],
            Self::Raw => &[0x00, 0x08],
        }
    }
}

/// The half-band filter that turns an R2's or Mini's real samples into IQ.
#[derive(Clone, Copy, Debug, Default, Display, PartialEq, Eq, Serialize, Deserialize)]
#[display("{}", self.name())]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Filter {
    /// Images 90 dB down out to ±0.45 of the IQ rate.
    #[default]
    Sharp,
    /// The same output as libairspy: images 61 dB down to ±0.40 of the IQ rate, 28 dB at ±0.45.
    Classic,
}

impl Filter {
    #[doc(hidden)]
    pub const ALL: [Self; 2] = [Self::Sharp, Self::Classic];

    /// The name used on the command line and on D-Bus.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Sharp => "sharp",
            Self::Classic => "classic",
        }
    }
}

/// Each sample format that files come in, and what else SigMF, GNU Radio, UHD, SatDump, URH and
/// SoapySDR call it. URH counts the bits of a whole IQ sample.
const FORMAT_NAMES: &[(&str, &[&str])] = &[
    ("cf32", &["fc32", "f32", "cfile", "complex", "complex64", "float", "float32"]),
    ("cs32", &["sc32", "ci32", "s32", "i32", "int32"]),
    ("cs16", &["sc16", "ci16", "s16", "i16", "c16", "int16", "complex32s"]),
    ("cs8", &["sc8", "ci8", "s8", "i8", "c8", "int8", "complex16s"]),
    ("cu8", &["uc8", "u8", "uint8", "complex16u"]),
    ("rf32", &[]),
    ("ri16", &["rs16"]),
    ("ru16", &["u16", "uint16"]),
];

/// Our name for a sample format, given any of its names in any case.
pub fn standard_format_name(text: &str) -> Option<&'static str> {
    let lower = text.trim().to_ascii_lowercase();
    let name = lower.strip_suffix("le").map_or(lower.as_str(), |rest| rest.trim_end_matches('_'));
    let is_known = |name: &str, standard: &str, others: &[&str]| name == standard || others.contains(&name);
    let found = FORMAT_NAMES
        .iter()
        .find(|(standard, others)| is_known(&lower, standard, others) || is_known(name, standard, others));
    found.map(|&(standard, _)| standard)
}

/// Also takes the names that other programs use, such as `fc32`, `sc16` and `u8`.
impl FromStr for Format {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refusal = |what| ParseError::new(text, what, format!("use {}", list(Self::ALL, "or")));
        match standard_format_name(text) {
            Some("ru16") => Ok(Self::Raw),
            Some(name) => {
                let format = Self::ALL.into_iter().find(|format| format.name() == name);
                format.ok_or_else(|| refusal("a sample format that airspyd writes"))
            }
            None if text.trim().eq_ignore_ascii_case(Self::Raw.name()) => Ok(Self::Raw),
            None => Err(refusal("a sample format")),
        }
    }
}

impl FromStr for Filter {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let named = Self::ALL.into_iter().find(|filter| filter.name().eq_ignore_ascii_case(text.trim()));
        named.ok_or_else(|| ParseError::new(text, "a filter", format!("use {}", list(Self::ALL, "or"))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_format_answers_to_the_names_of_other_programs() {
        for (format, names) in [
            (Format::Cf32, &["CF32", "fc32", "f32", "cf32_le", "cfile"][..]),
            (Format::Cs16, &["sc16", "s16", "i16", "ci16_le", "s16le"]),
            (Format::Cu8, &["u8", "complex16u"]),
            (Format::Raw, &["RAW", "u16", "ru16_le"]),
        ] {
            for name in names {
                assert_eq!(name.parse(), Ok(format), "{name}");
            }
        }
        assert!("s8".parse::<Format>().unwrap_err().to_string().contains("that airspyd writes"));
        assert!("cf32_be".parse::<Format>().is_err());
    }
}
