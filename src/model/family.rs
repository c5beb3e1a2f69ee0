//! A [`Family`] of receivers speaks one USB protocol. What the rest of the code needs to know of
//! each, apart from its settings and its driver, is here.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::SampleRate;

/// Receivers that speak one USB protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Family {
    /// The R2 and the Mini, which send real 12-bit samples.
    R2Mini,
    /// The HF+ Dual Port, Discovery and Ranger, which send 16-bit IQ.
    HfPlus,
}

impl Family {
    /// Every family.
    pub(crate) const ALL: [Self; 2] = [Self::R2Mini, Self::HfPlus];

    /// USB vendor and product.
    pub const fn usb_id(self) -> (u16, u16) {
        match self {
            Self::R2Mini => (0x1d50, 0x60a1),
            Self::HfPlus => (0x03eb, 0x800c),
        }
    }

    /// Whether it sends real ADC samples, which the `raw` format passes on.
    pub(crate) const fn has_raw_format(self) -> bool {
        match self {
            Self::R2Mini => true,
            Self::HfPlus => false,
        }
    }

    /// Whether its first samples can take a second to come.
    pub(crate) const fn is_slow_to_start(self) -> bool {
        match self {
            Self::R2Mini => false,
            Self::HfPlus => true,
        }
    }

    /// The rate to assume for a receiver that has not been seen.
    pub(crate) const fn usual_rate(self) -> SampleRate {
        SampleRate::literal(match self {
            Self::R2Mini => 10_000_000,
            Self::HfPlus => 768_000,
        })
    }

    /// The family to assume for a receiver that has not been seen, from the families of its settings.
    pub(crate) fn suggested_by(families: impl IntoIterator<Item = Option<Self>>) -> Self {
        families.into_iter().flatten().find(|&family| family != Self::R2Mini).unwrap_or(Self::R2Mini)
    }

    /// The name used on D-Bus.
    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::R2Mini => "r2-mini",
            Self::HfPlus => "hf-plus",
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|family| family.name() == name)
    }

    /// The family with this USB vendor and product. The HF+ bootloader has none.
    pub(crate) fn with_usb_id(vendor: u16, product: u16) -> Option<Self> {
        Self::ALL.into_iter().find(|family| family.usb_id() == (vendor, product))
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::R2Mini => "R2 or Mini",
            Self::HfPlus => "HF+",
        })
    }
}
