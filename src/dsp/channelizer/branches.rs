//! [`Branches`] are the branch filters of a bank.
//!
//! A vector holds four neighbouring branches. In a twice-oversampled bank two such groups, half a frame
//! apart, read the same column of the history; they run one after the other, while it is in the cache.

use fearless_simd::{f32x8, prelude::*};
use fearless_simd_macros::simd;
use num_complex::{Complex32, Complex64};

use super::{
    history::History,
    offset::{Case, Offset},
};
use crate::{
    lanes::swap_parts,
    oscillator::turned,
    quads::{Buffer, Factors, LANES, Quad, both_parts, load, split, store},
};

/// Frames that are filtered together, each in a register of its own, so that they share a tap's load.
pub const FRAMES_AT_ONCE: usize = 8;
/// Taps that are held in registers together, so that they share a sample's load.
pub const TAPS_AT_ONCE: usize = 4;

type Sums<S> = [f32x8<S>; FRAMES_AT_ONCE];

/// The coefficients of each group of branches, in the order in which the groups run.
pub struct Branches {
    pub count: usize,
    pub hop: usize,
    pub depth: usize,
    case: Case,
    taps: Buffer,
    /// For complex taps: what scales the swapped parts of the samples.
    crossed_taps: Buffer,
    /// For branches that need a rotation: the two halves of its factor.
    rotations: [Buffer; 2],
}

impl Branches {
    pub fn new(count: usize, hop: usize, prototype: &[f64], offset: Offset) -> Self {
        let depth = prototype.len() / count;
        let rotation = |index: f64| turned(-offset.bins * index / count as f64);
        // The spare lanes of the last column repeat its last branch.
        let groups = (0..hop).step_by(LANES).flat_map(|first| {
            let group = move |part| [0, 1, 2, 3].map(|lane| part + (first + lane).min(hop - 1));
            (0..count).step_by(hop).map(group)
        });
        let rows =
            groups.clone().flat_map(|group| (0..depth).map(move |row| group.map(|branch| (row, branch))));
        let (mut taps, mut crossed_taps) = (Vec::new(), Vec::new());
        for (row, branch) in rows.flatten() {
            let index = row * count + branch;
            let tap: Complex64 = prototype[index] * rotation(index as f64 - prototype.len() as f64);
            taps.push(match offset.case {
                Case::Rotations => both_parts((tap / rotation(branch as f64)).re),
                Case::QuarterTurns if branch % 2 == 1 => -split(tap).1,
                _ => split(tap).0,
            });
            crossed_taps.extend((offset.case == Case::ComplexTaps).then(|| split(tap).1));
        }
        let rotations = groups.flatten().map(|branch| split(rotation(branch as f64)));
        Self {
            count,
            hop,
            depth,
            case: offset.case,
            taps: taps.into_iter().collect(),
            crossed_taps: crossed_taps.into_iter().collect(),
            rotations: [rotations.clone().map(|r| r.0).collect(), rotations.map(|r| r.1).collect()],
        }
    }

    /// Fills `frames`, a multiple of `FRAMES_AT_ONCE` of them, from row `first` of `history` on.
    /// `exchanged` says whether the halves of the even frames, and of the odd ones, change places.
    #[inline(always)]
    pub fn filter<S: Simd>(
        &self,
        simd: S,
        history: &History,
        first: usize,
        exchanged: [bool; 2],
        frames: &mut [Complex32],
    ) {
        if self.hop == self.count {
            filter::<S, 1>(simd, self, history, first, exchanged, frames);
        } else {
            filter::<S, 2>(simd, self, history, first, exchanged, frames);
        }
    }

