//! What one receiver can do, as its driver found out: its [`Capabilities`], with a [`Mode`] for
//! each sample rate.

use serde::{Deserialize, Serialize};

use super::{Band, Family, Frequency, Key, SampleRate};

/// One sample rate, and what comes with it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mode {
    pub rate: SampleRate,
    /// The width around the centre that the analogue filters leave clean.
    pub usable: Frequency,
    /// The centres that the receiver is rated for, at its own input: a converter shifts them.
    pub ranges: Vec<Band>,
    /// The centres that its firmware can be asked for, which may reach beyond `ranges`. Empty in
    /// a state file of the first release.
    #[serde(default)]
    pub limits: Vec<Band>,
}

impl Mode {
    /// Every centre that can be tuned under this `ppm` setting.
    pub fn tunable(&self, ppm: f64) -> Vec<Band> {
        let limits = if self.limits.is_empty() { &self.ranges } else { &self.limits };
        let corrected = |limit: Frequency| limit.hz() as f64 * (1.0 + ppm * 1e-6);
        let band =
            |band: &Band| Band::from_hz(corrected(band.low).ceil() as u64, corrected(band.high) as u64);
        limits.iter().map(band).collect()
    }

    /// The rated centres that can be tuned under this `ppm` setting.
    pub fn rated(&self, ppm: f64) -> Vec<Band> {
        self.ranges
            .iter()
            .zip(self.tunable(ppm))
            .filter_map(|(rated, limits)| rated.intersection(limits))
            .collect()
    }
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
    /// Rates that the firmware does not list, but takes by value.
    #[serde(default)]
    pub unlisted_modes: Vec<Mode>,
    pub default_mode: Mode,
    pub default_frequency: Frequency,
    /// The attenuator's steps in dB, if it has one.
    pub attenuations: Vec<f64>,
    /// Settings of its family that this receiver or its firmware does not have.
    pub lacks: Vec<Key>,
    /// What its owner would expect of it and will not get, each a phrase for `StateReason`.
    #[serde(default)]
    pub caveats: Vec<String>,
}

impl Capabilities {
    /// The receiver's own list.
    pub fn rates(&self) -> impl Iterator<Item = SampleRate> {
        self.modes.iter().map(|mode| mode.rate)
    }

    pub fn unlisted_rates(&self) -> impl Iterator<Item = SampleRate> {
        self.unlisted_modes.iter().map(|mode| mode.rate)
    }

    /// The mode with this rate, listed or not.
    pub fn mode(&self, rate: SampleRate) -> Option<&Mode> {
        self.modes.iter().chain(&self.unlisted_modes).find(|mode| mode.rate == rate)
    }

    /// The rate to run at for a tuner that wants `wanted`: that very rate if the receiver has it, or else
    /// the lowest to resample from, listed ones first.
    pub fn rate_for(&self, wanted: SampleRate) -> Option<SampleRate> {
        let exact = self.mode(wanted).map(|mode| mode.rate);
        let is_enough = |&rate: &SampleRate| rate >= wanted;
        exact
            .or_else(|| self.rates().filter(is_enough).min())
            .or_else(|| self.unlisted_rates().filter(is_enough).min())
    }

    /// The place of a rate in the receiver's own list.
    pub fn rate_index(&self, rate: SampleRate) -> Option<usize> {
        self.rates().position(|listed| listed == rate)
    }

    /// The index of the attenuator step of so many dB.
    pub fn attenuation_step(&self, db: f64) -> Option<usize> {
        self.attenuations.iter().position(|step| (step - db).abs() < 0.005)
    }
}
