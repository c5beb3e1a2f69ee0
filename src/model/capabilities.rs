//! What one receiver can do, as its driver found out.

use serde::{Deserialize, Serialize};

use super::{Band, Family, Frequency, Key, SampleRate};

/// One sample rate, and what comes with it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mode {
    pub rate: SampleRate,
    /// The width around the centre that the analogue filters leave clean.
    pub usable: Frequency,
    /// Where the centre can be tuned.
    pub ranges: Vec<Band>,
}

/// Read from the receiver at every open. Its texts are already safe to print.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Capabilities {
    pub family: Family,
    /// A name for people, such as `Airspy R2`.
    pub model: String,
    pub firmware: String,
    /// In the order of the receiver's own list.
    pub modes: Vec<Mode>,
    pub default_mode: Mode,
    pub default_frequency: Frequency,
    /// The attenuator's steps in dB, if it has one.
    pub attenuations: Vec<f64>,
    /// Settings of its family that this receiver or its firmware does not have.
    pub lacks: Vec<Key>,
}

impl Capabilities {
    pub fn rates(&self) -> impl Iterator<Item = SampleRate> {
        self.modes.iter().map(|mode| mode.rate)
    }

    /// The mode with this rate, or else the default one.
    pub fn mode(&self, rate: Option<SampleRate>) -> &Mode {
        self.modes.iter().find(|mode| Some(mode.rate) == rate).unwrap_or(&self.default_mode)
    }

    /// The place of [`Self::mode`] in the receiver's list, by which it is selected, and its rate.
    pub fn listed(&self, rate: Option<SampleRate>) -> (usize, SampleRate) {
        let rate = self.mode(rate).rate;
        (self.rates().position(|listed| listed == rate).unwrap_or(0), rate)
    }

    /// The index of the attenuator step of so many dB.
    pub fn attenuation_step(&self, db: f64) -> Option<usize> {
        self.attenuations.iter().position(|step| (step - db).abs() < 0.005)
    }
}

#[cfg(test)]
impl Capabilities {
    pub fn r2() -> Self {
        let mode = |rate, usable| Mode {
            rate: SampleRate::literal(rate),
            usable: Frequency::from_hz(usable),
            ranges: vec![Band::from_hz(24_000_000, 1_750_000_000)],
        };
        Self {
            family: Family::R2Mini,
            model: "Airspy R2".to_owned(),
            firmware: "AirSpy NOS".to_owned(),
            modes: vec![mode(10_000_000, 9_000_000), mode(2_500_000, 1_500_000)],
            default_mode: mode(10_000_000, 9_000_000),
            default_frequency: Frequency::from_hz(100_000_000),
            attenuations: Vec::new(),
            lacks: Vec::new(),
        }
    }
}
