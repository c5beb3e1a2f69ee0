//! The [`Oscillator`] is a complex oscillator whose phase is a whole number, so that it never drifts.

use std::f64::consts::TAU;

use num_complex::Complex64;

/// Steps between two returns to the exact phase. Rounding adds up to about 1e-13 meanwhile.
const STEPS_PER_CORRECTION: u32 = 1024;

/// The point on the unit circle after this many turns.
pub fn turned(turns: f64) -> Complex64 {
    Complex64::cis(TAU * turns.fract())
}

/// Turns by `step / full_turn` at each step.
#[derive(Clone, Copy, Debug)]
pub struct Oscillator {
    full_turn: u64,
    step: u64,
    /// The phase at the last correction, and the steps since.
    phase: u64,
    steps: u32,
    value: Complex64,
    rotation: Complex64,
}

impl Oscillator {
    /// Starts at `phase`. Both it and `step` count in `full_turn`ths of a turn.
    pub fn new(phase: i128, step: i128, full_turn: u64) -> Self {
        let [phase, step] = [phase, step].map(|angle| angle.rem_euclid(full_turn.into()) as u64);
        let [value, rotation] = [phase, step].map(|angle| turned(angle as f64 / full_turn as f64));
        Self { full_turn, step, phase, steps: 0, value, rotation }
    }

    /// The present phase, give or take whole turns.
    pub fn phase(&self) -> i128 {
        i128::from(self.phase) + i128::from(self.step) * i128::from(self.steps)
    }

    /// The present value.
    #[inline(always)]
    pub fn value(&self) -> Complex64 {
        self.value
    }

    /// Takes one step.
    #[inline(always)]
    pub fn advance(&mut self) {
        self.value *= self.rotation;
        self.steps += 1;
        if self.steps == STEPS_PER_CORRECTION {
            *self = Self::new(self.phase(), self.step.into(), self.full_turn);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_phase_is_exact_after_a_year() {
        // Each step stands for 3 s and one sample of a 1 234 567 Hz tone at 10 MS/s.
        let (rate, step, steps) = (10_000_000, 1_234_567 * 30_000_001, 10_512_345);
        let mut oscillator = Oscillator::new(0, step, rate as u64);
        (0..steps).for_each(|_| oscillator.advance());
        assert!((oscillator.value() - turned((step * steps % rate) as f64 / rate as f64)).norm() < 1e-12);
    }
}
