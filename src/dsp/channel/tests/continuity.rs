//! What must not change a channel's samples, and how they are counted.

use super::*;
use crate::testing::{noise, random_pieces};

const INPUT_RATE: u32 = 10_000_000;
const BLOCK: usize = 20_001;

/// One channel for each way through: filters, none, no resampler, interpolated and whole.
fn specs() -> [ChannelSpec; 6] {
    [
        spec(INPUT_RATE, 48_000, 12_500),
        spec(INPUT_RATE, 96_000, 76_800),
        spec(INPUT_RATE, 2_000_000, 1_600_000),
        spec(INPUT_RATE, INPUT_RATE / 4, u64::from(INPUT_RATE) / 5),
        spec(INPUT_RATE, 44_101, 10_000),
        ChannelSpec { kind: ChannelKind::Whole, ..spec(INPUT_RATE, INPUT_RATE, 8_000_000) },
    ]
}

fn splitter() -> Splitter {
    Splitter::new(SampleRate::literal(INPUT_RATE))
}

fn alone(spec: ChannelSpec, input: &[Complex32]) -> Vec<Complex32> {
    let output = collect(&mut splitter(), FAR, input.chunks(BLOCK), &mut tuned(spec, 123_457));
    assert!(output.len() > 100);
    output
}

#[test]
fn output_is_the_same_however_the_input_is_split() {
    let input = noise(1, 200_000);
    for (spec, isa) in
        specs().into_iter().flat_map(|s| InstructionSet::available().into_iter().map(move |i| (s, i)))
    {
        let splitter = || Splitter::new(spec.input_rate).on(isa);
        let whole = collect(&mut splitter(), FAR, input.chunks(MAX_INPUT), &mut tuned(spec, -777_777));
        for longest in [50, 3000, MAX_INPUT] {
            let cut =
                collect(&mut splitter(), FAR, random_pieces(&input, longest), &mut tuned(spec, -777_777));
            assert!(whole == cut, "{spec:?} in pieces of {longest} on {}", isa.name());
        }
    }
}

#[test]
fn opening_moving_and_closing_channels_leaves_another_bit_for_bit() {
    let (input, mut random) = (noise(2, 30 * BLOCK), fastrand::Rng::with_seed(2));
    for watched in specs() {
        let (mut splitter, mut output) = (splitter(), Vec::<Complex32>::new());
        let mut channels: [Option<Channel>; 7] = Default::default();
        channels[3] = Some(tuned(watched, 123_457));
        for (block, position) in input.chunks(BLOCK).zip((FAR..).step_by(BLOCK)) {
            let offset = random.i64(-3_000_000..3_000_000);
            match &mut channels[[0, 1, 2, 4, 5, 6][random.usize(..6)]] {
                Some(other) if random.bool() => other.tune(offset),
                other @ Some(_) => *other = None,
                other => *other = Some(tuned(specs()[random.usize(..6)], offset)),
            }
            splitter.process(position, block, &mut channels, Option::as_mut);
            output.extend(floats(channels[3].as_ref().unwrap()));
        }
        assert!(output == alone(watched, &input), "{watched:?}");
    }
}

#[test]
fn a_channel_goes_on_bit_for_bit_in_another_splitter_that_saw_the_preceding_samples() {
    let input = noise(3, 6 * BLOCK);
    let (before, after) = input.split_at(3 * BLOCK);
    for (spec, primed) in specs().into_iter().flat_map(|spec| [(spec, BLOCK), (spec, splitter().history())]) {
        let (mut channel, mut second, handover) =
            (tuned(spec, 123_457), splitter(), FAR + before.len() as u64);
        let mut output = collect(&mut splitter(), FAR, before.chunks(BLOCK), &mut channel);
        second.process(handover - primed as u64, &before[before.len() - primed..], &mut [], Option::as_mut);
        output.extend(collect(&mut second, handover, after.chunks(BLOCK), &mut channel));
        assert!(output == alone(spec, &input), "{spec:?}");
    }
}

#[test]
fn after_a_break_in_the_positions_nothing_of_the_past_is_left() {
    let (past, input) = (noise(4, BLOCK), noise(5, 3 * BLOCK));
    for spec in specs() {
        let (mut splitter, mut channel) = (splitter(), tuned(spec, 123_457));
        feed(&mut splitter, 1000, &past, &mut channel);
        assert!(
            collect(&mut splitter, FAR, input.chunks(BLOCK), &mut channel) == alone(spec, &input),
            "{spec:?}"
        );
    }
}

#[test]
fn a_restarted_channel_equals_a_new_one() {
    let input = noise(6, MAX_INPUT);
    for spec in specs() {
        let (mut splitter, mut channels) = (splitter(), [Some(tuned(spec, 5)), None]);
        splitter.process(0, &input, &mut channels, Option::as_mut);
        channels[0].as_mut().unwrap().restart();
        channels[1] = Some(tuned(spec, 5));
        splitter.process(MAX_INPUT as u64, &input, &mut channels, Option::as_mut);
        let [old, new] = channels.map(Option::unwrap);
        assert!(old.output() == new.output() && old.output_offset() == new.output_offset(), "{spec:?}");
    }
}

#[test]
fn a_tuned_channel_keeps_its_count_and_timing_and_settles_on_the_new_frequency() {
    let input = noise(7, MAX_INPUT);
    for spec in specs() {
        let (mut splitter, mut channels) = (splitter(), [tuned(spec, 1_000_000), tuned(spec, -2_345_678)]);
        for block in 0..4 {
            if block == 2 {
                channels[0].tune(-2_345_678);
            }
            splitter.process(block * MAX_INPUT as u64, &input, &mut channels, |channel| Some(channel));
            assert_eq!(channels[0].output_offset(), channels[1].output_offset());
            assert_eq!(channels[0].output().len(), channels[1].output().len());
        }
        let last_half =
            floats(&channels[0]).iter().zip(floats(&channels[1])).skip(channels[0].output().len() / 2);
        assert!(
            last_half.into_iter().all(|(moved, still)| (moved.norm() - still.norm()).abs() < 1e-5),
            "{spec:?}"
        );
    }
}

