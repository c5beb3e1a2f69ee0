//! A [`Chain`] is the filters between a channel's mixer and its output.
//!
//! Half-band filters bring the rate down cheaply. The one sharp filter runs last, where it is shortest,
//! and leaves between 1.5 and 3 times the bandwidth. The resampler goes from there to the channel's rate.
//! Where halving alone leads to that rate, the filters go all the way and there is no resampler.
//! Each filter starts half full of zeros, so the first output stands for the instant of the first input.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use num_complex::Complex32;

use super::{
    ChannelSpec, MAX_INPUT,
    fir::{Fir, SCRATCH, filter},
    mixer::{Mixer, mix},
    queue::{MAX_HISTORY, PIECE, Queue},
    resampler::{GROUP, Progress, Resampler, resample},
};
use crate::{equiripple, lowpass::LowPass, quads::Buffer};

/// The share of the input rate that channels are served in.
pub const SERVED: f64 = 0.9;
/// The share of the sharp filter's transition band that the other filters must keep free of aliases. Beyond
/// it, the attenuation of both filters together is enough.
const GUARDED: f64 = 0.72;
/// Roughly what it costs a desktop processor to mix a sample, and to store one.
pub const MIXER_NANOSECONDS: f64 = 0.4;
const OUTPUT_NANOSECONDS: f64 = 0.7;

/// The coefficients, which equal channels share.
pub struct Plan {
    filters: Vec<Fir>,
    resampler: Option<Resampler>,
    max_output: usize,
    /// `reach` and `nanoseconds_per_input` are in terms of the receiver's samples.
    reach: usize,
    nanoseconds_per_input: f64,
}

impl Plan {
    fn new(spec: ChannelSpec, hop: usize) -> Self {
        let (input_rate, rate) = (f64::from(spec.input_rate.get()), f64::from(spec.rate.get()));
        let bandwidth = (spec.bandwidth.hz() as f64).min(SERVED * input_rate);
        let pass = bandwidth / 2.0;
        // A wide channel must also reject the far end of the input, which mixing wraps round to the channel's
        // edge. A channel that nearly fills its rate must also reject what would alias into it.
        let wrapped = pass + (1.0 - SERVED) / 2.0 * input_rate;
        let stop = (0.75 * bandwidth).min(wrapped).min((rate - pass).max(0.55 * bandwidth));
        let guarded = pass + GUARDED * (stop - pass);

        let (mut filters, mut now) = (Vec::new(), input_rate / hop as f64);
        let (steps, rest) =
            (spec.input_rate.get() / spec.rate.get(), spec.input_rate.get() % spec.rate.get());
        let lowest = if rest == 0 && steps.is_power_of_two() { rate.min(2.0 * stop) } else { 2.0 * stop };
        while now >= 4.0 * lowest {
            filters.push(Fir::new(&equiripple::half_band(guarded / now), 2));
            now /= 2.0;
        }
        let last = if now >= 2.0 * lowest { 2 } else { 1 };
        // A half-band filter is cheaper, as half its taps are zero, and it fits the usual bandwidth of 80% of
        // the rate.
        let is_half_band = last == 2 && 5.0 * pass <= now && now / 2.0 - pass <= stop;
        let taps = if is_half_band {
            equiripple::half_band(pass / now)
        } else {
            equiripple::low_pass(pass / now, stop / now)
        };
        filters.push(Fir::new(&taps, last));
        Self::of_filters(spec, hop, filters, [pass, guarded], MAX_INPUT)
    }

    /// Adds the resampler, if the filters need one. It keeps the band up to `pass`, and removes the images of all up
    /// to `guarded`. The output has room for what `max_input` of the receiver's samples yield.
    pub fn of_filters(
        spec: ChannelSpec,
        hop: usize,
        filters: Vec<Fir>,
        [pass, guarded]: [f64; 2],
        max_input: usize,
    ) -> Self {
        let (input_rate, rate) = (f64::from(spec.input_rate.get()), f64::from(spec.rate.get()));
        let decimation = hop * filters.iter().map(Fir::decimation).product::<usize>();
        let interpolation = filters.iter().map(Fir::interpolation).product::<usize>();
        let now = input_rate * interpolation as f64 / decimation as f64;
        let outputs = u64::from(spec.rate.get()) * decimation as u64;
        let inputs = u64::from(spec.input_rate.get()) * interpolation as u64;
        let resampler =
            (inputs != outputs).then(|| Resampler::new(inputs, outputs, pass / now, 1.0 - guarded / now));
        let max_output =
            (((max_input / decimation + 1) * interpolation) as f64 * rate / now).ceil() as usize + GROUP;

        let (mut spacing, mut reach, mut nanoseconds_per_input) = (hop, 0, MIXER_NANOSECONDS / hop as f64);
        for filter in &filters {
            reach += filter.lead_in() * spacing;
            nanoseconds_per_input += filter.nanoseconds_per_input() / spacing as f64;
            spacing *= filter.decimation();
        }
        reach += resampler.as_ref().map_or(0, |resampler| (resampler.lead_in() + 1) * spacing);
        let per_output =
            OUTPUT_NANOSECONDS + resampler.as_ref().map_or(0.0, Resampler::nanoseconds_per_output);
        nanoseconds_per_input += per_output * rate / input_rate;
        Self { filters, resampler, max_output, reach, nanoseconds_per_input }
    }

    fn shared(spec: ChannelSpec, hop: usize) -> Arc<Self> {
        static IN_USE: Mutex<Vec<(ChannelSpec, Weak<Plan>)>> = Mutex::new(Vec::new());
        let mut in_use = IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
        in_use.retain(|(_, plan)| plan.strong_count() > 0);
        let found = in_use.iter().filter(|(other, _)| *other == spec).find_map(|(_, plan)| plan.upgrade());
        found.unwrap_or_else(|| {
            let plan = Arc::new(Self::new(spec, hop));
            in_use.push((spec, Arc::downgrade(&plan)));
            plan
        })
    }
}

/// The memory that chains work in, one after another.
pub struct Workspace {
    queues: [Queue; 2],
    scratch: Buffer,
}

impl Default for Workspace {
    fn default() -> Self {
        // A filter may double the rate.
        Self {
            queues: [(); 2].map(|()| Queue::new(MAX_HISTORY + 2 * PIECE)),
            scratch: Buffer::zeroed(SCRATCH),
        }
    }
}

pub struct Chain {
    plan: Arc<Plan>,
    /// What each filter, and then the resampler, still needs of its input. None outgrows its capacity.
    histories: Vec<Vec<Complex32>>,
    progress: Progress,
    pub output: Queue,
}

impl Chain {
    /// The chain for a channel whose mixer gets every `hop`th sample. It must be reset before use.
    pub fn new(spec: ChannelSpec, hop: usize) -> Self {
        Self::of(Plan::shared(spec, hop))
    }

    pub fn of(plan: Arc<Plan>) -> Self {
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

    /// Reshapes a filter of a chain that has its plan to itself. Real-time safe.
    pub fn reshape(&mut self, stage: usize, shape: LowPass) {
        if let Some(filter) = Arc::get_mut(&mut self.plan).and_then(|plan| plan.filters.get_mut(stage)) {
            filter.reshape(shape);
        }
    }

    pub fn max_output(&self) -> usize {
        self.plan.max_output
    }

    pub fn reach(&self) -> usize {
        self.plan.reach
    }

    pub fn nanoseconds_per_input(&self) -> f64 {
        self.plan.nanoseconds_per_input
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
    waiting.start_with(&histories[0]);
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
