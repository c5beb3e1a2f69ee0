//! One 2:1 stage.
//!
//! Folding the symmetric taps would sum two samples in 16 bits, which overflows above −6 dBFS. Every
//! sample is multiplied into 32 bits on its own.

use fearless_simd::{dispatch, i16x16, i32x8, prelude::*, u8x16, u8x32};
use num_complex::Complex;

use super::taps::CENTRE;
use crate::InstructionSet;

/// The most input samples that a stage takes at a time.
pub const TILE: usize = 2048;
/// Outputs computed together: eight vectors of sums.
pub const BATCH: usize = 32;

pub type Sample = Complex<i16>;

#[derive(Clone, Debug)]
pub struct Stage {
    branch: Vec<i16>,
    /// Starts with the oldest sample that the next output needs. Stale beyond `held`.
    window: Vec<Sample>,
    held: usize,
    /// I, I, Q, Q of each even sample of `window` and the next, as a pairwise multiply-add wants them.
    pairs: Vec<[i16; 4]>,
    output: Vec<Sample>,
}

impl Stage {
    pub fn new(branch: Vec<i16>) -> Self {
        // The kernels round their work up to whole batches, and read a little further.
        let room = 2 * branch.len() + TILE + 4 * BATCH;
        let mut stage = Self {
            branch,
            window: vec![Sample::ZERO; room],
            held: 0,
            pairs: vec![[0; 4]; room / 2],
            output: vec![Sample::ZERO; TILE / 2],
        };
        stage.reset();
        stage
    }

    pub fn reset(&mut self) {
        self.held = 2 * self.delay();
        self.window[..self.held].fill(Sample::ZERO);
    }

    /// The group delay, in input samples.
    pub fn delay(&self) -> usize {
        self.branch.len() - 1
    }

    /// Takes up to [`TILE`] samples.
    pub fn halve(&mut self, isa: InstructionSet, input: &[Sample]) -> &[Sample] {
        let end = self.held + input.len();
        self.window[self.held..end].copy_from_slice(input);
        let count = (end + 1 - 2 * self.delay()) / 2;

        let window = bytemuck::cast_slice(&self.window);
        let output = self.output[..count.next_multiple_of(BATCH)].as_chunks_mut().0;
        dispatch!(isa.level(), simd => filter(simd, &self.branch, window, &mut self.pairs, output));

        self.window.copy_within(2 * count..end, 0);
        self.held = end - 2 * count;
        &self.output[..count]
    }
}

#[inline(always)]
fn filter<S: Simd>(
    simd: S,
    branch: &[i16],
    window: &[i16],
    pairs: &mut [[i16; 4]],
    output: &mut [[Sample; BATCH]],
) {
    #[cfg(target_arch = "aarch64")]
    if let Some(neon) = simd.level().as_neon() {
        return super::neon::filter(neon, branch, window, pairs.as_flattened_mut(), output);
    }
    let needed = (output.len() * BATCH + branch.len()).next_multiple_of(4);
    pair_up(simd, window, pairs[..needed].as_flattened_mut());
    let centres = window[2 * (branch.len() - 1)..].as_chunks::<{ 4 * BATCH }>().0;

    for (batch, (output, centres)) in output.iter_mut().zip(centres).enumerate() {
        let mut sums = [i32x8::splat(simd, 0); BATCH / 4];
        for (sum, centres) in sums.iter_mut().zip(centres.as_chunks().0) {
            *sum = centre_and_rounding(i16x16::load_array_ref(simd, centres));
        }
        let spans = pairs[batch * BATCH..].array_windows::<BATCH>().step_by(2);
        for (taps, span) in branch.as_chunks::<2>().0.iter().zip(spans) {
            let taps: i16x16<S> = i32x8::splat(simd, bytemuck::cast(*taps)).bitcast();
            for (sum, pairs) in sums.iter_mut().zip(span.as_flattened().as_chunks().0) {
                *sum += i16x16::load_array_ref(simd, pairs).pairwise_dot_product(taps);
            }
        }
        let output = bytemuck::cast_slice_mut(output).as_chunks_mut().0;
        for (output, [first, second]) in output.iter_mut().zip(sums.as_chunks().0) {
            (*first >> 15).saturating_narrow(*second >> 15).store_array(output);
        }
    }
}

#[inline(always)]
fn pair_up<S: Simd>(simd: S, window: &[i16], pairs: &mut [i16]) {
    const I_I_Q_Q: [u8; 16] = [0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15];
    let order = u8x32::block_splat(u8x16::simd_from(simd, I_I_Q_Q));
    let is_even = i32x8::simd_from(simd, [0, 1, 0, 1, 0, 1, 0, 1]).simd_eq(0);
    let sources = window.as_chunks().0.iter().zip(window[2..].as_chunks().0);
    for (pairs, (here, next)) in pairs.as_chunks_mut().0.iter_mut().zip(sources) {
        let here: i32x8<S> = i16x16::load_array_ref(simd, here).bitcast();
        let next: i32x8<S> = i16x16::load_array_ref(simd, next).bitcast();
        is_even.select(here, next).swizzle_dyn_within_blocks(order).bitcast::<i16x16<S>>().store_array(pairs);
    }
}

/// 2^14·x + 2^14 for I and Q of every other sample.
#[inline(always)]
fn centre_and_rounding<S: Simd>(samples: i16x16<S>) -> i32x8<S> {
    const I_I_Q_Q: [u8; 16] = [0, 1, 0, 1, 2, 3, 2, 3, 8, 9, 8, 9, 10, 11, 10, 11];
    let simd = samples.simd;
    let spread = samples.swizzle_dyn_within_blocks(u8x32::block_splat(u8x16::simd_from(simd, I_I_Q_Q)));
    spread.pairwise_dot_product(i16x16::splat(simd, CENTRE / 2)) + (1 << 14)
}
