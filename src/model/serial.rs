//! A [`Serial`] is a receiver's identity, whichever port it is in.

use std::str::FromStr;

use derive_more::Display;
use serde::{Deserialize, Serialize};

use super::ParseError;

/// A receiver's 64-bit serial number, printed as 16 upper-case hex digits.
#[derive(Clone, Copy, Debug, Display, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[display("{_0:016X}")]
#[serde(into = "String", try_from = "String")]
pub struct Serial(u64);

impl Serial {
    /// The serial with this value.
    pub const fn new(value: u64) -> Self {
        Self(value)
    }

    /// The value, as libairspy reports it.
    pub const fn get(self) -> u64 {
        self.0
    }

    /// The serial after `0x`: a name for this receiver that no alias can shadow.
    pub fn unambiguous(self) -> String {
        format!("0x{self}")
    }

    /// How messages name its receiver: after the `alias`, unless that is empty.
    #[doc(hidden)]
    pub fn after_alias(self, alias: &str) -> String {
        if alias.is_empty() { self.to_string() } else { format!("{alias} ({self})") }
    }
}

/// Accepts either case, `0x`, dropped leading zeros, and the label that the USB string, udev,
/// `airspy_info` or `airspyhf_info` puts before it.
impl FromStr for Serial {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let upper = text.trim().to_ascii_uppercase();
        let is_label = |label: &str| {
            let letters = label.replace([' ', '_', '/', '.', '+'], "");
            ["SN", "SERIAL", "SERIALNO", "SERIALNUMBER"].contains(&letters.as_str())
                || (letters.starts_with("AIRSPY") && letters.ends_with("SN"))
        };
        let bare = match upper.split_once([':', '=']).or_else(|| upper.rsplit_once(' ')) {
            Some((label, rest)) if is_label(label) => rest.trim_start(),
            _ => &upper,
        };
        let digits = bare.strip_prefix("0X").unwrap_or(bare);
        u64::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+')).map(Self).ok_or_else(|| {
            ParseError::new(text, "a serial", "give up to 16 hex digits, as `airspyctl list` shows them")
        })
    }
}

impl From<Serial> for String {
    fn from(serial: Serial) -> Self {
        serial.to_string()
    }
}

impl TryFrom<String> for Serial {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_names_the_same_receiver() {
        for text in [
            "a1",
            "0xA1",
            "00000000000000A1",
            "AIRSPY SN:00000000000000A1",
            "airspyhf_sn:a1",
            "S/N: 0xA1",
            "Serial Number: 0x00000000000000A1",
            "SN A1",
            "serial=a1",
        ] {
            assert_eq!(text.parse(), Ok(Serial::new(0xA1)), "{text}");
        }
    }

    #[test]
    fn other_text_is_no_serial() {
        for text in ["", "0x", "north", "+1", "10000000000000000", "S/N:", "Part ID: 0xA1", "mast A1"] {
            assert!(text.parse::<Serial>().is_err(), "{text}");
        }
    }
}
