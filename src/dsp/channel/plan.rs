//! A [`Plan`] is the design of a filtered channel, which equal channels share.
//!
//! A channel whose transition is wide enough gets its whole mask from its passband, and only needs a resampler.
//! For a narrower one the passband just keeps aliases away, and filters follow. Half-band filters bring the rate down
//! cheaply. The one sharp filter runs last, where it is shortest, and leaves between 1.5 and 3 times the bandwidth.
//! Where the transform and halving alone lead to the channel's rate, there is no resampler.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use rustfft::{Fft, FftDirection};

use super::{
    ChannelKind, ChannelSpec, MAX_INPUT, SERVED,
    fir::Fir,
    passband::STEEPEST_BINS,
    resampler::{GROUP, Resampler},
    spectra::{Grid, kept},
};
use crate::{InstructionSet, equiripple};

/// The share of the transition band that everything else must keep free of aliases. Beyond it, the attenuation of
/// two filters together is enough. A sharp filter falls sooner than a passband's edge does.
const GUARDED_BY_FILTER: f64 = 0.72;
const GUARDED_BY_PASSBAND: f64 = 0.8;
/// A resampler with less than this share of its input rate for its transition costs more than a longer transform.
const RESAMPLER_TRANSITION: f64 = 0.2;
/// Roughly what it costs a desktop processor to mix a sample, to store one, and to take one through a halving of
/// the inverse transform.
const MIXER_NANOSECONDS: f64 = 0.4;
const OUTPUT_NANOSECONDS: f64 = 0.7;
const TRANSFORM_NANOSECONDS: f64 = 0.15;

/// What a channel keeps, in hertz from its centre.
#[derive(Clone, Copy)]
pub struct Mask {
    pub pass: f64,
    pub stop: f64,
    is_partial: bool,
}

impl Mask {
    fn of(spec: ChannelSpec) -> Self {
        let (input_rate, rate) = (f64::from(spec.input_rate.get()), f64::from(spec.rate.get()));
        let is_partial = spec.kind == ChannelKind::Partial;
        let bandwidth =
            (spec.bandwidth.hz() as f64).min(if is_partial { 0.8 * rate } else { SERVED * input_rate });
        let pass = bandwidth / 2.0;
        // A channel that nearly fills its rate must reject what would alias into it, and a partial one all aliases.
        let unaliased = if is_partial { pass + 0.1 * rate } else { (rate - pass).max(0.55 * bandwidth) };
        // The skirts of a channel at the edge of the served band must end within the spectrum.
        let within_spectrum = pass + (1.0 - SERVED) / 2.0 * input_rate;
        Self { pass, stop: (0.75 * bandwidth).min(unaliased).min(within_spectrum), is_partial }
    }

    /// How far out the channel must be free of aliases and images.
    fn guarded(self, share: f64) -> f64 {
        if self.is_partial { self.stop } else { self.pass + share * (self.stop - self.pass) }
    }
}

pub struct Plan {
    pub grid: Grid,
    pub mask: Mask,
    /// Its length sets the rate at which the mixer and the filters run.
    pub inverse: Arc<dyn Fft<f32>>,
    pub filters: Vec<Fir>,
    pub resampler: Option<Resampler>,
    pub max_output: usize,
    /// In the receiver's samples.
    pub reach: usize,
    /// In cores of a desktop processor.
    pub cost: f64,
}

impl Plan {
    pub fn shared(spec: ChannelSpec) -> Arc<Self> {
        static IN_USE: Mutex<Vec<(ChannelSpec, Weak<Plan>)>> = Mutex::new(Vec::new());
        let mut in_use = IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
        in_use.retain(|(_, plan)| plan.strong_count() > 0);
        let found = in_use.iter().filter(|(other, _)| *other == spec).find_map(|(_, plan)| plan.upgrade());
        found.unwrap_or_else(|| {
            let plan = Arc::new(Self::new(spec));
            in_use.push((spec, Arc::downgrade(&plan)));
            plan
        })
    }

