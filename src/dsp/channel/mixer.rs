//! The [`Mixer`] fine-tunes: it multiplies a stream by a complex oscillator.
//!
//! The oscillator steps once for each run of samples, and a table holds the turns within a run. Runs
//! are counted from the last tuning, so a sample's factor does not depend on how the input was split.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use num_complex::Complex32;

use super::queue::Queue;
use crate::{
    oscillator::Oscillator,
    quads::{Factors, LANES, load, split, store},
};

const RUN: usize = 64;

pub struct Mixer {
    /// The stream's rate, in a unit that makes it and every offset a whole number.
    full_turn: u64,
    step: i128,
    run: Oscillator,
    done_of_run: usize,
    straight: [Complex32; RUN + LANES],
    crossed: [Complex32; RUN + LANES],
}

impl Mixer {
    /// A mixer at offset 0 for a stream at the rate `full_turn`.
    pub fn new(full_turn: u64) -> Self {
        let (straight, crossed) = split(1.0.into());
        Self {
            full_turn,
            step: 0,
            run: Oscillator::new(0, 0, full_turn),
            done_of_run: 0,
            straight: [straight; _],
            crossed: [crossed; _],
        }
    }

    /// From now on brings `offset` down to zero. It has the rate's unit. The phase runs on.
    pub fn tune(&mut self, offset: i128) {
        let step = -offset;
        if step == self.step {
            return;
        }
        let phase = self.run.phase() + self.step * self.done_of_run as i128;
        self.step = step;
        self.start_at(phase);
        let mut within_run = Oscillator::new(0, step, self.full_turn);
        for (straight, crossed) in self.straight.iter_mut().zip(&mut self.crossed) {
            (*straight, *crossed) = split(within_run.value());
            within_run.advance();
        }
    }

    /// Gives the next sample a phase of zero.
    pub fn restart(&mut self) {
        self.start_at(0);
    }

    /// Whether it would multiply every sample by one.
    fn is_idle(&self) -> bool {
        self.step == 0 && self.run.phase() == 0
    }

    fn start_at(&mut self, phase: i128) {
        self.run = Oscillator::new(phase, self.step * RUN as i128, self.full_turn);
        self.done_of_run = 0;
    }
}

/// Adds `samples`, mixed, to `output`.
#[simd]
pub fn mix<S: Simd>(simd: S, mixer: &mut Mixer, mut samples: &[Complex32], output: &mut Queue) {
    if mixer.is_idle() {
        return output.grow(samples.len())[..samples.len()].copy_from_slice(samples);
    }
    while !samples.is_empty() {
        let done = mixer.done_of_run;
        let now;
        (now, samples) = samples.split_at(samples.len().min(RUN - done));
        let run = Factors::splat(simd, mixer.run.value());
        let (quads, rest) = now.as_chunks::<LANES>();
        let [straight, crossed] = [&mixer.straight, &mixer.crossed]
            .map(|table| &table[done..].as_chunks::<LANES>().0[..=quads.len()]);
        let mixed = &mut output.grow(now.len()).as_chunks_mut::<LANES>().0[..=quads.len()];
        for (index, quad) in quads.iter().enumerate() {
            let within = Factors::load(simd, &straight[index], &crossed[index]);
            store(run.times(within.times(load(simd, quad))), &mut mixed[index]);
        }
        if !rest.is_empty() {
            // The last samples go through the same arithmetic as whole vectors do, so the split cannot change them.
            let within = Factors::load(simd, &straight[quads.len()], &crossed[quads.len()]);
            let quad = [0, 1, 2, 3].map(|lane| rest.get(lane).copied().unwrap_or_default());
            store(run.times(within.times(load(simd, &quad))), &mut mixed[quads.len()]);
        }
        mixer.done_of_run += now.len();
        if mixer.done_of_run == RUN {
            mixer.done_of_run = 0;
            mixer.run.advance();
        }
    }
}
