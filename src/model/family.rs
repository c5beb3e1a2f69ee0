//! The receiver families and how each is recognised on USB.

use std::fmt;

use serde::{Deserialize, Serialize};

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
