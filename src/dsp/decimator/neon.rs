//! A stage's filter for NEON, whose widening multiply-add takes I and Q as they lie, at half the cost of
//! the portable pairwise one.

use std::arch::aarch64::*;

use fearless_simd::{aarch64::Neon, i16x8, i32x4, prelude::*};

use super::stage::{BATCH, Sample};

fearless_simd::kernel!(
    /// `evens` is scratch space, at least half as long as `window`.
    pub fn filter(
        neon: Neon,
        branch: &[i16],
        window: &[i16],
        evens: &mut [i16],
        output: &mut [[Sample; BATCH]],
    ) {
        let evens =
            evens[..2 * (output.len() * BATCH + branch.len()).next_multiple_of(4)].as_chunks_mut::<8>().0;
        for (evens, samples) in evens.iter_mut().zip(window.as_chunks().0) {
            every_other(neon, samples).store_array(evens);
        }
        let evens = evens.as_flattened().as_chunks::<2>().0;
        let centres = window[2 * (branch.len() - 1)..].as_chunks::<{ 4 * BATCH }>().0;

        for (batch, (output, centres)) in output.iter_mut().zip(centres).enumerate() {
            let mut sums = [[vdupq_n_s32(0); 2]; BATCH / 4];
            for (sum, centres) in sums.iter_mut().zip(centres.as_chunks().0) {
                let centres = every_other(neon, centres).into();
                *sum = [vshll_n_s16::<14>(vget_low_s16(centres)), vshll_high_n_s16::<14>(centres)];
            }
            let spans = evens[batch * BATCH..].array_windows::<{ BATCH + 1 }>().step_by(2);
            for (&taps, span) in branch.as_chunks::<2>().0.iter().zip(spans) {
                // Given a lone tap, the compiler moves each upper half down instead of using `smlal2`.
                let taps = vreinterpret_s16_s32(vdup_n_s32(bytemuck::cast(taps)));
                for (index, [low, high]) in sums.iter_mut().enumerate() {
                    let first = i16x8::from_slice(neon, span[4 * index..][..4].as_flattened()).into();
                    let second = i16x8::from_slice(neon, span[4 * index + 1..][..4].as_flattened()).into();
                    *low = vmlal_lane_s16::<0>(*low, vget_low_s16(first), taps);
                    *high = vmlal_high_lane_s16::<0>(*high, first, taps);
                    *low = vmlal_lane_s16::<1>(*low, vget_low_s16(second), taps);
                    *high = vmlal_high_lane_s16::<1>(*high, second, taps);
                }
            }
            for (output, [low, high]) in
                bytemuck::cast_slice_mut(output).as_chunks_mut().0.iter_mut().zip(sums)
            {
                i16x8::simd_from(neon, vqrshrn_high_n_s32::<15>(vqrshrn_n_s32::<15>(low), high))
                    .store_array(output);
            }
        }
    }
);

/// The first, third, fifth and seventh of eight samples.
#[inline(always)]
fn every_other(neon: Neon, parts: &[i16; 16]) -> i16x8<Neon> {
    let early: i32x4<Neon> = i16x8::from_slice(neon, &parts[..8]).bitcast();
    let late: i32x4<Neon> = i16x8::from_slice(neon, &parts[8..]).bitcast();
    early.unzip_low(late).bitcast()
}
