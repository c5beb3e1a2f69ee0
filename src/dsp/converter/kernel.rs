//! The [`Kernel`] is the converter's arithmetic.
//!
//! The codes are read as rows of eight, and each vector lane works on a row of its own. That makes the DC
//! blocker's recursion run *across* vectors, gives each vector one sign of the mixer, and lets every vector
//! that the filter loads serve four outputs. A tile of rows goes through two passes while it is in the
//! L1 cache: `split` fills one plane per column, and `filter` turns the planes into IQ.

use airspyd_model::Filter;
use fearless_simd::{f32x8, prelude::*, u16x16};
use fearless_simd_macros::simd;
use num_complex::Complex32;

use super::taps;
use crate::{
    Levels, Packing,
    blocks::Pass,
    lanes::{Aligned, transpose, zip16, zip32},
    packing::{BLOCK_CODES, MAX_CODE, load_rows, unpack},
};

const BLOCK_OUTPUTS: usize = BLOCK_CODES / 2;
const TILE_BLOCKS: usize = 32;
/// The filter takes its folded taps in rounds of four.
const MAX_ROUNDS: usize = 8;
/// Rows kept from the tile before.
const PAST_ROWS: usize = 2 * MAX_ROUNDS;

/// The DC blocker's pole.
const POLE: f64 = 0.99;
/// A code beneath these upper 16 bits is the `f32` 2048 + code / 4096. That is half of x, plus an offset,
/// so Q needs no multiplying by the centre tap, and I uses doubled taps.
const FLOAT_PREFIX: u16 = 0x4500;
const FLOAT_MID_CODE: f32 = 2048.5;
/// Keeps the running mean of a silent input from decaying into subnormal numbers, which are slow.
const SUBNORMAL_GUARD: f32 = 1e-17;

const CLASSIC: [[f32; 4]; 3] = doubled_in_rounds(&taps::CLASSIC);
const SHARP: [[f32; 4]; 7] = doubled_in_rounds(&taps::SHARP);

/// The mixed samples by column. The even planes make I and the odd ones Q. A window's span is taken for the
/// longest filter, hence the spare rows at the end.
type Planes = [[f32; PAST_ROWS + 8 * TILE_BLOCKS + MAX_ROUNDS]; 8];

#[derive(Clone, Debug)]
pub struct Kernel {
    pub filter: Filter,
    pub packing: Packing,
    pub levels: Levels,
    /// What the DC blocker will subtract from the next sample.
    mean: f32,
    planes: Aligned<Planes>,
}

impl Kernel {
    pub fn new(filter: Filter, packing: Packing) -> Self {
        Self { filter, packing, levels: Levels::default(), mean: 0.0, planes: Aligned([[0.0; _]; _]) }
    }

    /// Converts whole blocks.
    #[inline(always)]
    pub fn run<S: Simd>(&mut self, simd: S, wire: &[u8], out: &mut [Complex32], pass: Pass) {
        let tiles = wire.chunks(self.packing.bytes_for(TILE_BLOCKS * BLOCK_CODES));
        for (wire, out) in tiles.zip(out.chunks_mut(TILE_BLOCKS * BLOCK_OUTPUTS)) {
            let planes = &mut self.planes.0;
            let (mean, clips) = match self.packing {
                Packing::Unpacked => split::<S, false>(simd, wire, self.mean, planes),
                Packing::Packed => split::<S, true>(simd, wire, self.mean, planes),
            };
            let mean_power = match self.filter {
                Filter::Classic => filter(simd, &CLASSIC, planes, out),
                _ => filter(simd, &SHARP, planes, out),
            };
            if pass == Pass::Commit {
                let rows = out.len() / 4;
                for plane in planes {
                    plane.copy_within(rows..rows + PAST_ROWS, 0);
                }
                self.mean = mean;
                let samples = 8 * rows as u64;
                let clipped = if clips { count_clipped(self.packing, wire) } else { 0 };
                self.levels += Levels { samples, clipped, power: f64::from(mean_power) * samples as f64 };
            }
        }
    }
}

/// Removes DC from a tile and mixes it into `planes`. Returns the new mean, and whether any code clipped.
#[simd]
fn split<S: Simd, const PACKED: bool>(simd: S, wire: &[u8], mean: f32, planes: &mut Planes) -> (f32, bool) {
    let packing = if PACKED { Packing::Packed } else { Packing::Unpacked };
    let mut mean = f32x8::splat(simd, mean);
    let (mut lowest, mut highest) = (u16x16::splat(simd, MAX_CODE), u16x16::splat(simd, 0));
    for (index, block) in (0..TILE_BLOCKS).zip(wire.chunks_exact(packing.bytes_for(BLOCK_CODES))) {
        let rows = load_rows(simd, packing, block);
        for pair in rows {
            (lowest, highest) = (lowest.min(pair), highest.max(pair));
        }
        let mixed = remove_dc_and_mix(simd, columns(simd, rows), &mut mean);
        for (plane, column) in planes.iter_mut().zip(mixed) {
            column.store_slice(&mut plane[PAST_ROWS + 8 * index..][..8]);
        }
    }
    (mean[0], lowest.reduce_min() == 0 || highest.reduce_max() == MAX_CODE)
}

