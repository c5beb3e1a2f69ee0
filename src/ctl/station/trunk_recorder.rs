//! trunk-recorder's sources, each of which is a [`Channel`]. It never retunes a source, and gives each call to
//! the first source whose *claim* holds the call's frequency. So frequencies within one claim must share a source.

use airspyd_model::{Band, Frequency, SampleRate};
use serde_json::{Value as Json, json};

use super::{Channel, frequencies::Site};

/// trunk-recorder decimates each source to this rate first, and does not start on a slower one.
const RATE_STEP: u32 = 96_000;
/// Room for one analogue or digital signal, and for some error in the receiver's clock.
const SIGNAL_WIDTH: u64 = 25_000;
/// One for each slot of Phase 2, or for a call that begins before the last one has timed out.
const RECORDERS_PER_FREQUENCY: usize = 2;

/// The slowest channel that keeps and claims all these frequencies, which are in rising order.
fn source_for(frequencies: Vec<Frequency>) -> Channel {
    let (low, high) = (frequencies[0].hz(), frequencies[frequencies.len() - 1].hz());
    let bandwidth = high - low + SIGNAL_WIDTH;
    let is_enough = |&rate: &u32| claimed_width(rate) > high - low && u64::from(rate) * 4 / 5 >= bandwidth;
    let rate = (1..=u32::MAX / RATE_STEP).map(|step| step * RATE_STEP).find(is_enough);
    Channel {
        centre: Frequency::from_hz(low.midpoint(high)),
        rate: rate.and_then(SampleRate::new).unwrap_or(SampleRate::literal(u32::MAX)),
        bandwidth: Frequency::from_hz(bandwidth),
        frequencies,
    }
}

fn claims_any_of(source: &Channel, frequencies: &[Frequency]) -> bool {
    let claim = Band::around(source.centre, Frequency::from_hz(claimed_width(source.rate.get())));
    frequencies.iter().any(|&frequency| claim.contains(frequency))
}

/// The width in which trunk-recorder gives calls to a source of this rate. It keeps off the edges by
/// one intermediate rate in all, which is two or four times a channel rate that divides the source's.
fn claimed_width(rate: u32) -> u64 {
    let channel_rate =
        [32_000, 25_000].into_iter().find(|channel| rate.is_multiple_of(2 * channel)).unwrap_or(24_000);
    let channels = rate / channel_rate;
    let factor = if channels >= 40 && channels.is_multiple_of(4) { 4 } else { 2 };
    (rate - factor * channel_rate).into()
}

/// One source for each frequency, merged until none claims another's.
pub fn sources(site: &Site) -> Vec<Channel> {
    let overlap = |one: &Channel, other: &Channel| {
        claims_any_of(one, &other.frequencies) || claims_any_of(other, &one.frequencies)
    };
    let mut sources = Vec::<Channel>::new();
    for &frequency in &site.frequencies {
        let mut source = source_for(vec![frequency]);
        // A merged source claims more, and may reach the source before it.
        while let Some(before) = sources.pop_if(|before| overlap(before, &source)) {
            source = source_for([before.frequencies, source.frequencies].concat());
        }
        sources.push(source);
    }
    sources
}

/// `calls` is the most that one source records at once.
pub fn configuration(sources: &[Channel], calls: Option<usize>) -> Json {
    let source = |Channel { centre, rate, bandwidth, frequencies }: &Channel| {
        json!({
            "driver": "osmosdr",
            "device": format!("{},bandwidth={}", super::DEVICE, bandwidth.hz()),
            "center": centre,
            "rate": rate,
            "digitalRecorders": (RECORDERS_PER_FREQUENCY * frequencies.len()).min(calls.unwrap_or(usize::MAX)),
        })
    };
    json!({ "sources": Json::from_iter(sources.iter().map(source)) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_frequency_is_claimed_and_kept_by_its_own_source_and_claimed_by_no_other() {
        let mut random = fastrand::Rng::with_seed(13);
        for _ in 0..300 {
            let (mut site, slots) = (Site::default(), random.u64(2..400));
            for _ in 0..random.usize(1..30) {
                site.frequencies.insert(Frequency::from_hz(851_000_000 + 6250 * random.u64(0..slots)));
            }
            let sources = sources(&site);
            assert!(sources.iter().flat_map(|source| &source.frequencies).eq(&site.frequencies));
            for source in &sources {
                let Channel { centre, bandwidth, rate, .. } = *source;
                assert!(bandwidth.hz() < rate.get().into() && rate.get() % 24_000 == 0);
                for &frequency in &source.frequencies {
                    let claimants = sources.iter().filter(|any| claims_any_of(any, &[frequency]));
                    assert_eq!(Vec::from_iter(claimants), [source]);
                    assert!(frequency.offset_from(centre).unsigned_abs() + 12_500 <= bandwidth.hz() / 2);
                }
            }
        }
    }

    #[test]
    fn claims_are_those_that_trunk_recorder_logs() {
        assert_eq!(
            [96_000, 192_000, 288_000, 384_000].map(claimed_width),
            [48_000, 128_000, 240_000, 320_000]
        );
    }
}
