//! How one sample is stored.

use std::{fmt, str::FromStr};

use airspyd_model::{Format, ParseError, list, standard_format_name};

/// The number type of a file's samples. I comes before Q, and all are little-endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// Two `u8`, with zero at 127.5.
    Cu8,
    /// Two `i8`.
    Cs8,
    /// Two `i16`.
    Cs16,
    /// Two `i32`.
    Cs32,
    /// Two `f32`.
    Cf32,
    /// One real `u16`: a 12-bit ADC code.
    Ru16,
    /// One real `i16`.
    Ri16,
    /// One real `f32`.
    Rf32,
}

impl Encoding {
    const ALL: [Self; 8] =
        [Self::Cu8, Self::Cs8, Self::Cs16, Self::Cs32, Self::Cf32, Self::Ru16, Self::Ri16, Self::Rf32];

    /// The name used in flags and as a file's extension.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Cu8 => "cu8",
            Self::Cs8 => "cs8",
            Self::Cs16 => "cs16",
            Self::Cs32 => "cs32",
            Self::Cf32 => "cf32",
            Self::Ru16 => "ru16",
            Self::Ri16 => "ri16",
            Self::Rf32 => "rf32",
        }
    }

    /// Whether a sample is one real number, not I and Q.
    pub const fn is_real(self) -> bool {
        matches!(self, Self::Ru16 | Self::Ri16 | Self::Rf32)
    }

    /// The stream format that is stored like this, if there is one.
    pub fn format(self) -> Option<Format> {
        self.name().parse().ok()
    }

    /// The size of one sample.
    pub const fn bytes_per_sample(self) -> usize {
        match self {
            Self::Cu8 | Self::Cs8 | Self::Ru16 | Self::Ri16 => 2,
            Self::Cs16 | Self::Rf32 => 4,
            Self::Cs32 | Self::Cf32 => 8,
        }
    }

    /// Decodes each real number, with full scale at 1. An IQ sample has two.
    pub fn decode(self, bytes: &[u8], parts: &mut [f32]) {
        fn each<const N: usize>(bytes: &[u8], parts: &mut [f32], decode: impl Fn([u8; N]) -> f32) {
            for (part, bytes) in parts.iter_mut().zip(bytes.as_chunks().0) {
                *part = decode(*bytes);
            }
        }
        match self {
            Self::Cu8 => each(bytes, parts, |[byte]| (f32::from(byte) - 127.5) / 127.5),
            Self::Cs8 => each(bytes, parts, |bytes| f32::from(i8::from_le_bytes(bytes)) / 128.0),
            Self::Cs16 | Self::Ri16 => {
                each(bytes, parts, |bytes| f32::from(i16::from_le_bytes(bytes)) / 32768.0)
            }
            Self::Cs32 => each(bytes, parts, |bytes| i32::from_le_bytes(bytes) as f32 / -(i32::MIN as f32)),
            Self::Cf32 | Self::Rf32 => each(bytes, parts, f32::from_le_bytes),
            Self::Ru16 => each(bytes, parts, |bytes| f32::from(u16::from_le_bytes(bytes)) / 2048.0 - 1.0),
        }
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Also takes the names that other programs use.
impl FromStr for Encoding {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let name = standard_format_name(text);
        Self::ALL.into_iter().find(|encoding| Some(encoding.name()) == name).ok_or_else(|| {
            let iq = Self::ALL.into_iter().filter(|encoding| !encoding.is_real());
            ParseError::new(text, "a sample format", format!("use {}", list(iq, "or")))
        })
    }
}
