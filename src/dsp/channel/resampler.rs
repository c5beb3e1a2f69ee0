//! The [`Resampler`] changes the rate by an exact ratio of whole numbers.
//!
//! Outputs are made in groups, one in each lane, so that no sum crosses lanes: each input sample is
//! multiplied by a row of weights, one for every output of the group. The groups' weights repeat, and
//! for the usual rates all of them fit in a table. For other rates each output's taps are interpolated.

use fearless_simd::{f32x8, f32x16, prelude::*};
use fearless_simd_macros::simd;
use num_complex::Complex32;

use super::queue::Queue;
use crate::{
    lowpass::LowPass,
    quads::{Buffer, LANES, both_parts, load},
};

/// The outputs that are made together.
pub const GROUP: usize = 16;
/// The phases between two samples that taps are kept for. Interpolating them errs by under -96 dB.
const PHASES: usize = 128;
/// A larger table of weights would crowd the L2 cache.
const MAX_TABLE_BYTES: usize = 320 << 10;
/// A row of weights takes as much room as this many samples.
const ROW: usize = GROUP / 2;

/// A time in input samples: `whole + part / denominator`.
#[derive(Clone, Copy, Default)]
struct Time {
    whole: usize,
    part: u64,
}

impl Time {
    fn new(numerator: u64, denominator: u64) -> Self {
        Self { whole: (numerator / denominator) as usize, part: numerator % denominator }
    }

    #[inline(always)]
    fn advance(&mut self, step: Self, denominator: u64) {
        let carry = self.part + step.part >= denominator;
        self.part = self.part + step.part - if carry { denominator } else { 0 };
        self.whole += step.whole + usize::from(carry);
    }
}

enum Weights {
    /// The table has `span` rows for each group.
    Groups { table: Buffer, groups: usize },
    /// The taps at each of `PHASES + 1` phases.
    Phases(Buffer),
}

pub struct Resampler {
    denominator: u64,
    output_step: Time,
    group_step: Time,
    taps: usize,
    /// The input samples that a group draws on.
    span: usize,
    weights: Weights,
}

/// How far a stream has come in the resampler's cycle.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    part: u64,
    group: usize,
}

impl Resampler {
    /// Makes `outputs` samples of every `inputs`, leaving the band up to `pass` as it is and removing
    /// images from `stop` on. Both are in cycles an input sample.
    pub fn new(inputs: u64, outputs: u64, pass: f64, stop: f64) -> Self {
        let common = gcd(inputs, outputs);
        let (numerator, denominator) = (inputs / common, outputs / common);
        let kernel = LowPass::between(pass, stop);
        let taps = kernel.length();
        let at = |phase: usize, tap: usize| {
            kernel.at((tap + 1) as f64 - (taps / 2) as f64 - phase as f64 / PHASES as f64)
        };
        let phases: Vec<Vec<f64>> =
            (0..=PHASES).map(|phase| (0..taps).map(|tap| at(phase, tap)).collect()).collect();

        let output_step = Time::new(numerator, denominator);
        let span =
            (taps + ((GROUP as u64 - 1) * numerator).div_ceil(denominator) as usize).next_multiple_of(2);
        let groups = denominator / gcd(denominator, GROUP as u64);
        let weights = if groups <= (MAX_TABLE_BYTES / (span * GROUP * size_of::<f32>())) as u64 {
            let groups = groups as usize;
            let (mut table, mut time) = (Buffer::zeroed(groups * span * ROW), Time::default());
            for rows in bytemuck::cast_slice_mut::<_, [f32; GROUP]>(&mut table).chunks_exact_mut(span) {
                time.whole = 0;
                for lane in 0..GROUP {
                    let (phase, beyond) = phase_of(time, denominator);
                    for ((row, before), after) in
                        rows[time.whole..].iter_mut().zip(&phases[phase]).zip(&phases[phase + 1])
                    {
                        row[lane] = (before + (after - before) * beyond) as f32;
                    }
                    time.advance(output_step, denominator);
                }
            }
            Weights::Groups { table, groups }
        } else {
            let padded =
                |phase: Vec<f64>| phase.into_iter().chain([0.0; LANES]).take(taps.next_multiple_of(LANES));
            Weights::Phases(phases.into_iter().flat_map(padded).map(both_parts).collect())
        };
        let group_step = Time::new(GROUP as u64 * numerator, denominator);
        Self { denominator, output_step, group_step, taps, span, weights }
    }

