//! A [`Condition`] is a part of a simulated receiver's surroundings that can be changed while it runs.

use std::ops::RangeInclusive;

use airspyd_model::ParseError;

use super::options::number;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    /// What the antenna adds to every signal. The noise is the receiver's own, and stays.
    Antenna { decibels: f64 },
    /// How far too high the receiver tunes.
    TuningError { ppm: f64 },
    /// How much too fast its samples come.
    ClockError { ppm: f64 },
}

const GAINS: RangeInclusive<f64> = -200.0..=60.0;

pub fn gain(text: &str) -> Result<f64, ParseError> {
    number(super::options::without_unit(text), "a gain in dB", GAINS)
}

pub fn tuning_error(text: &str) -> Result<f64, ParseError> {
    number(text, "a tuning error in ppm", -1e3..=1e3)
}

pub fn clock_error(text: &str) -> Result<f64, ParseError> {
    number(text, "a clock error in ppm", -9e5..=9e5)
}
