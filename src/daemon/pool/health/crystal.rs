//! A [`Crystal`] estimates a receiver's error from the offsets of its beacons.

use std::collections::VecDeque;

use airspyd_model::Frequency;

const TOLERANCE_PPM: f64 = 1.0;
const FEWEST_READINGS: usize = 4;
const MOST_READINGS: usize = 16;
/// One reading of a modulated signal can be 200 Hz out, which is over 1 ppm at VHF. So an error counts only if
/// it exceeds the tolerance by so many standard errors of the mean.
const CONFIDENCE: f64 = 3.0;

#[derive(Default)]
pub struct Crystal {
    /// The setting `ppm` that each reading calls for. It does not depend on the setting in force.
    readings: VecDeque<f64>,
    last_heard: Frequency,
}

impl Crystal {
    pub fn add(&mut self, beacon: Frequency, ppm: f64) {
        self.readings.truncate(MOST_READINGS - 1);
        self.readings.push_front(ppm);
        self.last_heard = beacon;
    }

    fn mean(&self) -> Option<f64> {
        let count = self.readings.len();
        (count >= FEWEST_READINGS).then(|| self.readings.iter().sum::<f64>() / count as f64)
    }

    pub fn estimate(&self) -> Option<(f64, Frequency)> {
        Some((self.mean()?, self.last_heard))
    }

    pub fn judge(&self, setting: f64, off_frequency: &mut Option<f64>) {
        let Some(needed) = self.mean().or(*off_frequency) else { return };
        let (error, count) = ((needed - setting).abs(), self.readings.len() as f64);
        let squares: f64 = self.readings.iter().map(|ppm| (ppm - needed).powi(2)).sum();
        if error <= TOLERANCE_PPM {
            *off_frequency = None;
        } else if off_frequency.is_none()
            && error - TOLERANCE_PPM > CONFIDENCE * (squares / (count * (count - 1.0))).sqrt()
        {
            *off_frequency = Some(needed);
        }
    }
}
