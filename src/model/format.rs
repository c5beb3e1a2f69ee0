//! Sample formats, and the converter's choice of filter.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{ParseError, list};

/// How a stream's samples are encoded. I comes before Q, and all are little-endian.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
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
    pub(crate) const ALL: [Self; 4] = [Self::Cf32, Self::Cs16, Self::Cu8, Self::Raw];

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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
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
    pub(crate) const ALL: [Self; 2] = [Self::Sharp, Self::Classic];

    /// The name used on the command line and on D-Bus.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Sharp => "sharp",
            Self::Classic => "classic",
        }
    }
}

macro_rules! written_by_name {
    ($type:ty, $what:literal) => {
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.name())
            }
        }

        impl FromStr for $type {
            type Err = ParseError;

            fn from_str(text: &str) -> Result<Self, ParseError> {
                let named = Self::ALL.into_iter().find(|each| each.name().eq_ignore_ascii_case(text.trim()));
                named.ok_or_else(|| ParseError::new(text, $what, format!("use {}", list(Self::ALL, "or"))))
            }
        }
    };
}

written_by_name!(Format, "a sample format");
written_by_name!(Filter, "a filter");
