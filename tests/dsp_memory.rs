//! Holds the DSP to its promises on memory, by counting what reaches the allocator.

use airspyd::{
    Complex, Complex32, Filter, Frequency, SampleRate,
    dsp::{Channelizer, Converter, Decimator, Packing},
};
use airspyd_dsp::{Channel, ChannelKind, ChannelSpec, InstructionSet, IqCorrector, Splitter};
use allocation_counter::measure;

const LONGEST: usize = 65_536;
/// Whole blocks and broken ones, and enough in all for every history to wrap.
const LENGTHS: [usize; 8] = [LONGEST, 0, 1, 63, 4099, LONGEST, 20_001, LONGEST];
const INPUT_RATE: SampleRate = SampleRate::new(10_000_000).unwrap();

#[track_caller]
fn assert_no_allocation(work: impl FnOnce()) {
    let used = measure(work);
    assert_eq!((used.count_total, used.count_current), (0, 0), "memory was allocated or freed");
}

fn random_bytes(count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

fn channel(rate: u32, bandwidth: u64, kind: ChannelKind) -> Channel {
    let (rate, bandwidth) = (SampleRate::new(rate).unwrap(), Frequency::from_hz(bandwidth));
    Channel::new(ChannelSpec { input_rate: INPUT_RATE, rate, bandwidth, kind })
}

#[test]
fn the_converter_allocates_nothing_once_built() {
    let (wire, mut out) = (random_bytes(LONGEST), vec![Complex32::ZERO; LONGEST]);
    for (filter, packing) in [(Filter::Classic, Packing::Unpacked), (Filter::Sharp, Packing::Packed)] {
        for isa in InstructionSet::available() {
            let mut converter = Converter::new(filter, packing).on(isa);
            assert_no_allocation(|| {
                LENGTHS.iter().for_each(|&length| _ = converter.process(&wire[..length], &mut out));
                converter.reset();
            });
        }
    }
}

#[test]
fn the_decimator_allocates_nothing_once_built() {
    let (input, mut out) = (vec![Complex::new(1000, -1000); LONGEST], vec![Complex::ZERO; LONGEST]);
    for isa in InstructionSet::available() {
        let mut decimator = Decimator::new(8).unwrap().on(isa);
        assert_no_allocation(|| {
            LENGTHS.iter().for_each(|&length| _ = decimator.process(&input[..length], &mut out));
            decimator.reset();
        });
    }
}

#[test]
fn the_hf_chain_allocates_nothing_while_it_learns_and_is_tuned() {
    let (wire, mut out) = (random_bytes(4 * LONGEST), vec![Complex32::ZERO; LONGEST]);
    for isa in InstructionSet::available() {
        // At this rate the input lasts long enough for the balancer to weigh a dozen rounds.
        let mut corrector = IqCorrector::new(SampleRate::new(192_000).unwrap(), 1.0, true).on(isa);
        assert_no_allocation(|| {
            LENGTHS.iter().for_each(|&length| _ = corrector.process(&wire[..4 * length], &mut out));
            corrector.tune(-5000.0, true);
            corrector.reset();
        });
    }
}

#[test]
fn the_channelizer_allocates_nothing_once_built() {
    let input = vec![Complex32::ONE; LONGEST];
    // A large prime takes a transform of its own kind.
    for (channels, oversampled, offset) in
        [(18, true, 0.5), (400, true, 0.0), (48, false, 0.3), (1009, false, 0.5)]
    {
        let builder = Channelizer::builder(channels).oversampled(oversampled).offset(offset);
        let mut channelizer = builder.build().unwrap();
        assert_no_allocation(|| {
            LENGTHS.iter().for_each(|&length| channelizer.process(&input[..length], |_| {}))
        });
    }
}

#[test]
fn channels_of_every_kind_allocate_nothing_as_they_run_move_and_restart() {
    let (input, mut splitter) = (vec![Complex32::ONE; LONGEST], Splitter::new(INPUT_RATE));
    let mut channels = [
        channel(48_000, 12_500, ChannelKind::Filtered),
        channel(44_101, 10_000, ChannelKind::Filtered),
        channel(96_000, 76_800, ChannelKind::Filtered),
        channel(2_000_000, 1_600_000, ChannelKind::Filtered),
        channel(1_250_000, 1_000_000, ChannelKind::Halved { gain_db: 6.0 }),
        channel(10_000_000, 8_000_000, ChannelKind::Whole),
    ];
    assert_no_allocation(|| {
        // Each round begins with a break in the positions, and the last leaves the spectra unread.
        for (round, first) in [(1, 0), (2, 0), (3, 3)] {
            let mut position = round << 32;
            for length in LENGTHS {
                splitter.process(position, &input[..length], &mut channels[first..], |channel| Some(channel));
                channels.iter_mut().for_each(|channel| channel.tune(length as i64 * 10));
                position += length as u64;
            }
            channels.iter_mut().for_each(Channel::restart);
        }
    });
}

#[test]
fn each_of_640_voice_channels_holds_under_16_kib() {
    let mut channels = Vec::new();
    let used = measure(|| channels.extend((0..640).map(|_| channel(48_000, 12_500, ChannelKind::Filtered))));
    let each = used.bytes_current / 640;
    println!("{each} bytes each; a lone one has {}", channels[0].memory());
    assert!((1..16 << 10).contains(&each), "{each} bytes");
}
