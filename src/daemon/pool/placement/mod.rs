//! Which receiver serves a channel or a tuner.
//!
//! [`plan`] takes a [`Candidate`] for each receiver and one channel's [`Demand`], tries the
//! [`Rule`]s in order, and returns the [`Plan`] of the first that serves. Opening, tuning and
//! failover all call it. `docs/channels.md` gives the rules for users. [`assign`] does the same for a tuner.

mod assignment;
mod candidate;
mod refusal;
mod tuning;

pub use assignment::{Assignment, Claim, TunerDemand, alternative, assign};
pub use candidate::{Availability, Candidate, Demand, PlacedChannel, Tuning, Window};
pub use refusal::explain;
pub use tuning::for_unused as tuning_for_unused;

use std::cmp::Reverse;

use airspyd_model::{Band, ChannelParams, Mode, Serial, StreamId};

use super::health::Grade;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    /// 1. An available receiver that covers the channel without being retuned.
    Covered,
    /// 2. An unused spare, or a standby if the channel's own receiver needs one.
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
    /// The receiver that `receiver` stands in for, once it has taken the channel.
    pub stands_in_for: Option<Serial>,
    pub moves: Option<Homecoming>,
}

impl Plan {
    fn new(rule: Rule, candidate: &Candidate, tuning: Option<Tuning>) -> Self {
        Self { rule, receiver: candidate.serial, tuning, stands_in_for: None, moves: None }
    }

    /// The plan's receiver as the plan would leave it.
    pub fn tuned(&self, candidates: &[Candidate]) -> Option<Candidate> {
        let mut tuned = candidates.iter().find(|candidate| candidate.serial == self.receiver)?.clone();
        if let Some(tuning) = self.tuning {
            let usable = tuned.modes.iter().find(|mode| mode.rate == tuning.rate)?.usable;
            tuned.window = Window { tuning, usable };
        }
        Some(tuned)
    }
}

pub fn plan(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    let serve = |worst| {
        let demand = Demand { worst, ..demand.clone() };
        first_rule(candidates, &demand).or_else(|| centred(candidates, &demand, first_rule))
    };
    let plan = tiers(candidates, demand.worst).find_map(serve);
    plan.or_else(|| wait(candidates, demand)).or_else(|| centred(candidates, demand, wait))
}

fn first_rule(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    [covered, spare, freed_spare, recentred, away_from_home]
        .into_iter()
        .find_map(|rule| rule(candidates, demand))
}

/// Tries `rules` on the receivers that are too narrow for the channel, the fastest first, with as much of the
/// channel as each covers. So the channel comes to lie on the receiver's centre.
fn centred(
    candidates: &[Candidate],
    demand: &Demand,
    rules: fn(&[Candidate], &Demand) -> Option<Plan>,
) -> Option<Plan> {
    let is_too_narrow = |mode: &&Mode| mode.usable < demand.params.width() || mode.rate < demand.params.rate;
    let mut modes =
        Vec::from_iter(candidates.iter().filter_map(|one| one.modes.last()).filter(is_too_narrow));
    modes.sort_by_key(|mode| Reverse((mode.rate, mode.usable)));
    modes.dedup_by_key(|mode| (mode.rate, mode.usable));
    modes.into_iter().find_map(|mode| {
        let params = ChannelParams { bandwidth: Some(mode.usable), ..demand.narrowed_to(mode)? };
        let mut offered = candidates.to_vec();
        let is_alike = |one: &Mode| (one.rate, one.usable) == (mode.rate, mode.usable);
        offered
            .iter_mut()
            .filter(|one| !one.modes.last().is_some_and(is_alike))
            .for_each(|one| one.bands.clear());
        let plan = rules(&offered, &Demand { params, companions: Vec::new(), ..demand.clone() })?;
        // Next to 0 Hz a window is cut off, and so may be covered from another centre.
        let is_centred = params.is_centred_on(plan.tuned(candidates)?.window.tuning.centre);
        (is_centred || plan.rule == Rule::Wait).then_some(plan)
    })
}

/// The grades up to which receivers are tried, in turn. Streams would only leave a flaky or deaf receiver again,
/// so every rule is tried on the better ones first.
fn tiers(candidates: &[Candidate], worst: Grade) -> impl Iterator<Item = Grade> {
    let is_needed = move |grade: &Grade| *grade <= worst && candidates.iter().any(|one| one.grade == *grade);
    [worst.min(Grade::OffFrequency)]
        .into_iter()
        .chain([Grade::Flaky, Grade::Recovering, Grade::Deaf].into_iter().filter(is_needed))
}

/// The receiver in whose place `substitute` would serve `span`. That is one which needs cover, and whose home holds
/// the span. A standby also takes whatever comes from such a receiver, wherever that was tuned.
fn original_for<'a>(
    substitute: &Candidate,
    candidates: &'a [Candidate],
    span: Band,
    origin: Option<Serial>,
) -> Option<&'a Candidate> {
    let originals = candidates.iter().filter(|original| {
        let is_at_home = original.home.is_some_and(|home| home.band().covers(span));
        original.needs_cover_from(substitute)
            && (is_at_home || (substitute.is_standby && Some(original.serial) == origin))
    });
    originals.min_by_key(|original| Some(original.serial) != origin)
}

