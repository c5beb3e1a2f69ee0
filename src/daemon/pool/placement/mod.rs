//! Which receiver serves a channel or a tuner.
//!
//! [`plan`] takes a [`Candidate`] for each receiver and one channel's [`Demand`], tries the
//! [`Rule`]s in order, and returns the [`Plan`] of the first that serves. Opening, tuning and
//! failover all call it. `docs/trunking.md` gives the rules for users. [`assign`] does the same for a tuner.

mod assignment;
mod candidate;
mod refusal;
mod tuning;

pub use assignment::{Assignment, Claim, TunerDemand, assign};
pub use candidate::{Availability, Candidate, Demand, PlacedChannel, Tuning, Window};
pub use refusal::explain;

use airspyd_model::{Serial, StreamId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    /// 1. An available receiver that covers the channel without being retuned.
    Covered,
    /// 2. An unused spare.
    Spare,
    /// 3. A spare whose channels can go home.
    FreedSpare,
    /// 4. A receiver with only placed channels, recentred so that all fit.
    Recentred,
    /// 5. An unused receiver, away from its home.
    AwayFromHome,
    /// 6. An unavailable receiver that covers the channel, which waits there.
    Wait,
}

/// The channels that have to go from a spare back to their own receiver, to free the spare.
#[derive(Clone, Debug, PartialEq)]
pub struct Homecoming {
    pub home: Serial,
    pub channels: Vec<StreamId>,
    /// A home that is not streaming is started first, and the channels move once it delivers samples.
    pub is_home_streaming: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub rule: Rule,
    pub receiver: Serial,
    /// The receiver's new tuning, if it needs one.
    pub tuning: Option<Tuning>,
    /// The lost receiver that `receiver` stands in for once it is retuned.
    pub stands_in_for: Option<Serial>,
    pub moves: Option<Homecoming>,
}

impl Plan {
    fn new(rule: Rule, candidate: &Candidate, tuning: Option<Tuning>) -> Self {
        Self { rule, receiver: candidate.serial, tuning, stands_in_for: None, moves: None }
    }
}

pub fn plan(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    let rules = [covered, spare, freed_spare, recentred, away_from_home, wait];
    rules.into_iter().find_map(|rule| rule(candidates, demand))
}

/// How good a choice is within one rule; the least is best. Each field outweighs those below it.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Cost {
    /// The receiver has `keep-running`, and a retune would make its history useless for rewinding.
    spoils_history: bool,
    /// A change of receiver is a gap.
    changes_receiver: bool,
    must_start: bool,
    /// A spare becomes free sooner if new channels go elsewhere.
    occupies_spare: bool,
    /// The new rate differs from that of the receiver which is replaced, or else from the present one.
    misses_rate: bool,
    /// How many other channels see a gap.
    disturbed_channels: usize,
}

impl Cost {
    fn of(candidate: &Candidate, demand: &Demand) -> Self {
        Self { changes_receiver: demand.from != Some(candidate.serial), ..Self::default() }
    }
}

fn cheapest(offers: impl Iterator<Item = (Cost, Plan)>) -> Option<Plan> {
    offers.min_by(|a, b| a.0.cmp(&b.0)).map(|(_, plan)| plan)
}

fn covers(candidate: &Candidate, demand: &Demand) -> bool {
    candidate.allows(demand.params) && candidate.window.covers(demand.params)
}

fn covered(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    let covering =
        candidates.iter().filter(|candidate| candidate.is_available() && covers(candidate, demand));
    cheapest(covering.map(|candidate| {
        let must_start = candidate.availability != Availability::Streaming && candidate.is_unused(demand);
        let cost =
            Cost { must_start, occupies_spare: candidate.home.is_none(), ..Cost::of(candidate, demand) };
        (cost, Plan::new(Rule::Covered, candidate, None))
    }))
}

fn spare(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    let spares = candidates.iter().filter(|spare| spare.home.is_none() && spare.is_unused(demand));
    cheapest(spares.filter_map(|spare| tune_spare(spare, candidates, demand)))
}

