//! Low-pass filters audio and brings it to any rate, which may be trimmed while it runs.
//!
//! The filter is tabulated at [`PHASES`] offsets between two input samples. An output is interpolated
//! between the results of the two nearest.

use airspyd_model::SampleRate;

use super::filters::{DelayLine, dot, padded_length};
use crate::lowpass::LowPass;

const PHASES: usize = 64;
/// Fine enough to trim the rate by a thousandth of a part per million.
const TICKS_PER_HERTZ: u64 = 1 << 20;

pub struct Resampler {
    /// `PHASES + 1` rows of taps.
    table: Vec<f32>,
    input: DelayLine,
    // Times are in whole ticks, so the number of outputs is exact.
    input_period: u64,
    nominal_output_period: u64,
    output_period: u64,
    /// How long after the latest input the next output is due.
    next_output: u64,
}

impl Resampler {
    /// It is flat up to `edge_hz`, or 0.42 of the lower rate if that is less, and stops from a quarter higher.
    pub fn new(input_rate: SampleRate, output_rate: SampleRate, edge_hz: f64) -> Self {
        let (per_second, lower) = (f64::from(input_rate.get()), f64::from(input_rate.min(output_rate).get()));
        let pass = edge_hz.min(0.42 * lower);
        let design = LowPass::between(pass / per_second, (1.25 * pass).min(0.5 * lower) / per_second);
        let length = padded_length(design.length());
        let tap = |index: usize| {
            let (phase, age) = (index / length, length - 1 - index % length);
            design.at(age as f64 + phase as f64 / PHASES as f64 - design.length() as f64 / 2.0) as f32
        };
        let output_period = u64::from(input_rate.get()) * TICKS_PER_HERTZ;
        Self {
            table: (0..(PHASES + 1) * length).map(tap).collect(),
            input: DelayLine::new(length),
            input_period: u64::from(output_rate.get()) * TICKS_PER_HERTZ,
            nominal_output_period: output_period,
            output_period,
            next_output: 0,
        }
    }

    /// Lowers the number of outputs by this fraction.
    pub fn set_speed_up(&mut self, fraction: f64) {
        self.output_period = (self.nominal_output_period as f64 * (1.0 + fraction)) as u64;
    }

    /// Takes one sample, and calls `output` for each that is due before the next.
    pub fn push(&mut self, sample: f32, output: &mut impl FnMut(f32)) {
        self.input.push(sample);
        let samples = self.input.samples();
        while self.next_output < self.input_period {
            let scaled = self.next_output * PHASES as u64;
            let (phase, rest) = ((scaled / self.input_period) as usize, scaled % self.input_period);
            let [before, after] = [phase, phase + 1]
                .map(|row| dot(&self.table[row * samples.len()..][..samples.len()], samples));
            output(before + (after - before) * (rest as f32 / self.input_period as f32));
            self.next_output += self.output_period;
        }
        self.next_output -= self.input_period;
    }
}
