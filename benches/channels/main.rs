//! The channelizer and channels on demand beside their peers. `benches/run` installs those.

#[path = "../support/airspy_libraries.rs"]
#[expect(dead_code, reason = "the HF+ library is no peer here")]
mod airspy_libraries;
mod liquid;
#[path = "../support/mod.rs"]
mod support;

use std::{hint::black_box, iter::repeat_with, time::Duration};

use airspy_libraries::FloatConverter;
use airspyd::{
    Complex32, Frequency, SampleRate,
    dsp::{Channelizer, Packing},
};
use airspyd_dsp::{Channel, ChannelKind, ChannelSpec, InstructionSet, Splitter};
use fastrand::Rng;
use liquid::LiquidChannelizer;
use support::{codes, cpu_time, heading, instruction_sets, race, row};

const INPUT_RATE: SampleRate = SampleRate::new(10_000_000).unwrap();
/// About 5 ms, as the daemon feeds, and a whole number of frames of every channelizer here.
const BLOCK: usize = 48_000;
/// Blocks in one round.
const CALLS: usize = 4;

fn main() {
    let mut rng = Rng::with_seed(1);
    let input: Vec<_> =
        repeat_with(|| Complex32::new(rng.f32() - 0.5, rng.f32() - 0.5)).take(BLOCK).collect();
    for (isa, target) in instruction_sets() {
        channelizer(isa, &input, target(10.0));
    }
    for (isa, target) in instruction_sets() {
        channels(isa, target(1.0));
    }
    cost_against_bandwidth();
}

fn repeated(mut work: impl FnMut()) -> Duration {
    cpu_time(|| (0..CALLS).for_each(|_| work()))
}

fn channelizer(isa: InstructionSet, input: &[Complex32], target: Option<f64>) {
    heading(&format!(
        "Channelizer, twice oversampled, {}, per input sample; peer: liquid-dsp's firpfbch2_crcf",
        isa.name()
    ));
    for channels in [48, 400, 800] {
        let build =
            |offset| Channelizer::builder(channels).oversampled(true).offset(offset).build().unwrap().on(isa);
        let ours = |mut channelizer: Channelizer| {
            move || repeated(|| channelizer.process(input, |frame| _ = black_box(frame)))
        };
        let mut peer =
            LiquidChannelizer::load(channels, build(0.0).delay()).expect("libliquid1 is installed");
        let mut peer = || repeated(|| peer.process(input));
        let [peer, plain, half, any] = race(
            CALLS * BLOCK,
            [&mut peer, &mut ours(build(0.0)), &mut ours(build(0.5)), &mut ours(build(0.3))],
        );
        row(&format!("M = {channels}"), plain, peer, target);
        row(&format!("M = {channels}, offset by half a bin"), half, peer, None);
        row(&format!("M = {channels}, offset by 0.3 of a bin"), any, peer, None);
    }
}

/// What feeds a block of codes to `count` equal channels, spread over the band.
fn station(isa: InstructionSet, count: i64, rate: u32, bandwidth: u64) -> impl FnMut(&[u16]) {
    let span = 9_000_000 - bandwidth as i64;
    let (rate, bandwidth) = (SampleRate::new(rate).unwrap(), Frequency::from_hz(bandwidth));
    let spec = ChannelSpec { input_rate: INPUT_RATE, rate, bandwidth, kind: ChannelKind::Filtered };
    let spread = (0..count).map(|index| {
        let mut channel = Channel::new(spec);
        channel.tune(span * index / count - span / 2);
        channel
    });
    let (mut channels, mut splitter) = (Vec::from_iter(spread), Splitter::new(INPUT_RATE).on(isa));
    let mut position = 0;
    move |codes| {
        splitter.process_codes(position, codes, &[], &mut channels, |channel| Some(channel));
        position += BLOCK as u64;
    }
}

/// Saves what one more channel costs at each bandwidth, for `benches/run plots` to draw.
fn cost_against_bandwidth() {
    println!("\nOne more channel at 1.25 times its bandwidth, in percent of a core");
    let adc: &[u16] = &bytemuck::pod_collect_to_vec(&codes(Packing::Unpacked, BLOCK));
    let (mut points, mut steepest, mut last) = (String::new(), (0.0, 0), f64::INFINITY);
    for bandwidth in (0..=41).map(|step| (6400.0 * 2f64.powf(f64::from(step) / 4.0) / 800.0) as u64 * 800) {
        let count = (12_000_000 / bandwidth as i64).clamp(4, 128);
        let [mut one, mut many] = [1, 1 + count].map(|count| {
            let mut feed = station(InstructionSet::best(), count, (bandwidth * 5 / 4) as u32, bandwidth);
            move || repeated(|| feed(adc))
        });
        let [one, many] = race(CALLS * BLOCK, [&mut one, &mut many]);
        // At 10 MS/s, a nanosecond for each sample is one percent of a core.
        let each = (many - one) / count as f64;
        points += &format!("cost\t{bandwidth}\t{each}\n");
        if each / last > steepest.0 {
            steepest = (each / last, bandwidth);
        }
        last = each;
    }
    println!(
        "  for 1.19 times the width it costs at most {:.2} times as much, at {} Hz",
        steepest.0, steepest.1
    );
    std::fs::write(concat!(env!("CARGO_TARGET_TMPDIR"), "/costs.tsv"), points).unwrap();
}

fn channels(isa: InstructionSet, target: Option<f64>) {
    heading(&format!(
        "Channels from 10 MS/s, {}, per input sample; peer: libairspy's iqconverter_float_process",
        isa.name()
    ));
    let unpacked = codes(Packing::Unpacked, BLOCK);
    let adc: &[u16] = &bytemuck::pod_collect_to_vec(&unpacked);
    let mut floats = vec![Complex32::ZERO; BLOCK];
    let mut peer = FloatConverter::load().expect("libairspy0 is installed");
    let mut peer = || {
        let call = |_| {
            FloatConverter::prepare(&unpacked, &mut floats);
            cpu_time(|| peer.process(&mut floats))
        };
        (0..CALLS).map(call).sum()
    };
    let ours = |count, rate, bandwidth| {
        let mut feed = station(isa, count, rate, bandwidth);
        move || repeated(|| feed(adc))
    };
    let voice = |count| ours(count, 48_000, 12_500);

    let [libairspy, voices @ ..] =
        race(CALLS * BLOCK, [&mut peer, &mut voice(1), &mut voice(64), &mut voice(320), &mut voice(640)]);
    for (count, time) in [1, 64, 320, 640].into_iter().zip(voices) {
        row(&format!("{count} of 12.5 kHz at 48 kS/s"), time, libairspy, None);
    }
    row("640 (peer: ten times our 64)", voices[3], 10.0 * voices[1], target);

    for (name, count, rate, bandwidth) in [
        ("64 of 12.5 kHz at 44.101 kS/s", 64, 44_101, 12_500),
        ("64 of 38.4 kHz at 48 kS/s", 64, 48_000, 38_400),
        ("13 of 76.8 kHz at 96 kS/s", 13, 96_000, 76_800),
        ("16 of 200 kHz at 250 kS/s", 16, 250_000, 200_000),
        ("1 of 2 MHz at 2.5 MS/s", 1, 2_500_000, 2_000_000),
        ("4 of 1.6 MHz at 2 MS/s", 4, 2_000_000, 1_600_000),
    ] {
        let [peer, ours] = race(CALLS * BLOCK, [&mut peer, &mut ours(count, rate, bandwidth)]);
        row(name, ours, peer, None);
    }
}
