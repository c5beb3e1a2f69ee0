//! [`Levels`]: how strong the signal is at the ADC.

use std::ops::AddAssign;

use fearless_simd::{dispatch, i16x16, i32x8, prelude::*, u16x16};

use super::{
    InstructionSet,
    lanes::paired_products,
    packing::{MAX_CODE, MID_CODE},
};

/// Level and clipping over a stretch of ADC samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Levels {
    /// ADC samples: real ones from an R2 or Mini, IQ pairs from an HF+.
    pub samples: u64,
    /// The number of samples at either end of the ADC's range.
    pub clipped: u64,
    /// Scaled so that `power / samples` is the mean squared magnitude of the stream as `cf32`.
    pub power: f64,
}

impl Levels {
    /// The levels of an R2's or Mini's 12-bit codes. As in the converter, their DC offset is no power.
    pub fn of_codes(codes: &[u16]) -> Self {
        let Sums { centred, squares, clipped } =
            dispatch!(InstructionSet::best().level(), simd => Sums::of(simd, codes));
        let variation = squares as f64 - (centred as f64).powi(2) / codes.len().max(1) as f64;
        // Conversion to IQ keeps one of a real signal's two sidebands.
        let power = 0.5 * variation.max(0.0) / f64::from(MID_CODE).powi(2);
        Self { samples: codes.len() as u64, clipped, power }
    }
}

#[derive(Default)]
struct Sums {
    centred: i64,
    squares: u64,
    clipped: u64,
}

impl Sums {
    #[inline(always)]
    fn of<S: Simd>(simd: S, codes: &[u16]) -> Self {
        let (vectors, rest) = codes.as_chunks();
        let (mut sums, mut last) = (Self::default(), [MID_CODE; 16]);
        // Each stretch is short enough for the sums of the squares to fit their lanes.
        for stretch in vectors.chunks(128) {
            sums.add(simd, stretch);
        }
        last[..rest.len()].copy_from_slice(rest);
        sums.add(simd, &[last]);
        sums
    }

    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, vectors: &[[u16; 16]]) {
        let (mut centred, mut squares) = (i32x8::splat(simd, 0), i32x8::splat(simd, 0));
        let (mut lowest, mut highest) = (u16x16::splat(simd, MAX_CODE), u16x16::splat(simd, 0));
        for vector in vectors {
            let codes = u16x16::load_array_ref(simd, vector) & MAX_CODE;
            (lowest, highest) = (lowest.min(codes), highest.max(codes));
            let values: i16x16<S> = (codes - MID_CODE).bitcast();
            centred += paired_products(values, i16x16::splat(simd, 1));
            squares += paired_products(values, values);
        }
        self.centred += centred.to_array().into_iter().map(i64::from).sum::<i64>();
        self.squares += squares.to_array().into_iter().map(|sum| sum as u64).sum::<u64>();
        if lowest.reduce_min() == 0 || highest.reduce_max() == MAX_CODE {
            let is_clipped = |code: &u16| u16::from(code.wrapping_add(1) & MAX_CODE <= 1);
            self.clipped +=
                u64::from(vectors.as_flattened().iter().map(is_clipped).fold(0, u16::wrapping_add));
        }
    }
}

impl AddAssign for Levels {
    fn add_assign(&mut self, other: Self) {
        self.samples += other.samples;
        self.clipped += other.clipped;
        self.power += other.power;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::random_codes;

    #[test]
    fn the_sums_are_exact_for_any_length_and_the_loudest_codes() {
        for codes in [random_codes(1, 10_007), vec![0; 5000], vec![0xFFFF; 5001], vec![7; 3]] {
            let values = || codes.iter().map(|code| i64::from(code & MAX_CODE) - 2048);
            let clipped = values().filter(|value| matches!(value, -2048 | 2047)).count() as u64;
            let expected = (values().sum(), values().map(|value| value.pow(2) as u64).sum(), clipped);
            for isa in InstructionSet::available() {
                let sums = dispatch!(isa.level(), simd => Sums::of(simd, &codes));
                assert_eq!((sums.centred, sums.squares, sums.clipped), expected, "{}", isa.name());
            }
        }
    }
}
