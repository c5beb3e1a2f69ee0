//! Says why no rule serves a channel: for each receiver, what keeps it from serving and what would help.

use airspyd_model::{Band, ErrorKind, Refusal, list};

use super::{
    candidate::{Availability, Candidate, Demand},
    tuning,
};
use crate::pool::lock::Lock;

pub fn explain(candidates: &[Candidate], demand: &Demand) -> Refusal {
    if candidates.is_empty() {
        return Refusal::no_receiver();
    }
    // The receivers that are nearest to serving the channel come first, in case the message has to be cut short.
    let mut candidates = Vec::from_iter(candidates);
    candidates.sort_by_key(|candidate| {
        (!candidate.allows(demand.params), !candidate.window.covers(demand.params), !candidate.is_available())
    });
    let obstacles =
        candidates.iter().map(|candidate| format!("{} {}", candidate.name, obstacle(candidate, demand)));
    let (frequency, width, rate) = (demand.frequency(), demand.params.width(), demand.params.rate);
    let obstacles = Vec::from_iter(obstacles).join(". ");
    Refusal::new(
        ErrorKind::NotCovered,
        format!("no receiver can cover {frequency}, {width} wide at {rate}: {obstacles}"),
    )
}

/// The first obstacle that would remain if all the others went away.
fn obstacle(candidate: &Candidate, demand: &Demand) -> String {
    let window = candidate.window.band();
    match candidate.availability {
        Availability::Ignored => return "is released, as the configuration file says `ignore`".to_owned(),
        Availability::Released => {
            return format!("is released; take it back with `airspyctl release {} --undo`", candidate.serial);
        }
        Availability::Unavailable(state) if candidate.modes.is_empty() => {
            return format!("is {state}, and has never been seen; plug it in, or check its serial");
        }
        _ => {}
    }
    if let Some(limit) = limit(candidate, demand) {
        return limit;
    }
    if candidate.is_standby && candidate.stands_in_for.is_none() && candidate.is_available() {
        return "is a standby, which only takes over from a receiver that has a home; add a spare".to_owned();
    }
    if candidate.is_drained && demand.from != Some(candidate.serial) {
        let force = if candidate.lock.is_some() { " --force" } else { "" };
        return format!("is drained; end that with `airspyctl set{force} {} drain=off`", candidate.serial);
    }
    if let Availability::Unavailable(state) = candidate.availability {
        let covers =
            if candidate.window.covers(demand.params) { "would cover it with" } else { "is tuned to" };
        return format!("is {state}, and {covers} {window}; bring it back, or add a spare");
    }
    if demand.is_passive {
        return format!("is tuned to {window}, and a passive stream never retunes it");
    }
    match (&candidate.lock, &candidate.named_reader) {
        (None | Some(Lock::Configuration), _) if candidate.is_standby => {
            format!("is a standby, and stands in on {window}; add a spare")
        }
        (Some(lock @ Lock::Program(_)), _) => format!("is locked on {window} by {lock}; close that program"),
        (Some(lock), _) => format!("is locked on {window} by {lock}; unlock it, or add a spare"),
        (None, Some(reader)) => format!("is being read on {window} by {reader}; close that, or add a spare"),
        (None, None) => {
            let spans =
                candidate.other_channels(demand).map(|channel| channel.params.span(demand.frequency()));
            let hull = spans.reduce(Band::hull);
            let widest = candidate.modes.iter().map(|mode| mode.usable).max().unwrap_or_default();
            match hull {
                Some(hull) => format!(
                    "is being read on {hull}, too far from it for the {widest} that it covers at a time; \
                     close those channels, or add a spare"
                ),
                None => "has just been retuned, and is left so for 2 s".to_owned(),
            }
        }
    }
}

/// Why the receiver could not serve the channel even if it were available and unused.
fn limit(candidate: &Candidate, demand: &Demand) -> Option<String> {
    let fastest = candidate.modes.last()?;
    let ranges = || {
        let hint = candidate.converter_offset.sign_hint(demand.frequency(), &fastest.ranges);
        list(&fastest.ranges, "and") + &hint.unwrap_or_default()
    };
    let raise = if candidate.owner_rate.is_some() {
        ", or raise its `sample-rate` if it has a higher one"
    } else {
        ""
    };
    let Some(params) = demand.narrowed_to(fastest) else {
        return Some(format!("runs at up to {}; ask for a lower rate{raise}", fastest.rate));
    };
    if candidate.modes.iter().all(|mode| tuning::centres(mode, [params]).next().is_none()) {
        Some(format!("tunes only {}", ranges()))
    } else if candidate.allows(demand.params) {
        None
    } else if candidate.bands.is_empty() {
        Some("takes no channels; give it `bands`".to_owned())
    } else if !fastest.ranges.iter().any(|range| range.contains(demand.frequency())) {
        Some(format!("tunes only {}", ranges()))
    } else {
        Some(format!("has the bands {}; add this frequency to its `bands`", list(&candidate.bands, "and")))
    }
}