/// Transposes a block. The last step pairs each code with [`FLOAT_PREFIX`], which converts it to a float.
#[inline(always)]
fn columns<S: Simd>(simd: S, rows: [u16x16<S>; 4]) -> [f32x8<S>; 8] {
    let (top_left, top_right) = zip16(rows[0], rows[1]);
    let (bottom_left, bottom_right) = zip16(rows[2], rows[3]);
    let (first, second) = zip32::<S>(top_left.bitcast(), bottom_left.bitcast());
    let (third, fourth) = zip32::<S>(top_right.bitcast(), bottom_right.bitcast());
    let mut columns = [f32x8::splat(simd, 0.0); 8];
    for (index, two) in [first, second, third, fourth].into_iter().enumerate() {
        let (even, odd) = zip16(two.bitcast(), u16x16::splat(simd, FLOAT_PREFIX));
        (columns[2 * index], columns[2 * index + 1]) = (even.bitcast(), odd.bitcast());
    }
    columns
}

/// The DC blocker is linear, so each row is run as if its mean began at zero, and the decay of the true
/// mean is subtracted afterwards. The mixer's signs, − − + + − − + +, are folded into the constants.
#[inline(always)]
fn remove_dc_and_mix<S: Simd>(simd: S, x: [f32x8<S>; 8], mean: &mut f32x8<S>) -> [f32x8<S>; 8] {
    const SIGNS: [f32; 8] = [-1.0, -1.0, 1.0, 1.0, -1.0, -1.0, 1.0, 1.0];
    const DECAY: [f32; 9] = powers(POLE);

    let mut z = [f32x8::splat(simd, FLOAT_MID_CODE) - x[0]; 8];
    for k in 1..8 {
        let step = if SIGNS[k] < 0.0 { x[k - 1] - x[k] } else { x[k] - x[k - 1] };
        z[k] = z[k - 1].mul_add(SIGNS[k] * SIGNS[k - 1] * DECAY[1], step);
    }
    let gained = z[7].mul_add(-DECAY[1], x[7] - FLOAT_MID_CODE + SUBNORMAL_GUARD);
    let at_start = means_at_row_starts(simd, gained, mean);
    for k in 0..8 {
        z[k] = at_start.mul_add(-SIGNS[k] * DECAY[k], z[k]);
    }
    z
}

/// A decaying prefix sum over the lanes of what each row adds to the mean. Moves `mean` on by a block.
#[inline(always)]
fn means_at_row_starts<S: Simd>(simd: S, gained: f32x8<S>, mean: &mut f32x8<S>) -> f32x8<S> {
    const DECAY: [f32; 9] = powers(power(POLE, 8));

    let sum = gained.shift_elements_right::<1>(0.0).mul_add(DECAY[1], gained);
    let sum = sum.shift_elements_right::<2>(0.0).mul_add(DECAY[2], sum);
    let sum = sum.shift_elements_right::<4>(0.0).mul_add(DECAY[4], sum);
    let at_end = mean.mul_add(f32x8::from_slice(simd, &DECAY[1..]), sum);
    let at_start = mean.slide::<7>(at_end);
    *mean = f32x8::splat(simd, at_end[7]);
    at_start
}

/// Filters a tile into `out`. Returns the mean squared magnitude of every fourth sample.
#[simd]
fn filter<S: Simd, const ROUNDS: usize>(
    simd: S,
    taps: &[[f32; 4]; ROUNDS],
    planes: &Planes,
    out: &mut [Complex32],
) -> f32 {
    let mut power = f32x8::splat(simd, 0.0);
    let rows = out.len() / 4;
    for (index, out) in (0..TILE_BLOCKS).zip(out.as_chunks_mut::<BLOCK_OUTPUTS>().0) {
        let row = PAST_ROWS + 8 * index;
        let i = fold(simd, taps, planes, row);
        let mut q = i;
        for (phase, q) in q.iter_mut().enumerate() {
            *q = f32x8::from_slice(simd, &planes[2 * phase + 1][row - ROUNDS..][..8]);
        }
        power = i[0].mul_add(i[0], q[0].mul_add(q[0], power));

        let early = transpose([i[0], q[0], i[1], q[1]]);
        let late = transpose([i[2], q[2], i[3], q[3]]);
        let out: &mut [[f32; 8]] = bytemuck::cast_slice_mut(out);
        for row in 0..4 {
            let (early, late) = (early[row].split(), late[row].split());
            out[row] = early.0.combine(late.0).to_array();
            out[row + 4] = early.1.combine(late.1).to_array();
        }
    }
    power.reduce_sum() / rows as f32
}

