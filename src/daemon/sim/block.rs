//! The unit in which samples are made: a [`Plane`] of [`BLOCK`] values.

/// Samples made at a time.
pub(super) const BLOCK: usize = 1024;

/// One part, I or Q, of a block of samples.
pub(super) type Plane = [f32; BLOCK];

/// The ratio of amplitudes that is this many decibels.
pub(super) fn amplitude(decibels: f64) -> f64 {
    10f64.powf(decibels / 20.0)
}
