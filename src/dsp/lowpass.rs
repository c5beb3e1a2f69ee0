//! A [`LowPass`] is a filter as a function of continuous time, so that one design serves every rate and phase.

use std::f64::consts::PI;

/// A Kaiser window's parameter for 86 dB, which leaves room for two side lobes to add up and still be 80 dB down.
const BETA: f64 = 8.5;
/// The length times transition width that such a window needs.
const LENGTH_BY_TRANSITION: f64 = 5.45;

/// A sinc under a Kaiser window, with unity gain. Time is in samples, frequency in cycles a sample.
#[derive(Clone, Copy, Debug)]
pub struct LowPass {
    cutoff: f64,
    length: usize,
}

impl LowPass {
    /// The filter that is 6 dB down at `cutoff` and zero outside `length` sample periods.
    pub fn new(cutoff: f64, length: usize) -> Self {
        Self { cutoff, length }
    }

    /// The shortest filter of even length with this transition band.
    pub fn between(pass: f64, stop: f64) -> Self {
        // The pass band may droop by 0.02 dB, which the last twelfth of the transition does not reach.
        let pass = pass - (stop - pass) / 11.0;
        let length = 2 * (LENGTH_BY_TRANSITION / (stop - pass) / 2.0).ceil() as usize;
        Self { cutoff: (pass + stop) / 2.0, length }
    }

    /// How many sample periods the response lasts.
    pub fn length(self) -> usize {
        self.length
    }

    /// The impulse response at `time` from its peak.
    pub fn at(self, time: f64) -> f64 {
        let reach = 2.0 * time / self.length as f64;
        if reach.abs() >= 1.0 {
            return 0.0;
        }
        let sinc =
            if time == 0.0 { 2.0 * self.cutoff } else { (2.0 * PI * self.cutoff * time).sin() / (PI * time) };
        // Without its pedestal the window ends at zero, and the side lobes keep falling.
        sinc * (bessel_i0(BETA * (1.0 - reach * reach).sqrt()) - 1.0) / (bessel_i0(BETA) - 1.0)
    }

    /// One tap for each sample period: a zero, then a symmetric filter that peaks at `length / 2`.
    pub fn taps(self) -> Vec<f64> {
        (0..self.length).map(|index| self.at(index as f64 - self.length as f64 / 2.0)).collect()
    }
}

/// The power series, which 20 terms bring within 1e-10 for arguments up to 9.
pub fn bessel_i0(x: f64) -> f64 {
    (1..=20).rev().fold(1.0, |sum, k| 1.0 + sum * (x * x / f64::from(4 * k * k)))
}
