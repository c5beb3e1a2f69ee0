//! Channels, tested through the front that the daemon uses.

mod codes;
mod continuity;
mod partial;
mod response;

use super::*;

/// Not on any grid of frames, and more than a year's worth at 10 MS/s.
const FAR: u64 = 400_000_000_000_077;

fn spec(input_rate: u32, rate: u32, bandwidth: u64) -> ChannelSpec {
    let [input_rate, rate] = [input_rate, rate].map(SampleRate::literal);
    ChannelSpec { input_rate, rate, bandwidth: Frequency::from_hz(bandwidth), kind: ChannelKind::Filtered }
}

fn tuned(spec: ChannelSpec, offset_hz: i64) -> Channel {
    let mut channel = Channel::new(spec);
    channel.tune(offset_hz);
    channel
}

fn floats(channel: &Channel) -> &[Complex32] {
    let ChannelOutput::Float(samples) = channel.output() else { panic!("a halved channel") };
    assert!(samples.len() <= channel.max_output(), "{:?}", channel.spec);
    samples
}

fn feed(splitter: &mut Splitter, position: u64, input: &[Complex32], channel: &mut Channel) {
    splitter.process(position, input, std::slice::from_mut(channel), |channel| Some(channel));
}

/// All that `channel` makes of `pieces`, which begin at `position`.
fn collect<'a>(
    splitter: &mut Splitter,
    mut position: u64,
    pieces: impl IntoIterator<Item = &'a [Complex32]>,
    channel: &mut Channel,
) -> Vec<Complex32> {
    let mut output = Vec::new();
    for piece in pieces {
        feed(splitter, position, piece, channel);
        output.extend(floats(channel));
        position += piece.len() as u64;
    }
    output
}
