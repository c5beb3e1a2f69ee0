//! How one IQ sample is stored.

use std::{fmt, str::FromStr};

use num_complex::Complex32;

use crate::model::{ParseError, list};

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
}

impl Encoding {
    pub(super) const ALL: [Self; 5] = [Self::Cu8, Self::Cs8, Self::Cs16, Self::Cs32, Self::Cf32];

    /// The name used in flags and as a file's extension.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Cu8 => "cu8",
            Self::Cs8 => "cs8",
            Self::Cs16 => "cs16",
            Self::Cs32 => "cs32",
            Self::Cf32 => "cf32",
        }
    }

    /// The size of one IQ sample.
    pub const fn bytes_per_sample(self) -> usize {
        match self {
            Self::Cu8 | Self::Cs8 => 2,
            Self::Cs16 => 4,
            Self::Cs32 | Self::Cf32 => 8,
        }
    }

    /// Scales whole samples so that full scale is 1.
    pub(super) fn decode(self, bytes: &[u8], samples: &mut [Complex32]) {
        fn each<const N: usize>(bytes: &[u8], parts: &mut [f32], decode: impl Fn([u8; N]) -> f32) {
            for (part, bytes) in parts.iter_mut().zip(bytes.as_chunks().0) {
                *part = decode(*bytes);
            }
        }
        let parts = bytemuck::cast_slice_mut(samples);
        match self {
            Self::Cu8 => each(bytes, parts, |[byte]| (f32::from(byte) - 127.5) / 127.5),
            Self::Cs8 => each(bytes, parts, |bytes| f32::from(i8::from_le_bytes(bytes)) / 128.0),
            Self::Cs16 => each(bytes, parts, |bytes| f32::from(i16::from_le_bytes(bytes)) / 32768.0),
            Self::Cs32 => each(bytes, parts, |bytes| i32::from_le_bytes(bytes) as f32 / -(i32::MIN as f32)),
            Self::Cf32 => each(bytes, parts, f32::from_le_bytes),
        }
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Also takes the names that SigMF, GNU Radio and UHD use.
impl FromStr for Encoding {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let lower = text.trim().to_ascii_lowercase();
        match lower.strip_suffix("_le").unwrap_or(&lower) {
            "cu8" => Ok(Self::Cu8),
            "cs8" | "ci8" | "sc8" => Ok(Self::Cs8),
            "cs16" | "ci16" | "sc16" => Ok(Self::Cs16),
            "cs32" | "ci32" => Ok(Self::Cs32),
            "cf32" | "fc32" | "cfile" => Ok(Self::Cf32),
            _ => Err(ParseError::new(text, "a sample format", format!("use {}", list(Self::ALL, "or")))),
        }
    }
}
