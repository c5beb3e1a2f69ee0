//! Shuffles and sums that stay within each 128-bit half of a vector.
//!
//! AVX2 does these in one instruction, and so does NEON on each register of a pair. The portable
//! `interleave` crosses the halves, which doubles its cost on AVX2.

use fearless_simd::{f32x8, i16x16, i32x8, prelude::*, u16x16, u32x8, u64x4};

macro_rules! zip_within_halves {
    ($name:ident, $vector:ident, $low:ident, $high:ident) => {
        /// Alternates the elements of `a` and `b`: first the lower ones of each half, then the upper.
        #[inline(always)]
        pub fn $name<S: Simd>(a: $vector<S>, b: $vector<S>) -> ($vector<S>, $vector<S>) {
            #[cfg(target_arch = "x86_64")]
            if let Some(avx2) = a.simd.level().as_avx2() {
                use std::arch::x86_64::{__m256i, $high, $low};
                fearless_simd::kernel!(
                    #[inline(always)]
                    fn zip(_avx2: Avx2, a: __m256i, b: __m256i) -> (__m256i, __m256i) {
                        ($low(a, b), $high(a, b))
                    }
                );
                let (low, high) = zip(avx2, a.into(), b.into());
                return (low.simd_into(a.simd), high.simd_into(a.simd));
            }
            let ((a0, a1), (b0, b1)) = (a.split(), b.split());
            (a0.zip_low(b0).combine(a1.zip_low(b1)), a0.zip_high(b0).combine(a1.zip_high(b1)))
        }
    };
}

zip_within_halves!(zip16, u16x16, _mm256_unpacklo_epi16, _mm256_unpackhi_epi16);
zip_within_halves!(zip32, u32x8, _mm256_unpacklo_epi32, _mm256_unpackhi_epi32);
zip_within_halves!(zip64, u64x4, _mm256_unpacklo_epi64, _mm256_unpackhi_epi64);

/// Transposes the 4 × 4 matrix in the lower halves of `rows`, and the one in the upper halves.
#[inline(always)]
pub fn transpose<S: Simd>(rows: [f32x8<S>; 4]) -> [f32x8<S>; 4] {
    let (top_left, top_right) = zip32(rows[0].bitcast(), rows[1].bitcast());
    let (bottom_left, bottom_right) = zip32(rows[2].bitcast(), rows[3].bitcast());
    let (first, second) = zip64::<S>(top_left.bitcast(), bottom_left.bitcast());
    let (third, fourth) = zip64::<S>(top_right.bitcast(), bottom_right.bitcast());
    [first.bitcast(), second.bitcast(), third.bitcast(), fourth.bitcast()]
}

/// Multiplies `a` and `b`, and adds each two neighbouring products.
#[inline(always)]
pub fn paired_products<S: Simd>(a: i16x16<S>, b: i16x16<S>) -> i32x8<S> {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = a.simd.level().as_avx2() {
        use std::arch::x86_64::{__m256i, _mm256_madd_epi16};
        fearless_simd::kernel!(
            #[inline(always)]
            fn multiply(_avx2: Avx2, a: __m256i, b: __m256i) -> __m256i {
                _mm256_madd_epi16(a, b)
            }
        );
        return multiply(avx2, a.into(), b.into()).simd_into(a.simd);
    }
    let (a, b): (i32x8<S>, i32x8<S>) = (a.bitcast(), b.bitcast());
    (a >> 16) * (b >> 16) + (a << 16 >> 16) * (b << 16 >> 16)
}

/// Exchanges I and Q in each of four complex samples.
#[inline(always)]
pub fn swap_parts<S: Simd>(samples: f32x8<S>) -> f32x8<S> {
    f32x8::simd_from(
        samples.simd,
        [samples[1], samples[0], samples[3], samples[2], samples[5], samples[4], samples[7], samples[6]],
    )
}

/// Starts on a cache line, so that no whole vector in it straddles two.
#[derive(Clone, Debug)]
#[repr(align(64))]
pub struct Aligned<T>(pub T);
