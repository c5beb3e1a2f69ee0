//! [`Whole`] and [`Halved`] are the channels that need no filter design of their own.

use airspyd_model::Format;
use fearless_simd::dispatch;
use num_complex::{Complex, Complex32};

use super::{
    ChannelSpec, MAX_INPUT,
    mixer::{Mixer, mix},
    queue::Queue,
};
use crate::{Decimator, InstructionSet, Quantiser};

/// This many samples are still in the L1 cache when the decimator reads them.
const QUANTISED_AT_ONCE: usize = 2048;

/// Every input sample, moved in frequency if need be.
pub struct Whole {
    pub mixer: Mixer,
    pub output: Queue,
}

impl Whole {
    pub fn new(spec: ChannelSpec) -> Self {
        Self { mixer: Mixer::new(spec.input_rate.get().into()), output: Queue::new(MAX_INPUT) }
    }

    pub fn tune(&mut self, offset_hz: i64) {
        self.mixer.tune(offset_hz.into());
        if offset_hz == 0 {
            self.mixer.restart();
        }
    }

    pub fn process(&mut self, isa: InstructionSet, input: &[Complex32]) {
        self.output.clear();
        dispatch!(isa.level(), simd => mix(simd, &mut self.mixer, input, &mut self.output));
    }
}

/// The centre of the input in 16 bits, through the half-band decimator.
pub struct Halved {
    quantiser: Quantiser,
    decimator: Decimator,
    quantised: Box<[Complex<i16>]>,
    output: Box<[Complex<i16>]>,
    made: usize,
}

impl Halved {
    /// Panics unless the rates differ by a factor that the decimator takes.
    pub fn new(spec: ChannelSpec, gain_db: f64) -> Self {
        let decimator = Decimator::new(spec.input_rate.get() / spec.rate.get());
        let decimator = decimator.expect("a halved channel's rate is the input's over a power of two");
        Self {
            quantiser: Quantiser::new(Format::Cs16, gain_db),
            quantised: vec![Complex::ZERO; QUANTISED_AT_ONCE].into(),
            output: vec![Complex::ZERO; decimator.max_output(MAX_INPUT)].into(),
            decimator,
            made: 0,
        }
    }

    /// Starts afresh, and returns the first output's instant relative to the next input.
    pub fn start(&mut self) -> i64 {
        self.decimator.reset();
        -self.decimator.delay() as i64
    }

    pub fn process(&mut self, input: &[Complex32]) {
        self.made = 0;
        for piece in input.chunks(QUANTISED_AT_ONCE) {
            let quantised = &mut self.quantised[..piece.len()];
            self.quantiser.encode(piece, bytemuck::cast_slice_mut(quantised));
            self.made += self.decimator.process(quantised, &mut self.output[self.made..]);
        }
    }

    pub fn reach(&self) -> u64 {
        self.decimator.delay().ceil() as u64
    }

    pub fn output(&self) -> &[Complex<i16>] {
        &self.output[..self.made]
    }

    pub fn max_output(&self) -> usize {
        self.output.len()
    }

    /// The bytes of its own buffers, beside which the decimator's are small.
    pub fn memory(&self) -> usize {
        size_of_val(&*self.quantised) + size_of_val(&*self.output)
    }
}
