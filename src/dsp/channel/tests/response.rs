//! What a channel does to a tone, against the ideal in `f64`: mixed, kept or removed, and sampled.

use num_complex::Complex64;

use super::*;
use crate::{
    oscillator::{Oscillator, turned},
    testing::{decibels, widened},
};

const MEASURED: usize = 64;

struct ToneTest {
    splitter: Splitter,
    channel: Channel,
    input: Vec<Complex32>,
}

impl ToneTest {
    fn new(spec: ChannelSpec, isa: InstructionSet) -> Self {
        let splitter = Splitter::new(spec.input_rate).on(isa);
        Self { splitter, channel: Channel::new(spec), input: vec![Complex32::ZERO; 1031] }
    }

    /// The complex gain for a tone at `distance` from a channel at `offset`, and the RMS of all else.
    fn measure(&mut self, offset: i64, distance: i64) -> (Complex64, f64) {
        let ChannelSpec { input_rate, rate, bandwidth, .. } = self.channel.spec;
        let mut tone = Oscillator::new(0, (offset + distance).into(), input_rate.get().into());
        let [input_rate, rate] = [input_rate, rate].map(|rate| f64::from(rate.get()));
        let mut settled = f64::INFINITY;
        self.channel.tune(offset);
        self.channel.restart();

        let (mut gains, mut first) = (Vec::new(), None);
        for elapsed in (0..).step_by(self.input.len()) {
            for sample in &mut self.input {
                *sample = Complex32::new(tone.value().re as f32, tone.value().im as f32);
                tone.advance();
            }
            feed(&mut self.splitter, FAR + elapsed, &self.input, &mut self.channel);
            let start = elapsed as f64 + self.channel.output_offset();
            // The channel's oscillator has a phase of zero at its first sample.
            let first = *first.get_or_insert(start);
            if !self.channel.output().is_empty() {
                // The first output waits for as much input as the filters reach to either side.
                settled = settled.min((elapsed as usize + self.input.len() + self.splitter.history()) as f64);
            }
            for (&sample, index) in floats(&self.channel).iter().zip(0..) {
                let instant = start + f64::from(index) * input_rate / rate;
                if instant > settled {
                    let ideal = turned((distance as f64 * instant + offset as f64 * first) / input_rate);
                    gains.push(widened(sample) / ideal);
                }
            }
            if gains.len() >= MEASURED.max((8.0 * rate / bandwidth.hz() as f64) as usize) {
                break;
            }
        }
        let count = gains.len() as f64;
        let gain = gains.iter().sum::<Complex64>() / count;
        (gain, (gains.iter().map(|each| (each - gain).norm_sqr()).sum::<f64>() / count).sqrt())
    }

    /// Holds the channel to its mask, with `steps` tones in each region of it.
    fn check(&mut self, offset: i64, steps: i64) {
        let spec = self.channel.spec;
        let (input_rate, bandwidth) = (i64::from(spec.input_rate.get()), spec.bandwidth.hz() as i64);
        let sweep = |from: i64, to: i64| (0..=steps).map(move |step| from + (to - from) * step / steps);
        let both_sides = |from, to| sweep(from, to).flat_map(|distance| [distance, -distance]);
        let exists = |distance: &i64| 2 * (offset + distance).abs() < input_rate;
        let (edge, stop) = (bandwidth / 2, (3 * bandwidth + 3) / 4);

        let (mut lowest, mut highest, mut spurs, mut leak) = (0.0f64, 0.0f64, 0.0f64, (0.0, 0));
        for distance in both_sides(0, edge) {
            let (gain, rest) = self.measure(offset, distance);
            // This holds `output_offset` to within 1/10 000 of the inverse of the bandwidth.
            assert!(gain.arg().abs() < 3e-4, "{spec:?} at {offset}{distance:+}: {} radians", gain.arg());
            let level = decibels(gain.norm());
            (lowest, highest, spurs) = (lowest.min(level), highest.max(level), spurs.max(rest));
        }
        for distance in both_sides(edge, stop).filter(exists) {
            spurs = spurs.max(self.measure(offset, distance).1);
        }
        // Each halving folds the neighbourhood of its new rate onto the channel.
        let rates = (0..20).map(|halvings| input_rate >> halvings).take_while(|&rate| rate > bandwidth);
        let folded = rates.flat_map(|rate| both_sides(rate - stop, rate + stop));
        let anywhere = both_sides(stop, stop + bandwidth / 8)
            .chain(both_sides(stop, 3 * stop))
            .chain(both_sides(stop, input_rate));
        for distance in anywhere.chain(folded).filter(|distance| distance.abs() >= stop).filter(exists) {
            let (gain, rest) = self.measure(offset, distance);
            if gain.norm().hypot(rest) > leak.0 {
                leak = (gain.norm().hypot(rest), distance);
            }
        }
        let (ripple, spurs, leak, at) = (highest - lowest, decibels(spurs), decibels(leak.0), leak.1);
        let found = format!(
            "{}, {bandwidth} Hz at {offset} of {input_rate}: ripple {ripple:.3} dB, spurs {spurs:.1} dB, leak {leak:.1} dB at {at}",
            spec.rate
        );
        println!("{found}");
        assert!(ripple < 0.1 && spurs < -80.0 && leak < -80.0, "{found}");
    }
}

