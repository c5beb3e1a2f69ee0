//! A [`Beacon`] is a signal that is always on the air, and a [`BeaconStatus`] says who hears it.

use serde::{Deserialize, Serialize};

use super::{Band, Frequency, Serial};

/// A beacon's section of the configuration file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Beacon {
    /// The name in its heading.
    pub name: String,
    /// Where it may be. Any one will do, since control channels rotate.
    pub frequencies: Vec<Frequency>,
    /// The width in which it is measured.
    pub bandwidth: Frequency,
    /// The SNR from which it counts as heard.
    pub min_snr_db: f64,
}

#[doc(hidden)]
impl Beacon {
    pub const DEFAULT_BANDWIDTH: Frequency = Frequency::from_hz(12_500);

    /// With the default bandwidth and SNR.
    pub fn new(name: impl ToString, frequencies: Vec<Frequency>) -> Self {
        Self { name: name.to_string(), frequencies, bandwidth: Self::DEFAULT_BANDWIDTH, min_snr_db: 10.0 }
    }

    /// What the beacon occupies at each of its frequencies.
    pub fn bands(&self) -> impl Iterator<Item = Band> {
        self.frequencies.iter().map(|&frequency| Band::around(frequency, self.bandwidth))
    }
}

/// A beacon at one moment. One that no streaming receiver covers is neither heard nor lost.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BeaconStatus {
    /// What the configuration file says of it.
    pub beacon: Beacon,
    /// Whether any receiver hears it.
    pub heard: bool,
    /// Whether nobody hears it, though the daemon has listened for some seconds and has asked its spares.
    pub lost: bool,
    /// How it comes in on the best receiver.
    pub best: Option<Reception>,
}

#[doc(hidden)]
impl BeaconStatus {
    pub fn new(beacon: Beacon, heard: bool, lost: bool, best: Option<Reception>) -> Self {
        Self { beacon, heard, lost, best }
    }
}

/// One measurement of a beacon.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reception {
    /// The receiver.
    pub device: Serial,
    /// Which of the beacon's frequencies was measured.
    pub frequency: Frequency,
    /// As in [`ChannelStatistics`](crate::ChannelStatistics).
    pub snr_db: f64,
    /// How far the signal lies above that frequency. A signal below 10 dB has none.
    pub offset_hz: Option<f64>,
}

#[doc(hidden)]
impl Reception {
    pub fn new(device: Serial, frequency: Frequency, snr_db: f64, offset_hz: Option<f64>) -> Self {
        Self { device, frequency, snr_db, offset_hz }
    }
}
