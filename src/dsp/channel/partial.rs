//! A [`Partial`] channel is a window that reaches beyond its receiver's band. It gets the overlap, in place.
//!
//! ```text
//! input ─▶ mixer ─▶ half-bands ─▶ sharp filter ─▶ resampler ─▶ mixer ─▶ output
//! ```
//!
//! The first mixer centres the overlap, the sharp filter is as wide as the overlap, and the second mixer puts it
//! where it belongs in the window. Only the sharp filter's taps depend on the tuning, so tuning allocates nothing.

use fearless_simd::dispatch;
use num_complex::Complex32;

use super::{
    ChannelSpec, MAX_INPUT,
    chain::{self, Chain, Plan, SERVED, Workspace},
    fir::Fir,
    mixer::{Mixer, mix},
    queue::{PIECE, Queue},
};
use crate::{
    InstructionSet, equiripple,
    lowpass::{LowPass, Rejection},
};

/// The sharp filter as it is for an overlap of this `width`.
#[derive(Clone, Copy)]
struct SharpFilter {
    shape: LowPass,
    width: f64,
    /// Its place in the chain, and the rate of its input.
    stage: usize,
    rate: f64,
}

pub struct Partial {
    /// Half the width of the window, and of the receiver's band, in hertz.
    half_window: i64,
    half_band: i64,
    widest: SharpFilter,
    offset_hz: Option<i64>,
    down: Mixer,
    pub chain: Chain,
    up: Mixer,
    pub output: Queue,
}

impl Partial {
    pub fn new(spec: ChannelSpec) -> Self {
        let (input_rate, rate) = (f64::from(spec.input_rate.get()), f64::from(spec.rate.get()));
        let (window, band) = ((spec.bandwidth.hz() as f64).min(0.8 * rate), SERVED * input_rate);
        let width = window.min(band);
        // Beyond the band's margin lies its far end, wrapped round, and beyond the window's margin its own.
        let transition = ((input_rate - band) / 2.0).min(0.1 * rate).min(0.25 * width);
        let (pass, stop) = (width / 2.0, width / 2.0 + transition);

        let (mut filters, mut now) = (Vec::new(), input_rate);
        while now >= 5.0 * stop {
            filters.push(Fir::new(&equiripple::half_band(stop / now), 2));
            now /= 2.0;
        }
        let stage = filters.len();
        let sharp = LowPass::rejecting(Rejection::DB_77, pass / now, stop / now);
        filters.push(match stop / now {
            ..=0.25 => Fir::reshapable(sharp, 2),
            // Next to its images, the band would need a resampler as sharp as this filter, for each output.
            0.4.. if rate != now => Fir::doubling(sharp),
            _ => Fir::reshapable(sharp, 1),
        });
        // A second doubling costs half as much as the resampler that it replaces.
        if filters[stage].interpolation() == 2 && rate == 4.0 * now {
            filters.push(Fir::doubling(LowPass::between(pass / (2.0 * now), 1.0 - stop / (2.0 * now))));
        }
        let chain = Chain::of(Plan::of_filters(spec, 1, filters, [pass, stop], PIECE).into());

        let mut partial = Self {
            half_window: (window / 2.0) as i64,
            half_band: (band / 2.0) as i64,
            widest: SharpFilter { shape: sharp, width, stage, rate: now },
            offset_hz: None,
            down: Mixer::new(spec.input_rate, 1),
            up: Mixer::new(spec.rate, 1),
            output: Queue::new((MAX_INPUT as f64 * rate / input_rate) as usize + chain.max_output()),
            chain,
        };
        partial.tune(0);
        partial
    }

    pub fn tune(&mut self, offset_hz: i64) {
        if self.offset_hz.replace(offset_hz) == Some(offset_hz) {
            return;
        }
        let [low, high] = [offset_hz - self.half_window, offset_hz + self.half_window]
            .map(|edge| edge.clamp(-self.half_band, self.half_band));
        let (middle, SharpFilter { shape, width, stage, rate }) = (low.midpoint(high), self.widest);
        self.down.tune(middle);
        self.chain.reshape(stage, shape.narrowed((width - (high - low) as f64) / 2.0 / rate));
        self.up.tune(offset_hz - middle);
    }

    pub fn start(&mut self) {
        self.down.restart();
        self.chain.reset();
        self.up.restart();
    }

    pub fn process(&mut self, isa: InstructionSet, input: &[Complex32], workspace: &mut Workspace) {
        self.output.clear();
        for piece in input.chunks(PIECE) {
            self.chain.output.clear();
            dispatch!(isa.level(), simd => {
                chain::run(simd, piece, &mut self.down, &mut self.chain, workspace);
                mix(simd, &mut self.up, self.chain.output.samples(), &mut self.output);
            });
        }
    }
}
