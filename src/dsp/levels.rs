//! How strong the signal is at the ADC.

use std::ops::AddAssign;

use super::packing::{MAX_CODE, MID_CODE};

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
    /// The levels of an R2's or Mini's 12-bit codes.
    pub fn of_codes(codes: &[u16]) -> Self {
        let mut levels = Self { samples: codes.len() as u64, ..Self::default() };
        // Short enough for 32-bit sums, which vectorise.
        for stretch in codes.chunks(512) {
            let (mut clipped, mut squares) = (0u32, 0u32);
            for code in stretch.iter().map(|code| code & MAX_CODE) {
                let centred = i32::from(code.cast_signed().wrapping_sub(MID_CODE.cast_signed()));
                squares = squares.wrapping_add((centred * centred).cast_unsigned());
                clipped = clipped.wrapping_add(u32::from(code == 0 || code == MAX_CODE));
            }
            levels.clipped += u64::from(clipped);
            // Conversion to IQ keeps one of a real signal's two sidebands.
            levels.power += 0.5 * f64::from(squares) / f64::from(MID_CODE).powi(2);
        }
        levels
    }
}

impl AddAssign for Levels {
    fn add_assign(&mut self, other: Self) {
        self.samples += other.samples;
        self.clipped += other.clipped;
        self.power += other.power;
    }
}
