//! The channelizer and channels on demand beside their peers. `benches/run` installs those.

#[path = "../support/airspy_libraries.rs"]
#[expect(dead_code, reason = "the HF+ library is no peer here")]
mod airspy_libraries;
mod liquid;
#[path = "../support/mod.rs"]
mod support;

use std::{hint::black_box, iter::repeat_with};

use airspy_libraries::FloatConverter;
use airspyd::{
    Complex32, Frequency, SampleRate,
    dsp::{Channelizer, InstructionSet},
    unstable::{Channel, ChannelKind, ChannelSpec, Splitter},
};
use fastrand::Rng;
use liquid::LiquidChannelizer;
use support::{cpu_time, heading, race, row};

const INPUT_RATE: SampleRate = SampleRate::new(10_000_000).unwrap();
/// About 5 ms, as the daemon feeds, and a whole number of frames of every bank here.
const BLOCK: usize = 48_000;
/// Blocks in one round.
const CALLS: usize = 4;

fn main() {
    let mut rng = Rng::with_seed(1);
    let input: Vec<_> =
        repeat_with(|| Complex32::new(rng.f32() - 0.5, rng.f32() - 0.5)).take(BLOCK).collect();
    for (rank, isa) in InstructionSet::available().into_iter().enumerate() {
        channelizer(isa, &input, (rank == 0).then_some(10.0));
    }
    for isa in InstructionSet::available() {
        channels(isa, &input);
    }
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
            move || {
                cpu_time(|| (0..CALLS).for_each(|_| channelizer.process(input, |frame| _ = black_box(frame))))
            }
        };
        let mut peer =
            LiquidChannelizer::load(channels, build(0.0).delay()).expect("libliquid1 is installed");
        let mut peer = || cpu_time(|| (0..CALLS).for_each(|_| peer.process(input)));
        let [peer, plain, half, any] = race(
            CALLS * BLOCK,
            [&mut peer, &mut ours(build(0.0)), &mut ours(build(0.5)), &mut ours(build(0.3))],
        );
        row(&format!("M = {channels}"), plain, peer, target);
        row(&format!("M = {channels}, offset by half a bin"), half, peer, None);
        row(&format!("M = {channels}, offset by 0.3 of a bin"), any, peer, None);
    }
}

fn channels(isa: InstructionSet, input: &[Complex32]) {
    heading(&format!(
        "Channels from 10 MS/s, {}, per input sample; peer: libairspy's iqconverter_float_process",
        isa.name()
    ));
    let mut rng = Rng::with_seed(2);
    let wire: Vec<u8> = repeat_with(|| rng.u16(..4096)).take(2 * BLOCK).flat_map(u16::to_le_bytes).collect();
    let mut floats = vec![Complex32::ZERO; BLOCK];
    let mut peer = FloatConverter::load().expect("libairspy0 is installed");
    let mut peer = || {
        let call = |_| {
            FloatConverter::prepare(&wire, &mut floats);
            cpu_time(|| peer.process(&mut floats))
        };
        (0..CALLS).map(call).sum()
    };

    for (count, rate, bandwidth) in [
        (1, 48_000, 12_500),
        (64, 48_000, 12_500),
        (640, 48_000, 12_500),
        (64, 44_101, 12_500),
        (64, 48_000, 38_400),
        (1, 250_000, 200_000),
        (1, 2_000_000, 1_600_000),
    ] {
        let (rate, bandwidth) = (SampleRate::new(rate).unwrap(), Frequency::from_hz(bandwidth));
        let spec = ChannelSpec { input_rate: INPUT_RATE, rate, bandwidth, kind: ChannelKind::Filtered };
        let spread = (0..count).map(|index| {
            let mut channel = Channel::new(spec);
            channel.tune(7_000_000 * index / count - 3_500_000);
            channel
        });
        let (mut channels, mut splitter) = (Vec::from_iter(spread), Splitter::new(INPUT_RATE).on(isa));
        let mut positions = (0..).step_by(BLOCK);
        let mut ours = || {
            let blocks = positions.by_ref().take(CALLS);
            cpu_time(|| {
                blocks.for_each(|position| {
                    splitter.process(position, input, &mut channels, |channel| Some(channel))
                })
            })
        };
        let [peer, ours] = race(CALLS * BLOCK, [&mut peer, &mut ours]);
        row(&format!("{count} of {bandwidth} at {rate}"), ours, peer, None);
    }
}