/// The receiver for which a standby that is in use may serve the channel too. A channel that the standby serves
/// already may be tuned on it until it goes home.
fn standby_original(standby: &Candidate, candidates: &[Candidate], demand: &Demand) -> Option<Serial> {
    let span = demand.params.span(demand.frequency());
    let is_on_standby = demand.from == Some(standby.serial);
    let own = candidates.iter().find(|own| {
        is_on_standby
            && Some(own.serial) == demand.origin
            && own.home.is_some_and(|home| home.band().covers(span))
    });
    let original = own.or_else(|| original_for(standby, candidates, span, demand.origin))?;
    standby.stands_in_for.map(|_| original.serial)
}

/// How good a choice is within one rule; the least is best. Each field outweighs those below it.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Cost {
    /// The antenna of any other may have failed too, unnoticed.
    is_not_witness: bool,
    /// A standby goes before other spares.
    is_plain_spare: bool,
    /// The receiver has `keep-running`, and a retune would make its history useless for rewinding.
    spoils_history: bool,
    /// A change of receiver is a gap.
    changes_receiver: bool,
    /// A channel that leaves a standby goes back where it came from.
    is_not_origin: bool,
    is_impaired: bool,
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
        Self {
            is_not_witness: demand.witness.is_some_and(|witness| witness != candidate.serial),
            changes_receiver: demand.from != Some(candidate.serial),
            is_not_origin: demand.origin != Some(candidate.serial),
            is_impaired: candidate.grade != Grade::Sound,
            ..Self::default()
        }
    }
}

fn cheapest(offers: impl Iterator<Item = (Cost, Plan)>) -> Option<Plan> {
    offers.min_by(|a, b| a.0.cmp(&b.0)).map(|(_, plan)| plan)
}

fn covers(candidate: &Candidate, demand: &Demand) -> bool {
    candidate.allows(demand.params) && candidate.window.covers(demand.params)
}

fn covered(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    let covering = candidates.iter().filter(|candidate| {
        candidate.accepts(demand.from, demand.is_leaving, demand.worst)
            && !candidate.is_tuned_for_probe
            && covers(candidate, demand)
    });
    cheapest(covering.filter_map(|candidate| {
        let stands_in_for =
            if candidate.is_standby { Some(standby_original(candidate, candidates, demand)?) } else { None };
        let must_start = candidate.availability != Availability::Streaming && candidate.is_unused(demand);
        let cost =
            Cost { must_start, occupies_spare: candidate.home.is_none(), ..Cost::of(candidate, demand) };
        Some((cost, Plan { stands_in_for, ..Plan::new(Rule::Covered, candidate, None) }))
    }))
}

fn spare(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    let spares = candidates.iter().filter(|spare| spare.home.is_none() && spare.is_unused(demand));
    cheapest(spares.filter_map(|spare| tune_spare(spare, candidates, demand)))
}

fn freed_spare(candidates: &[Candidate], demand: &Demand) -> Option<Plan> {
    // A standby is freed by `relocation`, which can send tuners home too.
    cheapest(candidates.iter().filter(|spare| spare.home.is_none() && !spare.is_standby).filter_map(
        |spare| {
            let can_take_back = |home: &Candidate| home.accepts(None, false, demand.worst.min(Grade::Flaky));
            let home = candidates
                .iter()
                .find(|home| Some(home.serial) == spare.stands_in_for && can_take_back(home))?;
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
        },
    ))
}

/// Tunes a spare as if it were unused. A standby is tuned only in order to stand in.
fn tune_spare(spare: &Candidate, candidates: &[Candidate], demand: &Demand) -> Option<(Cost, Plan)> {
    if !spare.may_retune(demand) {
        return None;
    }
    let original = original_for(spare, candidates, demand.params.span(demand.frequency()), demand.origin);
    let (home, left) = (original.and_then(|original| original.home), left_window(candidates, demand));
    // A standby copies the tuning that is in force, since a program that controls its original may follow.
    let model = if spare.is_standby { original.map(|_| left.or(home))? } else { home.or(left) };
    let tuning = tuning::for_unused(spare, demand, model)?;
    let cost = Cost {
        is_plain_spare: !spare.is_standby,
        spoils_history: spare.keeps_running,
        misses_rate: tuning.rate != model.unwrap_or(spare.window).tuning.rate,
        ..Cost::of(spare, demand)
    };
    let stands_in_for = original.map(|original| original.serial);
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
        if candidate.is_standby {
            standby_original(candidate, candidates, demand)
                .filter(|&original| Some(original) == candidate.stands_in_for)?;
        }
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
        candidates.iter().filter(|one| !one.is_standby && one.may_retune(demand) && one.is_unused(demand));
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
        let away = candidates
            .iter()
            .filter(|candidate| matches!(candidate.availability, Availability::Unavailable(_)));
        away.filter(|candidate| {
            demand.from == Some(candidate.serial) || !(candidate.is_standby || candidate.is_drained)
        })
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