    /// What a group gives for each of the frames that begin at `rows`.
    #[inline(always)]
    fn outputs<S: Simd, const HOPS: usize>(&self, simd: S, group: usize, rows: &[Quad]) -> Sums<S> {
        let taps = group * self.depth..(group + 1) * self.depth;
        let mut sums = [f32x8::splat(simd, 0.0); FRAMES_AT_ONCE];
        if self.case == Case::ComplexTaps {
            convolve::<S, HOPS>(&self.crossed_taps.as_chunks().0[taps.clone()], rows, &mut sums);
            for sum in &mut sums {
                *sum = -swap_parts(*sum);
            }
        }
        convolve::<S, HOPS>(&self.taps.as_chunks().0[taps], rows, &mut sums);
        match self.case {
            Case::Signs | Case::ComplexTaps => {}
            Case::QuarterTurns => {
                for sum in &mut sums {
                    let [a, b, c, d, e, f, g, h] = sum.to_array();
                    let odd_swapped = f32x8::load_array(simd, [a, b, d, c, e, f, h, g]);
                    // In this case half a frame is an odd number of branches, so the second half swaps the
                    // other lanes.
                    *sum = if group.is_multiple_of(HOPS) { odd_swapped } else { swap_parts(odd_swapped) };
                }
            }
            Case::Rotations => {
                let [straight, crossed] = &self.rotations;
                let rotations = Factors::load(simd, &straight[group * LANES..], &crossed[group * LANES..]);
                for sum in &mut sums {
                    *sum = rotations.times(*sum);
                }
            }
        }
        sums
    }
}

/// A frame is `HOPS` hops long.
#[simd]
fn filter<S: Simd, const HOPS: usize>(
    simd: S,
    branches: &Branches,
    history: &History,
    first: usize,
    exchanged: [bool; 2],
    frames: &mut [Complex32],
) {
    let Branches { count, hop, .. } = *branches;
    let blocks = frames.len() / (FRAMES_AT_ONCE * count);
    for (index, column) in history.columns(first).enumerate() {
        let width = LANES.min(hop - index * LANES);
        for part in 0..HOPS {
            let places =
                exchanged.map(|exchanged| (part + usize::from(exchanged)) % HOPS * hop + index * LANES);
            for frame in (0..blocks).map(|block| block * FRAMES_AT_ONCE) {
                let sums = branches.outputs::<S, HOPS>(simd, index * HOPS + part, &column[frame + part..]);
                let block = &mut frames[frame * count..];
                if width == LANES {
                    for (frame, sum) in sums.into_iter().enumerate() {
                        let place = frame * count + places[frame % 2];
                        store(sum, &mut block[place..place + LANES]);
                    }
                } else {
                    store_narrow(&sums.map(|sum| sum.to_array()), width, count, places, block);
                }
            }
        }
    }
}

/// Stores the first `width` samples of each sum. Inlined, it would make the compiler split every store.
#[inline(never)]
fn store_narrow(sums: &[[f32; 8]], width: usize, count: usize, places: [usize; 2], block: &mut [Complex32]) {
    for (frame, quad) in bytemuck::cast_slice::<_, Quad>(sums).iter().enumerate() {
        for lane in (0..LANES - 1).take(width) {
            block[frame * count + places[frame % 2] + lane] = quad[lane];
        }
    }
}

/// Adds to `sums`. Frames are one row apart and taps `HOPS`, so the frames share most of their loads.
#[inline(always)]
fn convolve<S: Simd, const HOPS: usize>(taps: &[Quad], mut rows: &[Quad], sums: &mut Sums<S>) {
    let simd = sums[0].simd;
    for taps in taps.as_chunks::<TAPS_AT_ONCE>().0 {
        let window = &rows[..FRAMES_AT_ONCE + HOPS * (TAPS_AT_ONCE - 1)];
        for (frame, sum) in sums.iter_mut().enumerate() {
            for (row, tap) in taps.iter().enumerate() {
                *sum = load(simd, &window[frame + HOPS * row]).mul_add(load(simd, tap), *sum);
            }
        }
        rows = &rows[HOPS * TAPS_AT_ONCE..];
    }
}
