//! A [`LowPass`] is a filter as a function of continuous time, so that one design serves every rate and phase.

use std::f64::consts::PI;

/// A Kaiser window's parameter, and the length times transition width that it needs.
#[derive(Clone, Copy, Debug)]
pub struct Rejection {
    beta: f64,
    length_by_transition: f64,
}

impl Rejection {
    /// Leaves room for two side lobes to add up, and still be 80 dB down.
    pub const DB_86: Self = Self { beta: 8.5, length_by_transition: 5.45 };
    /// Likewise for 70 dB.
    pub const DB_77: Self = Self { beta: 7.5, length_by_transition: 4.8 };
}

/// A sinc under a Kaiser window, with unity gain. Time is in samples, frequency in cycles a sample.
#[derive(Clone, Copy, Debug)]
pub struct LowPass {
    cutoff: f64,
    length: usize,
    beta: f64,
}

impl LowPass {
    /// The filter that is 6 dB down at `cutoff` and zero outside `length` sample periods.
    pub fn new(cutoff: f64, length: usize) -> Self {
        Self { cutoff, length, beta: Rejection::DB_86.beta }
    }

    /// The shortest filter of even length with this transition band.
    pub fn between(pass: f64, stop: f64) -> Self {
        Self::rejecting(Rejection::DB_86, pass, stop)
    }

    pub fn rejecting(Rejection { beta, length_by_transition }: Rejection, pass: f64, stop: f64) -> Self {
        // The pass band may droop by 0.02 dB, which the last twelfth of the transition does not reach.
        let pass = pass - (stop - pass) / 11.0;
        let length = 2 * (length_by_transition / (stop - pass) / 2.0).ceil() as usize;
        Self { cutoff: (pass + stop) / 2.0, length, beta }
    }

    /// The same filter, with its transition band lower by `frequency`.
    pub fn narrowed(self, frequency: f64) -> Self {
        Self { cutoff: self.cutoff - frequency, ..self }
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
        sinc * (bessel_i0(self.beta * (1.0 - reach * reach).sqrt()) - 1.0) / (bessel_i0(self.beta) - 1.0)
    }

    /// One tap for each sample period: a zero, then a symmetric filter that peaks at `length / 2`.
    pub fn taps(self) -> Vec<f64> {
        (0..self.length).map(|index| self.at(index as f64 - self.length as f64 / 2.0)).collect()
    }
}

/// The power series, which 20 terms bring within 1e-11 for arguments up to 8.5.
fn bessel_i0(x: f64) -> f64 {
    (1..=20).rev().fold(1.0, |sum, k| 1.0 + sum * (x * x / f64::from(4 * k * k)))
}
