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
/// About 5 ms, as the daemon feeds, and a whole number of frames of every bank here.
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
        channels(isa, &input, target(1.0));
    }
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

/// What feeds a block to `count` equal channels, spread over 7 MHz: codes to narrow ones, IQ to wide.
fn station(isa: InstructionSet, count: i64, rate: u32, bandwidth: u64) -> impl FnMut(&[u16], &[Complex32]) {
    let (rate, bandwidth) = (SampleRate::new(rate).unwrap(), Frequency::from_hz(bandwidth));
    let spec = ChannelSpec { input_rate: INPUT_RATE, rate, bandwidth, kind: ChannelKind::Filtered };
    let spread = (0..count).map(|index| {
        let mut channel = Channel::new(spec);
        channel.tune(7_000_000 * index / count - 3_500_000);
        channel
    });
    let (mut channels, mut splitter) = (Vec::from_iter(spread), Splitter::for_codes(INPUT_RATE).on(isa));
    let mut position = 0;
    move |codes, iq| {
        let codes = if channels[0].is_narrow() { codes } else { &[] };
        splitter.process_codes(position, codes, iq, &mut channels, |channel| Some(channel));
        position += BLOCK as u64;
    }
}

fn channels(isa: InstructionSet, input: &[Complex32], target: Option<f64>) {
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
        move || repeated(|| feed(adc, input))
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
        ("1 of 200 kHz at 250 kS/s", 1, 250_000, 200_000),
        ("1 of 2 MHz at 2.5 MS/s", 1, 2_500_000, 2_000_000),
        ("1 of 1.6 MHz at 2 MS/s", 1, 2_000_000, 1_600_000),
    ] {
        let [peer, ours] = race(CALLS * BLOCK, [&mut peer, &mut ours(count, rate, bandwidth)]);
        row(name, ours, peer, None);
    }
}