/// The four I outputs of eight rows.
#[inline(always)]
fn fold<S: Simd, const ROUNDS: usize>(
    simd: S,
    taps: &[[f32; 4]; ROUNDS],
    planes: &Planes,
    row: usize,
) -> [f32x8<S>; 4] {
    const { assert!(ROUNDS % 2 == 1 && ROUNDS <= MAX_ROUNDS) };
    let zeros = [f32x8::splat(simd, 0.0); 4];
    let (late, early) = (even_spans(planes, row - MAX_ROUNDS), even_spans(planes, row - 2 * ROUNDS));
    let mut windows = Windows { late, early, newer: zeros, older: zeros };
    for phase in 1..4 {
        windows.newer[phase] = f32x8::from_slice(simd, &late[phase][MAX_ROUNDS..]);
        windows.older[phase] = f32x8::from_slice(simd, &early[phase][..8]);
    }
    // Two sets of sums take turns, so that a round need not wait for the one before. Where a vector is
    // two registers, one set already hides the wait, and a second would spill.
    let take_turns = size_of::<S::f32s>() >= size_of::<[f32; 8]>();
    let (mut even, mut odd) = (zeros, zeros);
    for pair in 0..ROUNDS / 2 {
        windows.add_round(2 * pair, &taps[2 * pair], &mut even);
        windows.add_round(2 * pair + 1, &taps[2 * pair + 1], if take_turns { &mut odd } else { &mut even });
    }
    windows.add_round(ROUNDS - 1, &taps[ROUNDS - 1], &mut even);
    if !take_turns {
        return even;
    }
    [even[0] + odd[0], even[1] + odd[1], even[2] + odd[2], even[3] + odd[3]]
}

/// The filter is symmetric, so two windows of four vectors slide towards each other from its ends, and
/// each tap costs two loads for four additions and four multiply-adds.
struct Windows<'a, S: Simd> {
    late: [&'a [f32]; 4],
    early: [&'a [f32]; 4],
    newer: [f32x8<S>; 4],
    older: [f32x8<S>; 4],
}

impl<S: Simd> Windows<'_, S> {
    /// Slides by four taps, and adds their terms to `sums`.
    #[inline(always)]
    fn add_round(&mut self, round: usize, taps: &[f32; 4], sums: &mut [f32x8<S>; 4]) {
        let (simd, Self { late, early, newer, older }) = (sums[0].simd, self);
        for (step, &tap) in taps.iter().enumerate() {
            let (entering, back) = ((4 - step) % 4, round + usize::from(step > 0));
            newer[entering] = f32x8::from_slice(simd, &late[entering][MAX_ROUNDS - back..][..8]);
            older[step] = f32x8::from_slice(simd, &early[step][round + 1..][..8]);
            for phase in 0..4 {
                let pair = newer[(phase + 4 - step) % 4] + older[(phase + step + 1) % 4];
                sums[phase] = pair.mul_add(tap, sums[phase]);
            }
        }
    }
}

/// The rows from `first` on that one window slides over, in each even plane.
#[inline(always)]
fn even_spans(planes: &Planes, first: usize) -> [&[f32]; 4] {
    let rows = first..first + MAX_ROUNDS + 8;
    [&planes[0][rows.clone()], &planes[2][rows.clone()], &planes[4][rows.clone()], &planes[6][rows]]
}

/// Runs only on a tile that is known to clip.
#[inline(always)]
fn count_clipped(packing: Packing, tile: &[u8]) -> u64 {
    let mut codes = [0; TILE_BLOCKS * BLOCK_CODES];
    let count = unpack(packing, tile, &mut codes);
    Levels::of_codes(&codes[..count]).clipped
}

const fn doubled_in_rounds<const ROUNDS: usize>(taps: &[f32]) -> [[f32; 4]; ROUNDS] {
    assert!(taps.len() == 4 * ROUNDS);
    let (mut rounds, mut index) = ([[0.0; 4]; ROUNDS], 0);
    while index < taps.len() {
        rounds[index / 4][index % 4] = 2.0 * taps[index];
        index += 1;
    }
    rounds
}

const fn power(base: f64, exponent: usize) -> f64 {
    if exponent == 0 { 1.0 } else { base * power(base, exponent - 1) }
}

const fn powers<const N: usize>(base: f64) -> [f32; N] {
    let mut powers = [0.0; N];
    let mut exponent = 0;
    while exponent < N {
        powers[exponent] = power(base, exponent) as f32;
        exponent += 1;
    }
    powers
}
