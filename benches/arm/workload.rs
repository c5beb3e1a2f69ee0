//! Does one kind of work on so many blocks, for `benches/arm/count` to count its instructions.
//!
//! The arguments are `libairspy`, `converter` or a number of channels, and then the number of blocks.

#[path = "../support/airspy_libraries.rs"]
#[expect(dead_code, reason = "the HF+ library is no peer here")]
mod airspy_libraries;

use std::hint::black_box;

use airspy_libraries::FloatConverter;
use airspyd_dsp::{Channel, ChannelKind, ChannelSpec, Converter, Packing, Splitter};
use airspyd_model::{Filter, Frequency, SampleRate};
use num_complex::Complex32;

/// What the daemon takes at a time at 10 MS/s.
const BLOCK: usize = 49_152;

fn main() {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let (work, blocks) = (arguments[0].as_str(), 0..arguments[1].parse().unwrap());
    let codes = Vec::from_iter((0..2 * BLOCK).map(|index| (1000 + index * 7919 % 2000) as u16));
    let (wire, mut iq) = (bytemuck::cast_slice(&codes), vec![Complex32::ZERO; BLOCK]);
    match work {
        "libairspy" => {
            let mut peer = FloatConverter::load().expect("libairspy0 is unpacked");
            FloatConverter::prepare(wire, &mut iq);
            blocks.for_each(|_| peer.process(&mut iq));
        }
        "converter" => {
            let mut converter = Converter::new(Filter::Sharp, Packing::Unpacked);
            blocks.for_each(|_| _ = black_box(converter.process(wire, &mut iq)));
        }
        count => {
            let [input_rate, rate] = [10_000_000, 48_000].map(SampleRate::literal);
            let spec = ChannelSpec {
                input_rate,
                rate,
                bandwidth: Frequency::from_hz(12_500),
                kind: ChannelKind::Filtered,
            };
            let mut channels = Vec::from_iter((0..count.parse().unwrap()).map(|_| Channel::new(spec)));
            channels
                .iter_mut()
                .zip(0..)
                .for_each(|(channel, number)| channel.tune(110_000 * number - 3_500_000));
            let mut splitter = Splitter::new(input_rate);
            blocks.for_each(|block: u64| {
                splitter
                    .process_codes(block * BLOCK as u64, &codes, &[], &mut channels, |channel| Some(channel));
            });
        }
    }
}