#[test]
fn every_second_of_input_yields_exactly_the_rate() {
    // After 16 s the whole state of the resampler has come round, so what holds here holds for ever.
    let input = vec![Complex32::ZERO; 48_000];
    for rate in [8_000, 44_101, 48_000, 191_999] {
        let (mut splitter, mut channel) =
            (Splitter::new(SampleRate::literal(192_000)), Channel::new(spec(192_000, rate, 6_000)));
        let mut count_and_offset = |first_block: u64| {
            let blocks = std::iter::repeat_n(&input[..], 64);
            (
                collect(&mut splitter, FAR + first_block * 48_000, blocks, &mut channel).len(),
                channel.output_offset(),
            )
        };
        let (_, offset) = count_and_offset(0);
        assert_eq!(count_and_offset(64), (16 * rate as usize, offset));
    }
}

#[test]
fn any_allowed_channel_takes_the_longest_input_within_its_bounds() {
    let input = noise(8, MAX_INPUT + 1);
    for input_rate in [8_000, 192_000, 312_500, 2_500_000, 10_000_000, 20_000_001, u32::MAX] {
        let mut splitter = Splitter::new(SampleRate::literal(input_rate));
        for rate in [8_000, 48_000, input_rate / 3, input_rate - 1, input_rate] {
            let widths = [200, 12_500, u64::from(rate) * 8 / 35, u64::from(rate) / 2, rate.into()];
            for bandwidth in
                widths.into_iter().filter(|&b| (8_000..=input_rate).contains(&rate) && b <= rate.into())
            {
                let mut channel = tuned(spec(input_rate, rate, bandwidth), i64::MIN);
                // A narrow channel's filters take many inputs to fill.
                let inputs = (u64::from(input_rate) / bandwidth / 2048).clamp(2, 24) as usize;
                let longest = std::iter::repeat_n(&input[1..], inputs).chain([&input[..]]);
                collect(&mut splitter, 0, longest, &mut channel);
                assert!(
                    rate > 48_000 || input_rate < 2_500_000 || channel.memory() < 400 << 10,
                    "{:?}",
                    channel.spec
                );
            }
        }
    }
}

#[test]
fn a_whole_channel_at_the_centre_is_a_copy() {
    let (input, mut splitter, mut channel) = (noise(9, 1001), splitter(), tuned(specs()[5], 2_500_000));
    feed(&mut splitter, 0, &input, &mut channel);
    for ((mixed, sample), index) in floats(&channel).iter().zip(&input).zip(0..) {
        assert!((mixed - sample * (-Complex32::I).powi(index % 4)).norm() < 1e-6);
    }
    channel.tune(0);
    feed(&mut splitter, 1001, &input, &mut channel);
    assert!(floats(&channel) == input && channel.output_offset() == 0.0);
}

#[test]
fn a_halved_channel_shows_a_pulse_with_its_gain_at_the_instant_that_it_came() {
    let kind = ChannelKind::Halved { gain_db: 20.0 };
    let (mut splitter, mut channel) =
        (splitter(), tuned(ChannelSpec { kind, ..spec(INPUT_RATE, 1_250_000, 1_000_000) }, 99));
    let pulse = |instant: f64| 0.05 * (-((instant - 5003.0) / 40.0).powi(2)).exp();
    let input: Vec<_> = (0..10_000).map(|index| Complex32::from(pulse(index.into()) as f32)).collect();
    let (mut position, mut count) = (0, 0);
    for piece in random_pieces(&input, 3000) {
        feed(&mut splitter, position, piece, &mut channel);
        let ChannelOutput::Q15(samples) = channel.output() else { panic!("not cs16") };
        for (sample, index) in samples.iter().zip(0..) {
            let expected = 10.0 * pulse(position as f64 + channel.output_offset() + 8.0 * f64::from(index));
            assert!((f64::from(sample.re) / 32768.0 - expected).abs() < 0.005 && sample.im == 0);
        }
        (position, count) = (position + piece.len() as u64, count + samples.len());
    }
    assert_eq!(count, 1250);
}

#[test]
fn a_tone_keeps_its_level_and_phase_while_a_channel_glides_over_many_bins() {
    const TONE: i64 = 1_234_567;
    let input = Vec::from_iter((0..60 * BLOCK as i64).map(|index| {
        Complex32::cis(
            std::f32::consts::TAU * (TONE * index % i64::from(INPUT_RATE)) as f32 / INPUT_RATE as f32,
        )
    }));
    for spec in [specs()[1], specs()[2], specs()[3]] {
        let (mut splitter, mut channel, mut output) =
            (splitter(), tuned(spec, TONE), Vec::<Complex32>::new());
        for (block, number) in input.chunks(BLOCK).zip(0..) {
            channel.tune(TONE - 15_000 + 500 * number);
            feed(&mut splitter, FAR + number as u64 * BLOCK as u64, block, &mut channel);
            output.extend(floats(&channel));
        }
        // From one sample to the next, the turn changes by no more than one step of the tuning.
        let turns =
            Vec::from_iter(output[output.len() / 10..].windows(2).map(|pair| pair[1] * pair[0].conj()));
        let step = std::f32::consts::TAU * 500.0 / spec.rate.get() as f32;
        assert!(turns.windows(2).all(|pair| (pair[1] - pair[0]).norm() < 1.2 * step + 1e-3), "{spec:?}");
    }
}
