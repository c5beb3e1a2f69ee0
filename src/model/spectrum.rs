//! A [`SpectrumRequest`] is what a caller asks of `GetSpectrum`, and a [`PowerSpectrum`] what it gets.

use std::{ops::RangeInclusive, time::Duration};

use super::{
    Frequency, Refusal, SampleRate, Value,
    dbus::{self, Received},
};

/// The most makes a reply of 512 KiB.
const BINS: RangeInclusive<u32> = 8..=65_536;
/// The most is well within the 25 s that D-Bus libraries wait for a reply.
const AVERAGE_MS: RangeInclusive<u32> = 0..=5000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SpectrumRequest {
    pub bins: usize,
    /// At least one transform is made, however short this is.
    pub average: Duration,
}

impl SpectrumRequest {
    pub fn from_options(options: &Received) -> Result<Self, Refusal> {
        let mut request = Self { bins: 1024, average: Duration::from_millis(20) };
        for (name, variant) in options {
            let value = dbus::argument(name, variant)?;
            match name.as_str() {
                "bins" => request.bins = whole_number(name, &value, BINS)? as usize,
                "average-ms" => {
                    request.average = Duration::from_millis(whole_number(name, &value, AVERAGE_MS)?.into())
                }
                _ => {
                    return Err(Refusal::invalid(format!(
                        "a spectrum has no option {name:?}; it has bins and average-ms"
                    )));
                }
            }
        }
        Ok(request)
    }
}

fn whole_number(name: &str, value: &Value, range: RangeInclusive<u32>) -> Result<u32, Refusal> {
    let text = value.to_string();
    text.trim().parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
        let (least, most) = range.into_inner();
        Refusal::invalid(format!("{name} cannot be {text:?}; use a whole number from {least} to {most}"))
    })
}

/// The power across a receiver's whole band.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PowerSpectrum {
    /// The frequency of bin `dbfs.len() / 2`.
    pub centre: Frequency,
    /// The receiver's rate, which is also the width of all bins together.
    pub rate: SampleRate,
    /// Each bin's level, from the lowest frequency up. A tone reads its own level.
    pub dbfs: Vec<f64>,
}

#[doc(hidden)]
impl PowerSpectrum {
    pub fn new(centre: Frequency, rate: SampleRate, dbfs: Vec<f64>) -> Self {
        Self { centre, rate, dbfs }
    }
}
