//! An [`Offset`] is the cheapest way to move a bank's channels by a fraction of a bin.
//!
//! Offsets that differ by whole bins give the same channels under other numbers. So the bank may
//! use whichever of them makes its taps and rotations simplest.

/// What an offset leaves for the branches to do, the cheapest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Case {
    /// Nothing but signs, which go into the real taps.
    Signs,
    /// Real taps, and every other branch times ±j, which only exchanges I and Q.
    QuarterTurns,
    /// Real taps with alternating signs, and a fixed rotation for each branch.
    Rotations,
    /// Complex taps, which take in the branch's rotation too.
    ComplexTaps,
}

/// The offset that a bank really uses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offset {
    pub case: Case,
    pub bins: f64,
    /// The bin that holds channel 0.
    pub first_bin: usize,
}

impl Offset {
    pub const NONE: Self = Self { case: Case::Signs, bins: 0.0, first_bin: 0 };

    /// The cheapest equal of `wanted` bins in a bank of `count` branches.
    pub fn cheapest(wanted: f64, count: usize) -> Self {
        let fraction = wanted - wanted.floor();
        let twos = count.trailing_zeros();
        let half_the_odd_factor = (count >> twos) as f64 / 2.0;
        let (case, bins) = match (fraction, twos) {
            (0.0, _) => (Case::Signs, 0.0),
            (0.5, 0) => (Case::Signs, half_the_odd_factor),
            (0.5, 1) => (Case::QuarterTurns, half_the_odd_factor),
            (0.5, _) => (Case::Rotations, half_the_odd_factor),
            _ => (Case::ComplexTaps, fraction),
        };
        Self { case, bins, first_bin: (wanted - bins).round().rem_euclid(count as f64) as usize }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_offset_gets_its_cheapest_case() {
        for (wanted, count, case, bins, first_bin) in [
            (-2.0, 48, Case::Signs, 0.0, 46),
            (0.5, 7, Case::Signs, 3.5, 4),
            (0.5, 18, Case::QuarterTurns, 4.5, 14),
            (0.5, 400, Case::Rotations, 12.5, 388),
            (-0.5, 64, Case::Rotations, 0.5, 63),
            (1.25, 48, Case::ComplexTaps, 0.25, 1),
        ] {
            assert_eq!(Offset::cheapest(wanted, count), Offset { case, bins, first_bin });
        }
    }
}