fn freed_spare(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    cheapest(candidates.iter().filter(|spare| spare.home.is_none()).filter_map(|spare| {
        let home =
            candidates.iter().find(|home| Some(home.serial) == spare.stands_in_for && home.is_available())?;
        let fits_at_home =
            |channel: &PlacedChannel| home.allows(channel.params) && home.window.covers(channel.params);
        if !spare.other_channels(demand).all(fits_at_home) {
            return None;
        }
        let (cost, plan) = tune_spare(spare, candidates, demand)?;
        let channels = Vec::from_iter(spare.other_channels(demand).map(|channel| channel.id));
        let is_home_streaming = home.availability == Availability::Streaming;
        let cost = Cost { must_start: !is_home_streaming, disturbed_channels: channels.len(), ..cost };
        let moves = Some(Homecoming { home: home.serial, channels, is_home_streaming });
        Some((cost, Plan { rule: Rule::FreedSpare, moves, ..plan }))
    }))
}

/// Tunes a spare as if it were unused. The spare stands in if the channel lies in the home window of an
/// unavailable receiver.
fn tune_spare(spare: &Candidate, candidates: &[Candidate], demand: &Demand) -> Option<(Cost, Plan)> {
    if !spare.may_retune(demand) {
        return None;
    }
    let lost =
        candidates.iter().filter(|lost| !lost.is_available() && lost.availability != Availability::Ignored);
    let lost = lost
        .filter_map(|lost| Some((lost.serial, lost.home?)))
        .filter(|(_, home)| home.band().covers(demand.params.span(demand.frequency())))
        .min_by_key(|&(serial, _)| Some(serial) != demand.from);
    let model = lost.map(|(_, home)| home).or_else(|| left_window(candidates, demand));
    let tuning = tuning::for_unused(spare, demand, model)?;
    let misses_rate = tuning.rate != model.unwrap_or(spare.window).tuning.rate;
    let cost = Cost { spoils_history: spare.keeps_running, misses_rate, ..Cost::of(spare, demand) };
    let stands_in_for = lost.map(|(serial, _)| serial);
    Some((cost, Plan { stands_in_for, ..Plan::new(Rule::Spare, spare, Some(tuning)) }))
}

/// The window of the receiver that a channel has lost. It is reused, so that later channels fit too.
fn left_window(candidates: &[Candidate], demand: &Demand) -> Option<Window> {
    let left = candidates.iter().find(|left| demand.is_stranded && Some(left.serial) == demand.from)?;
    Some(left.window).filter(|window| window.covers(demand.params))
}

fn recentred(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    let movable = candidates.iter().filter(|candidate| {
        candidate.lock.is_none() && candidate.may_retune(demand) && !candidate.is_unused(demand)
    });
    cheapest(movable.filter_map(|candidate| {
        let tuning = tuning::for_all(candidate, demand)?;
        let cost = Cost {
            spoils_history: candidate.keeps_running,
            misses_rate: tuning.rate != candidate.window.tuning.rate,
            disturbed_channels: candidate.other_channels(demand).count(),
            ..Cost::of(candidate, demand)
        };
        Some((
            cost,
            Plan {
                stands_in_for: candidate.stands_in_for,
                ..Plan::new(Rule::Recentred, candidate, Some(tuning))
            },
        ))
    }))
}

fn away_from_home(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    let unused =
        candidates.iter().filter(|candidate| candidate.may_retune(demand) && candidate.is_unused(demand));
    cheapest(unused.filter_map(|candidate| {
        let at_home = candidate.home.filter(|home| home.covers(demand.params));
        let tuning =
            tuning::for_unused(candidate, demand, at_home.or_else(|| left_window(candidates, demand)))?;
        let cost = Cost {
            spoils_history: candidate.keeps_running,
            misses_rate: tuning.rate != candidate.window.tuning.rate,
            ..Cost::of(candidate, demand)
        };
        Some((cost, Plan::new(Rule::AwayFromHome, candidate, Some(tuning))))
    }))
}

fn wait(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    let may_return = || {
        candidates.iter().filter(|candidate| matches!(candidate.availability, Availability::Unavailable(_)))
    };
    let offer = |candidate: &Candidate| (Cost::of(candidate, demand), Plan::new(Rule::Wait, candidate, None));
    cheapest(may_return().filter(|candidate| covers(candidate, demand)).map(offer)).or_else(|| {
        // With every receiver away, a spare is worth waiting for too: rule 2 tunes it once it is back.
        let will_serve = |spare: &&Candidate| {
            let back = Candidate { availability: Availability::Ready, ..(*spare).clone() };
            back.home.is_none() && back.is_unused(demand) && tune_spare(&back, &[], demand).is_some()
        };
        let are_all_away = !candidates.iter().any(Candidate::is_available);
        cheapest(may_return().filter(|_| are_all_away).filter(will_serve).map(offer))
    })
}
