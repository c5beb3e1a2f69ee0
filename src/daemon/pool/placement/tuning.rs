//! Choosing the centre and the rate at which a receiver covers some channels.

use airspyd_model::{Band, ChannelParams, Frequency, Mode};

use super::candidate::{Candidate, Demand, Tuning, Window};

/// A tuning for a receiver with no other channel. It has the centre of `model` if possible, and the
/// rate of `model` or else the slowest rate that is as wide.
pub fn for_unused(candidate: &Candidate, demand: &Demand, model: Option<Window>) -> Option<Tuning> {
    let modes = preferred_modes(candidate, model.unwrap_or(candidate.window));
    let copy = |mode: &&Mode| {
        let centre = model?.tuning.centre;
        let possible = centres(mode, [demand.params]).any(|centres| centres.contains(centre));
        possible.then_some(Tuning { centre, rate: mode.rate })
    };
    modes.iter().find_map(copy).or_else(|| modes.iter().find_map(|mode| choose(candidate, mode, demand, &[])))
}

/// A tuning for a receiver that has to go on covering its placed channels.
pub fn for_all(candidate: &Candidate, demand: &Demand) -> Option<Tuning> {
    let others = Vec::from_iter(candidate.other_channels(demand).map(|channel| channel.params));
    preferred_modes(candidate, candidate.window)
        .into_iter()
        .find_map(|mode| choose(candidate, mode, demand, &others))
}

/// The mode with the rate of `model`, then those at least as wide, the slowest first, and then the
/// narrower ones, the fastest first.
fn preferred_modes(candidate: &Candidate, model: Window) -> Vec<&Mode> {
    let (mut modes, narrower): (Vec<_>, Vec<_>) =
        candidate.modes.iter().partition(|mode| mode.usable >= model.usable);
    modes.extend(narrower.into_iter().rev());
    modes.sort_by_key(|mode| mode.rate != model.tuning.rate);
    modes
}

/// A tuning that covers the demand and `others`, and as many of the nearest companions as fit.
fn choose(candidate: &Candidate, mode: &Mode, demand: &Demand, others: &[ChannelParams]) -> Option<Tuning> {
    let required = centres(mode, others.iter().copied().chain([demand.params])).next()?;
    let mut companions =
        Vec::from_iter(demand.companions.iter().filter(|&&companion| candidate.allows(companion)));
    companions
        .sort_by_key(|companion| companion.centre.unwrap_or_default().hz().abs_diff(demand.frequency().hz()));
    let narrow = |so_far: Band, &companion| {
        centres_covering(mode, companion).and_then(|band| so_far.intersection(band))
    };
    let possible =
        companions.iter().fold(required, |so_far, companion| narrow(so_far, companion).unwrap_or(so_far));
    let home = candidate.home.map(|home| home.tuning.centre).filter(|&home| possible.contains(home));
    let centre = home.unwrap_or_else(|| {
        let middle = Frequency::from_hz(possible.low.hz().midpoint(possible.high.hz()));
        let ideal = if others.is_empty() && companions.is_empty() { demand.frequency() } else { middle };
        let band = candidate.bands.iter().find(|band| band.contains(demand.frequency()));
        band.map_or(ideal, |&band| inside(band, mode, ideal)).clamp(possible.low, possible.high)
    });
    Some(Tuning { centre, rate: mode.rate })
}

/// The centre nearest to `ideal` whose window wastes as little as it can outside `band`.
fn inside(band: Band, mode: &Mode, ideal: Frequency) -> Frequency {
    let (half, middle) = (mode.usable.hz() / 2, band.low.hz().midpoint(band.high.hz()));
    let (low, high) =
        (band.low.hz().saturating_add(half).min(middle), band.high.hz().saturating_sub(half).max(middle));
    Frequency::from_hz(ideal.hz().clamp(low, high))
}

/// The ranges of centres that can be tuned in `mode` and cover all of `channels`.
pub fn centres(mode: &Mode, channels: impl IntoIterator<Item = ChannelParams>) -> impl Iterator<Item = Band> {
    let narrow = |so_far: Band, channel| so_far.intersection(centres_covering(mode, channel)?);
    let covering = channels.into_iter().try_fold(Band::from_hz(0, u64::MAX), narrow);
    mode.ranges.iter().filter_map(move |&range| range.intersection(covering?))
}

fn centres_covering(mode: &Mode, channel: ChannelParams) -> Option<Band> {
    let (span, half) = (channel.span(Frequency::default()), mode.usable.hz() / 2);
    let centres = Band::from_hz(span.high.hz().saturating_sub(half), span.low.hz().saturating_add(half));
    (channel.rate <= mode.rate && centres.low <= centres.high).then_some(centres)
}
