//! A [`Chain`] is the state of the filters and the resampler between a channel's mixer and its output.
//!
//! Each starts half full of zeros, so the first output stands for the instant of the first input.

use std::sync::Arc;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use num_complex::Complex32;

use super::{
    fir::{Fir, SCRATCH, filter},
    mixer::{Mixer, mix},
    plan::Plan,
    queue::{MAX_HISTORY, PIECE, Queue},
    resampler::{Progress, Resampler, resample},
};
use crate::quads::Buffer;

/// The memory that chains work in, one after another.
pub struct Workspace {
    queues: [Queue; 2],
    scratch: Buffer,
}

impl Default for Workspace {
    fn default() -> Self {
        Self { queues: [(); 2].map(|()| Queue::new(MAX_HISTORY + PIECE)), scratch: Buffer::zeroed(SCRATCH) }
    }
}

pub struct Chain {
    pub plan: Arc<Plan>,
    /// What each filter, and then the resampler, still needs of its input. None outgrows its capacity.
    histories: Vec<Vec<Complex32>>,
    progress: Progress,
    pub output: Queue,
}

impl Chain {
    /// It must be reset before use.
    pub fn new(plan: Arc<Plan>) -> Self {
        let lengths =
            plan.filters.iter().map(Fir::history).chain(plan.resampler.iter().map(Resampler::history));
        assert!(lengths.clone().all(|length| length <= MAX_HISTORY), "a filter is too long");
        Self {
            histories: lengths.map(Vec::with_capacity).collect(),
            progress: Progress::default(),
            output: Queue::new(plan.max_output),
            plan,
        }
    }

    pub fn reset(&mut self) {
        let lead_ins = self
            .plan
            .filters
            .iter()
            .map(Fir::lead_in)
            .chain(self.plan.resampler.iter().map(Resampler::lead_in));
        for (history, zeros) in self.histories.iter_mut().zip(lead_ins) {
            history.clear();
            history.resize(zeros, Complex32::ZERO);
        }
        self.progress = Progress::default();
    }

    pub fn memory(&self) -> usize {
        let histories = self.histories.iter().map(Vec::capacity).sum::<usize>() * size_of::<Complex32>();
        histories + self.output.memory() + self.plan.resampler.as_ref().map_or(0, Resampler::memory)
    }
}

/// Takes up to `PIECE` samples through the mixer and the chain, and adds the result to the chain's output.
#[simd]
pub fn run<S: Simd>(
    simd: S,
    piece: &[Complex32],
    mixer: &mut Mixer,
    chain: &mut Chain,
    workspace: &mut Workspace,
) {
    let Chain { plan, histories, progress, output } = chain;
    let [waiting, filtered] = &mut workspace.queues;
    let Some(history) = histories.first() else { return mix(simd, mixer, piece, output) };
    waiting.start_with(history);
    mix(simd, mixer, piece, waiting);
    for stage in 0..histories.len() {
        let next = match histories.get(stage + 1) {
            Some(history) => {
                filtered.start_with(history);
                &mut *filtered
            }
            None => &mut *output,
        };
        let done = match (plan.filters.get(stage), &plan.resampler) {
            (Some(fir), _) => filter(simd, fir, waiting, next, &mut workspace.scratch),
            (None, Some(resampler)) => resample(simd, resampler, progress, waiting, next),
            (None, None) => break,
        };
        histories[stage].clear();
        histories[stage].extend_from_slice(&waiting.samples()[done..]);
        std::mem::swap(waiting, filtered);
    }
}