    fn new(spec: ChannelSpec) -> Self {
        let (grid, mask, rate) = (Grid::of(spec.input_rate), Mask::of(spec), f64::from(spec.rate.get()));
        // The count of bins is a power of two, so this and its whole multiples are exact.
        let spacing = f64::from(spec.input_rate.get()) / grid.bins() as f64;
        let (length, filters, guarded) = if mask.stop - mask.pass >= STEEPEST_BINS * spacing {
            let guarded = mask.guarded(GUARDED_BY_PASSBAND);
            (length_before_resampler((mask.pass + guarded) / spacing, rate / spacing), Vec::new(), guarded)
        } else {
            let guarded = mask.guarded(GUARDED_BY_FILTER);
            let least = ((mask.pass + guarded) / spacing + STEEPEST_BINS).ceil() as usize;
            let length = least.next_power_of_two().max(SHORTEST_TRANSFORM);
            (length, filters(mask, guarded, length as f64 * spacing, rate), guarded)
        };

        let decimation = filters.iter().map(Fir::decimation).product::<usize>();
        let (first_rate, last_rate) = (length as f64 * spacing, length as f64 * spacing / decimation as f64);
        let inputs = u64::from(spec.input_rate.get()) * length as u64;
        let outputs = u64::from(spec.rate.get()) * (grid.bins() * decimation) as u64;
        let resampler = (inputs != outputs)
            .then(|| Resampler::new(inputs, outputs, mask.pass / last_rate, 1.0 - guarded / last_rate));
        let most_mixed = (MAX_INPUT / grid.hop() + 1) * kept(length).len();
        let max_output = ((most_mixed / decimation + 1) as f64 * rate / last_rate).ceil() as usize + GROUP;

        // Up to the resampler, both are counted in the mixer's samples.
        let (mut step, mut reach) = (1, 0);
        let mut nanoseconds = MIXER_NANOSECONDS + TRANSFORM_NANOSECONDS * (length as f64).log2();
        for filter in &filters {
            reach += filter.lead_in() * step;
            nanoseconds += filter.nanoseconds_per_input() / step as f64;
            step *= filter.decimation();
        }
        reach += resampler.as_ref().map_or(0, |resampler| (resampler.lead_in() + 1) * step);
        let per_output =
            OUTPUT_NANOSECONDS + resampler.as_ref().map_or(0.0, Resampler::nanoseconds_per_output);
        Self {
            grid,
            mask,
            inverse: InstructionSet::best().plan_fft(length, FftDirection::Inverse),
            filters,
            resampler,
            max_output,
            reach: grid.reach() + (reach * grid.bins()).div_ceil(length),
            cost: 1e-9 * (nanoseconds * first_rate + per_output * rate),
        }
    }
}

/// Every length is a multiple of this one, so that an eighth of it is whole vectors.
const SHORTEST_TRANSFORM: usize = 32;

/// The length of the inverse transform for a channel that needs no filters. `occupied` and `rate` are in bins.
fn length_before_resampler(occupied: f64, rate: f64) -> usize {
    // These are the lengths that are fast on every instruction set.
    let lengths = || {
        let powers = std::iter::successors(Some(2 * SHORTEST_TRANSFORM), |length| Some(2 * length));
        powers.flat_map(|length| [length, 3 * length / 2])
    };
    let enough = lengths().find(|&length| length as f64 * (1.0 - RESAMPLER_TRANSITION) >= occupied);
    let enough = enough.unwrap_or(SHORTEST_TRANSFORM);
    lengths()
        .take_while(|&length| length <= 2 * enough)
        .find(|&length| length as f64 == rate)
        .unwrap_or(enough)
}

/// The filters that give a stream at `now` the mask, for a channel at `rate`.
fn filters(Mask { pass, stop, .. }: Mask, guarded: f64, mut now: f64, rate: f64) -> Vec<Fir> {
    let halves_to_rate = now >= rate && (now / rate).log2().fract() == 0.0;
    let lowest = if halves_to_rate { rate.min(2.0 * stop) } else { 2.0 * stop };
    let mut filters = Vec::new();
    while now >= 4.0 * lowest {
        filters.push(Fir::new(&equiripple::half_band(guarded / now), 2));
        now /= 2.0;
    }
    let last = if now >= 2.0 * lowest { 2 } else { 1 };
    // A half-band filter is cheaper, as half its taps are zero, and it fits the usual bandwidth of 80% of the rate.
    let is_half_band = last == 2 && 5.0 * pass <= now && now / 2.0 - pass <= stop;
    let taps = if is_half_band {
        equiripple::half_band(pass / now)
    } else {
        equiripple::low_pass(pass / now, stop / now)
    };
    filters.push(Fir::new(&taps, last));
    filters
}
