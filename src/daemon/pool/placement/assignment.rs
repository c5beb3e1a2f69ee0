//! Which receiver a tuner gets, and whether it controls it. `docs/programs.md` gives the rules for users.
//!
//! A tuner takes a receiver only if nobody has locked it and nobody else gets samples from it. So an
//! assignment never takes samples from a listener, and no two tuners can take turns.

use airspyd_model::{ChannelParams, Failover, Serial, StreamId};

use super::Candidate;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assignment {
    /// The tuner locks this receiver and tunes it.
    Control(Serial),
    /// The tuner moves to this receiver as a guest, since the receiver covers its window already.
    Share(Serial),
}

/// How strong a tuner's claim to the control of its receiver is.
#[derive(Clone, Debug, PartialEq)]
pub enum Claim {
    /// The tuner never controls a receiver: it is passive, or its user may not tune.
    None,
    /// The tuner is a guest, and takes control only in order to get samples.
    Guest,
    /// The tuner is starting, and takes control whether or not it needs to. The streams that were its
    /// guests before it stopped do not stand in its way.
    Starting {
        former_guests: Vec<StreamId>,
    },
    Controller,
}

pub struct TunerDemand {
    pub stream: StreamId,
    pub window: ChannelParams,
    /// The receiver that the tuner is on.
    pub device: Serial,
    pub failover: Failover,
    pub claim: Claim,
    /// Whether the program has just started or tuned. Such a tuner does not wait for a stopped controller.
    pub is_requested: bool,
}

/// The receivers that a tuner can move to, best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Preference {
    FreeSpare,
    AlreadyCovering,
    FreeWithHome,
    KeptRunning,
}

/// What has to change for the tuner, if anything can. `can_tune` says whether a receiver can be tuned to its window.
pub fn assign(
    candidates: &[Candidate],
    demand: &TunerDemand,
    can_tune: impl Fn(Serial) -> bool,
) -> Option<Assignment> {
    let here = candidates.iter().find(|candidate| candidate.serial == demand.device)?;
    let is_deaf = here.is_lost || !fits(here, demand);
    let stay = || {
        let takes_control = match &demand.claim {
            Claim::None | Claim::Controller => false,
            Claim::Guest => !fits(here, demand) && is_free(here, demand, &[]) && can_tune(here.serial),
            Claim::Starting { former_guests } => is_free(here, demand, former_guests),
        };
        takes_control.then_some(Assignment::Control(here.serial))
    };
    let leave = || is_deaf.then(|| alternative(candidates, demand, &can_tune)).flatten();
    // A guest that is about to get its own receiver has no reason to take another.
    let is_about_to_stay = here.is_kept_for_controller
        && !demand.is_requested
        && demand.claim == Claim::Guest
        && here.lock.is_none()
        && here.listeners.is_empty();
    match here.is_lost {
        true => leave().or_else(stay),
        false if is_about_to_stay => None,
        false => stay().or_else(leave),
    }
}

fn alternative(
    candidates: &[Candidate],
    demand: &TunerDemand,
    can_tune: impl Fn(Serial) -> bool,
) -> Option<Assignment> {
    let offer = |other: &Candidate| {
        let can_control =
            demand.claim != Claim::None && is_free(other, demand, &[]) && can_tune(other.serial);
        let preference = match (can_control, fits(other, demand)) {
            (true, _) if other.home.is_none() && !other.keeps_running => Preference::FreeSpare,
            (_, true) => return Some((Preference::AlreadyCovering, Assignment::Share(other.serial))),
            (true, _) if other.keeps_running => Preference::KeptRunning,
            (true, _) => Preference::FreeWithHome,
            (false, false) => return None,
        };
        Some((preference, Assignment::Control(other.serial)))
    };
    let eligible = candidates.iter().filter(|other| {
        other.serial != demand.device
            && other.is_available()
            && other.allows(demand.window)
            && demand.failover.allows(other.family)
    });
    eligible.filter_map(offer).min_by(|a, b| a.0.cmp(&b.0)).map(|(_, assignment)| assignment)
}

/// Whether the receiver serves the window as it is tuned. As for any stream that names its receiver, the
/// window may reach beyond the usable bandwidth.
fn fits(candidate: &Candidate, demand: &TunerDemand) -> bool {
    demand.window.fits(candidate.window.tuning.centre, candidate.window.tuning.rate)
}

/// Whether taking control would harm nobody.
fn is_free(candidate: &Candidate, demand: &TunerDemand, former_guests: &[StreamId]) -> bool {
    candidate.lock.is_none()
        && (demand.is_requested || !candidate.is_kept_for_controller)
        && candidate.listeners.iter().all(|id| *id == demand.stream || former_guests.contains(id))
}
