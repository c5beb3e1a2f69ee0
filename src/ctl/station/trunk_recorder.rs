//! trunk-recorder's sources, each of which is a [`Channel`]. It never retunes a source, and gives each call to
//! the first source whose *claim* holds the call's frequency. So frequencies within one claim must share a source.

use airspyd_model::{Band, Frequency, SampleRate};
use serde_json::{Value as Json, json};

use super::{Channel, site::Site};

/// trunk-recorder decimates each source to this rate first, and does not start on a slower one.
const RATE_STEP: u32 = 96_000;
/// Room for one analogue or digital signal, and for some error in the receiver's clock.
const SIGNAL_WIDTH: u64 = 25_000;
/// One for each slot of Phase 2, or for a call that begins before the last one has timed out.
const RECORDERS_PER_FREQUENCY: usize = 2;

/// A range is cut into parts of up to this width, which take 384 kS/s. A call on a wider source costs more, and
/// wider sources are harder to spread over receivers.
const WIDEST_PART_HZ: u64 = 280_000;
/// A site's transmitters share an antenna and so keep their distance. Few are on the air in one part of a range.
const FREQUENCIES_PER_PART: usize = 3;

pub struct Recorders {
    /// The most digital calls that one source records at once.
    pub calls: Option<usize>,
    /// For each source.
    pub analog: Option<usize>,
    /// How many the old station had in all.
    pub old_analog: usize,
    pub old_dmr: usize,
}

/// The slowest channel that claims all of `band`. It keeps a whole signal anywhere in its claim, since a call
/// there gets a recorder whether or not its frequency was listed.
fn source_over(band: Band) -> Channel {
    let width = band.high.hz() - band.low.hz();
    let is_enough =
        |&rate: &u32| claimed_width(rate) > width && u64::from(rate) * 4 / 5 >= width + SIGNAL_WIDTH;
    let rates = (1..=u32::MAX / RATE_STEP).map(|step| step * RATE_STEP);
    let rate = rates.clone().find(is_enough).or_else(|| rates.max()).unwrap_or(RATE_STEP);
    Channel {
        centre: Frequency::from_hz(band.low.hz().midpoint(band.high.hz())),
        rate: SampleRate::literal(rate),
        bandwidth: Frequency::from_hz(claimed_width(rate) + SIGNAL_WIDTH),
        frequencies: Vec::new(),
        range: None,
    }
}

/// The frequencies are in rising order.
fn source_for(frequencies: Vec<Frequency>) -> Channel {
    let band = Band { low: frequencies[0], high: frequencies[frequencies.len() - 1] };
    Channel { frequencies, ..source_over(band) }
}

pub fn sources_for_range(range: Band) -> impl Iterator<Item = Channel> {
    let width = range.high.hz() - range.low.hz();
    let parts = width.div_ceil(WIDEST_PART_HZ);
    let edge = move |part: u64| range.low.hz() + width * part / parts;
    let parts = (0..parts).map(move |part| Band::from_hz(edge(part), edge(part + 1)));
    parts.map(|part| Channel { range: Some(part), ..source_over(part) })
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

/// The parts of the ranges, and one source for each other frequency, merged until none claims another's.
/// They are in rising order.
pub fn sources(site: &Site) -> Vec<Channel> {
    let overlap = |one: &Channel, other: &Channel| {
        claims_any_of(one, &other.frequencies) || claims_any_of(other, &one.frequencies)
    };
    let mut parts = Vec::from_iter(site.ranges.iter().flat_map(|&range| sources_for_range(range)));
    let mut sources = Vec::<Channel>::new();
    for &frequency in &site.frequencies {
        if let Some(part) = parts.iter_mut().find(|part| claims_any_of(part, &[frequency])) {
            part.frequencies.push(frequency);
            continue;
        }
        let mut source = source_for(vec![frequency]);
        // A merged source claims more, and may reach the source before it.
        while let Some(before) = sources.pop_if(|before| overlap(before, &source)) {
            source = source_for([before.frequencies, source.frequencies].concat());
        }
        sources.push(source);
    }
    sources.extend(parts);
    sources.sort_by_key(|source| source.centre);
    sources
}

pub fn configuration(sources: &[Channel], recorders: &Recorders) -> Json {
    let source = |Channel { centre, rate, bandwidth, frequencies, range }: &Channel| {
        let count = frequencies.len().max(if range.is_some() { FREQUENCIES_PER_PART } else { 0 });
        let usual = RECORDERS_PER_FREQUENCY * count;
        // Nobody knows how many calls a range can have, so there the owner may ask for more.
        let digital =
            recorders.calls.map_or(usual, |calls| if range.is_some() { calls } else { calls.min(usual) });
        let mut source = json!({
            "driver": "osmosdr",
            "device": format!("{},bandwidth={}", super::DEVICE, bandwidth.hz()),
            "center": centre,
            "rate": rate,
            // It has no effect, but without a gain trunk-recorder warns that it will probably not work.
            "gain": 1,
            "digitalRecorders": digital,
        });
        let analog = recorders.analog.unwrap_or(recorders.old_analog.min(usual));
        for (name, count) in [("analogRecorders", analog), ("dmrRecorders", recorders.old_dmr.min(digital))] {
            if count > 0 {
                source[name] = count.into();
            }
        }
        source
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
    fn every_frequency_of_a_range_is_claimed_and_every_source_keeps_a_signal_anywhere_in_its_claim() {
        let mut random = fastrand::Rng::with_seed(14);
        for _ in 0..300 {
            let range = Band::from_hz(851_000_000, 851_000_000 + random.u64(1..6_000_000));
            let listed = (0..5).map(|_| Frequency::from_hz(850_900_000 + 6250 * random.u64(0..1000)));
            let site = Site { frequencies: listed.collect(), control: Vec::new(), ranges: vec![range] };
            let sources = sources(&site);
            let in_range = (range.low.hz()..range.high.hz()).step_by(6250).map(Frequency::from_hz);
            for frequency in in_range.chain([range.high]).chain(site.frequencies) {
                assert!(sources.iter().any(|source| claims_any_of(source, &[frequency])), "{frequency}");
            }
            for Channel { rate, bandwidth, .. } in sources {
                assert!((claimed_width(rate.get()) + 25_000..rate.get().into()).contains(&bandwidth.hz()));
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
