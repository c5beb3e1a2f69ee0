//! Cheap white noise that is the same from every start and never repeats.

use super::block::Plane;

/// Generators side by side, so that the compiler can run them as vectors.
const LANES: usize = 8;

/// Marsaglia's xorshift128 in each lane.
pub(super) struct Noise([[u32; LANES]; 4]);

impl Noise {
    pub fn new(mut seed: u64) -> Self {
        // SplitMix64, so that neighbouring seeds and lanes have nothing in common.
        let mut next = || {
            seed = seed.wrapping_add(0x9E37_79B9_7F4A_7C15);
            let mixed = (seed ^ seed >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
            ((mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB) >> 32) as u32
        };
        Self([(); 4].map(|()| [(); LANES].map(|()| next())))
    }

    #[inline]
    pub fn bits(&mut self) -> [u32; LANES] {
        let [oldest, second, third, newest] = self.0;
        let mut fresh = [0; LANES];
        for lane in 0..LANES {
            let mixed = oldest[lane] ^ oldest[lane] << 11;
            fresh[lane] = newest[lane] ^ newest[lane] >> 19 ^ mixed ^ mixed >> 8;
        }
        self.0 = [second, third, newest, fresh];
        fresh
    }

    /// Each sample is the sum of four random bytes, which is Gaussian out to about three deviations.
    pub fn fill(&mut self, plane: &mut Plane, rms: f32) {
        const MEAN: i32 = 510;
        const DEVIATION: f32 = 147.8;
        let scale = rms / DEVIATION;
        for samples in plane.as_chunks_mut::<LANES>().0 {
            let bits = self.bits();
            for lane in 0..LANES {
                let pairs = (bits[lane] & 0x00FF_00FF) + (bits[lane] >> 8 & 0x00FF_00FF);
                samples[lane] = (((pairs & 0xFFFF) + (pairs >> 16)) as i32 - MEAN) as f32 * scale;
            }
        }
    }
}
