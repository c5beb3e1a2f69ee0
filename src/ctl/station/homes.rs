//! Chooses a [`Home`] for the fewest receivers that cover a site's channels between them.

use std::collections::{BTreeMap, BTreeSet};

use airspyd_model::{Band, ChannelParams, Family, Frequency, SampleRate};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Home {
    pub centre: Frequency,
    pub rate: SampleRate,
}

/// What a receiver could do.
#[derive(Clone, Debug)]
pub struct Offer {
    pub family: Family,
    /// The preferred one first. There is at least one.
    pub rates: Vec<SampleRate>,
    /// Where it tunes, and where its owner lets it serve channels.
    pub bands: Vec<Band>,
}

impl Offer {
    pub fn allows(&self, channel: ChannelParams) -> bool {
        self.bands.iter().any(|band| band.contains(channel.centre.unwrap_or_default()))
    }

    /// By the pool's own rule.
    pub fn covers(&self, home: Home, channel: ChannelParams) -> bool {
        let window = Band::around(home.centre, self.family.facts().usable_bandwidth(home.rate));
        self.allows(channel) && channel.rate <= home.rate && window.covers(channel.span(home.centre))
    }

    /// A home in the middle of these channels, if there is one that covers them all.
    pub fn home_for(&self, channels: &[ChannelParams]) -> Option<Home> {
        let hull = channels.iter().map(|channel| channel.span(Frequency::default())).reduce(Band::hull)?;
        let middle = hull.low.hz().midpoint(hull.high.hz());
        let centres = [(middle + 500) / 1000 * 1000, middle].map(Frequency::from_hz);
        let mut homes = self.rates.iter().flat_map(|&rate| centres.map(|centre| Home { centre, rate }));
        homes.find(|&home| channels.iter().all(|&channel| self.covers(home, channel)))
    }

    fn can_replace(&self, other: &Self) -> bool {
        self.family == other.family
            && self.rates.iter().max() == other.rates.iter().max()
            && self.bands == other.bands
    }
}

#[derive(Clone, Default)]
struct Plan {
    homes: BTreeMap<usize, Home>,
    /// How many of the channels, from the lowest on, are covered.
    covered: usize,
}

/// The homes, by the index of their offer. Earlier offers are preferred, and get the lower homes. If not every channel
/// can be covered, these cover as many of the lowest as they can. The channels are in rising order.
pub fn fewest(offers: &[Offer], channels: &[ChannelParams]) -> BTreeMap<usize, Home> {
    let can_be_covered =
        |&channel: &ChannelParams| offers.iter().any(|offer| offer.home_for(&[channel]).is_some());
    let channels = Vec::from_iter(channels.iter().copied().filter(can_be_covered));
    // Each round adds a receiver to each plan. Of the plans with the same receivers, the one that gets furthest stays.
    let (mut plans, mut best) = (vec![Plan::default()], Plan::default());
    while best.covered < channels.len() && !plans.is_empty() {
        let mut by_receivers = BTreeMap::<BTreeSet<usize>, Plan>::new();
        for plan in plans.iter().flat_map(|plan| extensions(plan, offers, &channels)) {
            let kept = by_receivers.entry(plan.homes.keys().copied().collect()).or_default();
            if plan.covered > kept.covered {
                *kept = plan;
            }
        }
        plans = by_receivers.into_values().collect();
        for plan in &plans {
            if plan.covered > best.covered {
                best = plan.clone();
            }
        }
    }
    best.homes
}

/// The plan with one more receiver of each kind, which takes as many of the next channels as it can.
fn extensions(plan: &Plan, offers: &[Offer], channels: &[ChannelParams]) -> Vec<Plan> {
    let left = &channels[plan.covered..];
    let (mut tried, mut plans) = (Vec::<&Offer>::new(), Vec::new());
    for (index, offer) in offers.iter().enumerate().filter(|(index, _)| !plan.homes.contains_key(index)) {
        if tried.iter().any(|other| other.can_replace(offer)) {
            continue;
        }
        tried.push(offer);
        let homes = (1..=left.len()).map_while(|count| Some((count, offer.home_for(&left[..count])?)));
        if let Some((count, home)) = homes.last() {
            let mut longer = Plan { covered: plan.covered + count, ..plan.clone() };
            longer.homes.insert(index, home);
            plans.push(longer);
        }
    }
    plans
}

#[cfg(test)]
mod tests {
    use super::*;

    fn offer(rates: &[u32]) -> Offer {
        let rates = rates.iter().map(|&rate| SampleRate::literal(rate)).collect();
        Offer { family: Family::R2Mini, rates, bands: Family::R2Mini.facts().rated_ranges.to_vec() }
    }

    fn channels(kilohertz: impl IntoIterator<Item = u64>) -> Vec<ChannelParams> {
        let channel = |kilohertz: u64| ChannelParams {
            centre: Some(Frequency::from_hz(1000 * kilohertz)),
            rate: SampleRate::literal(96_000),
            bandwidth: Some(Frequency::from_hz(73_000)),
        };
        kilohertz.into_iter().map(channel).collect()
    }

    #[test]
    fn the_wide_receiver_goes_where_it_is_needed() {
        let offers = [offer(&[10_000_000]), offer(&[6_000_000]), offer(&[6_000_000])];
        let homes = fewest(&offers, &channels([770_000, 774_000, 851_000, 859_000]));
        let centres = Vec::from_iter(homes.iter().map(|(&index, home)| (index, home.centre.hz())));
        assert_eq!(centres, [(0, 855_000_000), (1, 772_000_000)]);
    }

    #[test]
    fn no_order_of_the_receivers_covers_a_site_with_fewer() {
        let mut random = fastrand::Rng::with_seed(5);
        let widths = [(10_000_000, 9000), (6_000_000, 4980), (2_500_000, 1500)];
        for _ in 0..500 {
            let kinds = [(); 3].map(|()| widths[random.usize(..3)]);
            let site = BTreeSet::from_iter((0..random.usize(1..8)).map(|_| 851_000 + random.u64(..18_000)));
            let needed = |order: [usize; 3]| {
                let mut left = Vec::from_iter(site.iter().copied());
                order.iter().position(|&index| {
                    let lowest = left[0];
                    left.retain(|&one| one - lowest + 73 > kinds[index].1);
                    left.is_empty()
                })
            };
            let orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
            let least = orders.into_iter().filter_map(needed).min().map(|last| last + 1);
            let (offers, channels) = (kinds.map(|(rate, _)| offer(&[rate])), channels(site.iter().copied()));
            let homes = fewest(&offers, &channels);
            let is_covered =
                |&channel: &_| homes.iter().any(|(&index, &home)| offers[index].covers(home, channel));
            assert_eq!(
                channels.iter().all(is_covered).then_some(homes.len()),
                least,
                "{site:?} on {kinds:?}"
            );
        }
    }
}