/// The furthest offset that is served.
fn outermost(spec: ChannelSpec) -> i64 {
    i64::from(spec.input_rate.get()) * 9 / 20 - spec.bandwidth.hz().div_ceil(2) as i64
}

/// An offset midway between two bins, about a third of the way out.
fn midway(spec: ChannelSpec) -> i64 {
    let spacing = f64::from(spec.input_rate.get()) / spectra::Grid::of(spec.input_rate).bins() as f64;
    let offset = ((outermost(spec) as f64 / 3.0 / spacing).floor() + 0.5) * spacing;
    (offset as i64).min(outermost(spec))
}

#[test]
fn a_voice_channel_keeps_its_mask_on_a_bin_and_between_two_on_every_instruction_set() {
    let spec = spec(10_000_000, 48_000, 12_500);
    for isa in InstructionSet::available() {
        let mut bench = ToneTest::new(spec, isa);
        for offset in [0, midway(spec), midway(spec) + 1, -outermost(spec)] {
            bench.check(offset, 16);
        }
    }
}

#[test]
fn the_usual_channels_keep_their_mask_at_every_receiver_rate() {
    for input_rate in [10_000, 6_000, 3_000, 2_500, 912, 768, 650, 456, 384, 256, 228, 192].map(|k| k * 1000)
    {
        for rate in [24_000, 48_000, 50_000, 96_000, 250_000, 2_000_000] {
            if rate <= input_rate {
                let spec = spec(input_rate, rate, u64::from(rate) * 4 / 5);
                ToneTest::new(spec, InstructionSet::best()).check(midway(spec), 10);
            }
        }
    }
}

#[test]
fn channels_at_the_limits_keep_their_mask_on_every_instruction_set() {
    for spec in [
        spec(10_000_000, 125_000, 100_000),
        spec(10_000_000, 9_999_999, 9_000_000),
        spec(10_000_000, 10_000_000, 8_000_000),
        spec(10_000_000, 44_101, 44_101),
        spec(2_500_000, 2_500_000, 12_500),
        spec(10_000_000, 2_500_000, 2_000_000),
        spec(10_000_000, 1_250_000, 1_250_000),
        spec(6_000_000, 3_000_000, 2_700_000),
        spec(192_000, 8_000, 200),
        spec(192_000, 8_000, 8_000),
    ] {
        for isa in InstructionSet::available() {
            let mut bench = ToneTest::new(spec, isa);
            bench.check(midway(spec), 8);
            bench.check(outermost(spec), 8);
        }
    }
}

#[test]
fn channels_of_odd_rates_and_widths_keep_their_mask() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut between = |low: f64, high: f64| low * (high / low).powf(random.f64());
    for _ in 0..120 {
        let input_rate = between(1e5, 2e7);
        let rate = between((input_rate / 200.0).max(8e3), input_rate);
        let bandwidth = between(rate / 5.0, 0.9 * rate);
        let spec = spec(input_rate as u32, rate as u32, bandwidth as u64);
        ToneTest::new(spec, InstructionSet::best()).check(midway(spec), 8);
    }
}
