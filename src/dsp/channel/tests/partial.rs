//! A partial window has its overlap with the band in place, and nothing else.

use num_complex::Complex64;

use super::*;
use crate::{
    oscillator::{Oscillator, turned},
    testing::{decibels, widened},
};

fn partial(input_rate: u32, rate: u32, bandwidth: u64) -> ChannelSpec {
    ChannelSpec { kind: ChannelKind::Partial, ..spec(input_rate, rate, bandwidth) }
}

fn tone(spec: ChannelSpec, hertz: i64, length: usize) -> Vec<Complex32> {
    let mut tone = Oscillator::new(0, hertz.into(), spec.input_rate.get().into());
    let next = || {
        let value = tone.value();
        tone.advance();
        Complex32::new(value.re as f32, value.im as f32)
    };
    std::iter::repeat_with(next).take(length).collect()
}

/// For a tone at `hertz` from the receiver's centre: the gain at its place in the window, and the RMS of all else.
fn measure(splitter: &mut Splitter, channel: &mut Channel, offset: i64, hertz: i64) -> (Complex64, f64) {
    let spec = channel.spec;
    let (input_rate, rate) = (f64::from(spec.input_rate.get()), f64::from(spec.rate.get()));
    let reach = channel.reach() as usize;
    let input = tone(spec, hertz, 4 * reach + 3 * splitter.history() + (300.0 * input_rate / rate) as usize);
    let first = spectra::Grid::of(spec.input_rate).first_instant(FAR) as f64;
    channel.tune(offset);
    channel.restart();
    let output = collect(splitter, FAR, input.chunks(1031), channel);
    let settled = output.iter().zip(0..).skip(((reach as f64 - first) * rate / input_rate) as usize + 1);
    let gains = Vec::from_iter(settled.map(|(&sample, index)| {
        widened(sample)
            / turned((hertz - offset) as f64 * f64::from(index) / rate + hertz as f64 * first / input_rate)
    }));
    assert!(gains.len() > 200, "{spec:?}");
    let gain = gains.iter().sum::<Complex64>() / gains.len() as f64;
    (gain, (gains.iter().map(|each| (each - gain).norm_sqr()).sum::<f64>() / gains.len() as f64).sqrt())
}

/// Sweeps a tone over the whole input, for a window at each of `offsets` in turn.
fn check(spec: ChannelSpec, isa: InstructionSet, offsets: impl IntoIterator<Item = i64>) {
    let (mut splitter, mut channel) = (Splitter::new(spec.input_rate).on(isa), Channel::new(spec));
    let (input_rate, rate) = (i64::from(spec.input_rate.get()), i64::from(spec.rate.get()));
    let (half, band) = (spec.bandwidth.hz() as i64 / 2, input_rate * 9 / 20);
    let skirt = (input_rate / 20).min(rate / 10).min(half / 2) + 1;
    // A narrow window's own filters do not know where the band ends.
    let steepest = passband::STEEPEST_BINS * input_rate as f64 / splitter.history() as f64;
    let band_skirt = skirt.max(steepest as i64 + 1);
    for offset in offsets {
        let (low, high) = ((offset - half).max(-band), (offset + half).min(band));
        let sweep = |from: i64, to: i64| (0..=12).map(move |step| from + (to - from) * step / 12);
        let tones = sweep(low, high)
            .chain(sweep(low - skirt, high + skirt))
            .chain(sweep(-input_rate / 2, input_rate / 2));
        let folded = [-rate, rate].into_iter().flat_map(|shift| sweep(low + shift, high + shift));
        for hertz in tones.chain(folded).filter(|hertz| 2 * hertz.abs() < input_rate) {
            let (gain, rest) = measure(&mut splitter, &mut channel, offset, hertz);
            let found =
                format!("{spec:?} at {offset}, tone at {hertz}: gain {gain}, rest {:.1} dB", decibels(rest));
            assert!(decibels(rest) < -80.0, "{found}");
            if (low..=high).contains(&hertz) {
                // The phase shows that the time stamps are right.
                assert!(decibels(gain.norm()).abs() < 0.1 && gain.arg().abs() < 1e-3, "{found}");
            } else if (hertz - offset).abs() >= half + skirt || hertz.abs() >= band + band_skirt {
                assert!(decibels(gain.norm()) < -80.0, "{found}");
            }
        }
    }
}

#[test]
fn the_overlap_is_in_place_and_nothing_else_comes_through() {
    for isa in InstructionSet::available() {
        check(partial(10_000_000, 2_500_000, 2_000_000), isa, [4_000_000, -5_400_000, 4_500_000]);
        check(partial(2_500_000, 10_000_000, 8_000_000), isa, [0, -3_900_000, 5_000_000]);
    }
    let isa = InstructionSet::best();
    check(partial(10_000_000, 10_000_000, 8_000_000), isa, [-3_900_000, 600_000, 8_400_000]);
    check(partial(2_500_000, 2_400_000, 1_920_000), isa, [400_000, -2_000_000]);
    check(partial(3_000_000, 6_000_000, 4_800_000), isa, [0, 3_000_000]);
    check(partial(10_000_000, 6_000_000, 4_800_000), isa, [3_000_000]);
    check(partial(2_500_000, 48_000, 12_500), isa, [1_125_000, -1_120_000]);
    check(partial(192_000, 12_000_000, 9_600_000), isa, [0, 4_800_000]);
    check(partial(192_000, 8_000, 200), isa, [86_400]);
}

#[test]
fn windows_of_odd_rates_and_widths_keep_their_mask() {
    let mut random = fastrand::Rng::with_seed(25);
    let mut between = |low: f64, high: f64| low * (high / low).powf(random.f64());
    for _ in 0..60 {
        let input_rate = between(2e5, 1.2e7);
        let rate = between(input_rate / 50.0, (8.0 * input_rate).min(1.2e7));
        let bandwidth = between(rate / 5.0, 0.8 * rate);
        let offset = (0.45 * input_rate + (between(1.0, 1.9) - 1.45) * bandwidth) as i64;
        check(partial(input_rate as u32, rate as u32, bandwidth as u64), InstructionSet::best(), [offset]);
    }
}

#[test]
fn the_longest_input_fits_and_its_division_changes_nothing() {
    for spec in [
        partial(768_000, 12_000_000, 9_600_000),
        partial(768_000, 3_072_000, 2_400_000),
        partial(10_000_000, 2_048_000, 1_600_000),
    ] {
        let input = tone(spec, 300_000, 2 * MAX_INPUT);
        let [whole, divided] = [MAX_INPUT, 777].map(|length| {
            collect(&mut Splitter::new(spec.input_rate), FAR, input.chunks(length), &mut tuned(spec, 350_000))
        });
        assert!(whole == divided && !whole.is_empty(), "{spec:?}");
    }
}