    /// The number of zeros before the first input that make its instant that of the first output.
    pub fn lead_in(&self) -> usize {
        self.taps / 2 - 1
    }

    /// The most samples that stay in the resampler's queue between two runs.
    pub fn history(&self) -> usize {
        self.span
    }

    /// Roughly what an output sample costs a desktop processor.
    pub fn nanoseconds_per_output(&self) -> f64 {
        match self.weights {
            Weights::Groups { .. } => 0.05 * self.span as f64,
            Weights::Phases(_) => 3.0 + 0.12 * self.taps as f64,
        }
    }

    pub fn memory(&self) -> usize {
        let (Weights::Groups { table, .. } | Weights::Phases(table)) = &self.weights;
        table.memory()
    }
}

/// The kept phase at or before `time`, and how far it is from there to the next.
#[inline(always)]
fn phase_of(time: Time, denominator: u64) -> (usize, f64) {
    let phase = time.part as i64 as f64 * (PHASES as f64 / denominator as f64);
    let before = (phase as i32).min(PHASES as i32 - 1);
    (before as usize, phase - f64::from(before))
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// Adds every whole group that it can make of `input` to `output`, and returns how many samples it is
/// done with.
#[simd]
pub fn resample<S: Simd>(
    simd: S,
    resampler: &Resampler,
    progress: &mut Progress,
    input: &Queue,
    output: &mut Queue,
) -> usize {
    let Resampler { span, denominator, .. } = *resampler;
    let mut time = Time { whole: 0, part: progress.part };
    while time.whole + span <= input.len() {
        let group = &mut output.grow(GROUP)[..GROUP];
        match &resampler.weights {
            Weights::Groups { table, groups } => {
                let rows = &table[progress.group * span * ROW..][..span * ROW];
                weigh(simd, rows, &input.padded()[time.whole..][..span], group);
                progress.group = if progress.group + 1 == *groups { 0 } else { progress.group + 1 };
            }
            Weights::Phases(table) => interpolate(simd, resampler, table, time, input.padded(), group),
        }
        time.advance(resampler.group_step, denominator);
    }
    progress.part = time.part;
    time.whole
}

#[inline(always)]
fn weigh<S: Simd>(simd: S, rows: &[Complex32], samples: &[Complex32], group: &mut [Complex32]) {
    // Even and odd rows have sums of their own, or each multiply-add would wait for the last.
    let (mut re, mut im) = ([f32x16::splat(simd, 0.0); 2], [f32x16::splat(simd, 0.0); 2]);
    for (rows, samples) in rows.as_chunks::<{ 2 * ROW }>().0.iter().zip(samples.as_chunks::<2>().0) {
        for parity in 0..2 {
            let row = f32x16::from_slice(simd, bytemuck::cast_slice(&rows[parity * ROW..][..ROW]));
            re[parity] = row.mul_add(samples[parity].re, re[parity]);
            im[parity] = row.mul_add(samples[parity].im, im[parity]);
        }
    }
    let (first, second) = (re[0] + re[1]).interleave(im[0] + im[1]);
    first.store_slice(bytemuck::cast_slice_mut(&mut group[..ROW]));
    second.store_slice(bytemuck::cast_slice_mut(&mut group[ROW..]));
}

#[inline(always)]
fn interpolate<S: Simd>(
    simd: S,
    resampler: &Resampler,
    table: &[Complex32],
    mut time: Time,
    samples: &[Complex32],
    group: &mut [Complex32],
) {
    let quads = resampler.taps.div_ceil(LANES);
    for output in group {
        let (phase, beyond) = phase_of(time, resampler.denominator);
        let (before, after) = table.as_chunks::<LANES>().0[phase * quads..][..2 * quads].split_at(quads);
        let samples = &samples[time.whole..].as_chunks::<LANES>().0[..quads];
        let (mut early, mut late) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 0.0));
        for ((samples, before), after) in samples.iter().zip(before).zip(after) {
            early = load(simd, samples).mul_add(load(simd, before), early);
            late = load(simd, samples).mul_add(load(simd, after), late);
        }
        let (low, high) = simd.split_f32x8((late - early).mul_add(beyond as f32, early));
        let [a, b, c, d] = (low + high).to_array();
        *output = Complex32::new(a + c, b + d);
        time.advance(resampler.output_step, resampler.denominator);
    }
}
