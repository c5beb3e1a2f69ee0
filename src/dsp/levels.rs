//! [`Levels`]: how strong the signal is at the ADC.

use std::ops::AddAssign;

use fearless_simd::dispatch;

use super::{
    InstructionSet,
    packing::{MAX_CODE, MID_CODE},
};

/// Level and clipping over a stretch of ADC samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Levels {
    /// ADC samples: real ones from an R2 or Mini, IQ pairs from an HF+.
    pub samples: u64,
    /// Those of them at either end of the ADC's range.
    pub clipped: u64,
    /// Scaled so that `power / samples` is the mean squared magnitude of the stream as `cf32`.
    pub power: f64,
}

impl Levels {
    /// The levels of an R2's or Mini's 12-bit codes. As in the converter, their DC offset is no power.
    pub fn of_codes(codes: &[u16]) -> Self {
        let Sums { centred, squares, clipped } =
            dispatch!(InstructionSet::best().level(), _simd => Sums::of(codes));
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
    fn of(codes: &[u16]) -> Self {
        let mut sums = Self::default();
        // Short enough for narrow sums, which vectorise well.
        for stretch in codes.chunks(512) {
            let (mut centred, mut squares, mut clipped) = (0i32, 0u32, 0u16);
            for code in stretch.iter().map(|code| code & MAX_CODE) {
                let value = i32::from(code.cast_signed().wrapping_sub(MID_CODE.cast_signed()));
                centred = centred.wrapping_add(value);
                squares = squares.wrapping_add(value.wrapping_mul(value).cast_unsigned());
            }
            for code in stretch {
                clipped = clipped.wrapping_add(u16::from(code.wrapping_add(1) & MAX_CODE <= 1));
            }
            sums.centred += i64::from(centred);
            sums.squares += u64::from(squares);
            sums.clipped += u64::from(clipped);
        }
        sums
    }
}

impl AddAssign for Levels {
    fn add_assign(&mut self, other: Self) {
        self.samples += other.samples;
        self.clipped += other.clipped;
        self.power += other.power;
    }
}
