//! Which receiver a tuner gets, and whether it controls it. `docs/stand-ins.md` gives the rules for users.
//!
//! A tuner takes a receiver only if nobody has locked it and nobody else gets samples from it. So an
//! assignment never takes samples from a listener, and no two tuners can take turns.

use airspyd_model::{ChannelParams, Failover, Serial, StreamId};

use super::{Availability, Candidate, Tuning, original_for, tiers};
use crate::pool::health::Grade;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Assignment {
    pub receiver: Serial,
    /// Whether the tuner locks the receiver and tunes it. Otherwise it is a guest there.
    pub takes_control: bool,
    /// The receiver that `receiver` stands in for, if `receiver` is a standby.
    pub original: Option<Serial>,
    /// Whether the receiver has to be tuned before it can serve the window.
    pub needs_tuning: bool,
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
    /// That receiver, or the one that it stands in for if it is a standby.
    pub origin: Option<Serial>,
    /// The receiver that heard what the tuner's own missed, if that is deaf.
    pub witness: Option<Serial>,
    /// The worst receiver that will do.
    pub worst: Grade,
    pub failover: Failover,
    pub claim: Claim,
    pub is_passive: bool,
    /// Whether the program has just started or tuned. Such a tuner does not wait for a stopped controller.
    pub is_requested: bool,
}

/// The receivers that a tuner can move to, best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Preference {
    /// The receiver that its standby stands in for.
    Origin,
    /// A receiver whose history can make up for what a lost one did not deliver.
    Streaming,
    Standby,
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
        takes_control.then_some(Assignment {
            receiver: here.serial,
            takes_control,
            original: None,
            needs_tuning: true,
        })
    };
    let leave = || is_deaf.then(|| alternative(candidates, demand, &can_tune)).flatten();
    // A guest that is about to get its own receiver, from a stopped controller or a probe, has no reason to take another.
    let is_about_to_stay = here.is_kept_for_controller
        && !demand.is_requested
        && demand.claim == Claim::Guest
        && here.lock.is_none()
        && here.listeners.is_empty();
    match here.is_lost {
        true => leave().or_else(stay),
        false if is_about_to_stay || here.is_tuned_for_probe => None,
        false => stay().or_else(leave),
    }
}

/// The best receiver for the tuner other than its own.
pub fn alternative(
    candidates: &[Candidate],
    demand: &TunerDemand,
    can_tune: impl Fn(Serial) -> bool,
) -> Option<Assignment> {
    let here = candidates.iter().find(|candidate| candidate.serial == demand.device)?;
    tiers(candidates, demand.worst).find_map(|worst| {
        let eligible = candidates.iter().filter(|other| {
            other.accepts(Some(demand.device), true, worst)
                && other.allows(demand.window)
                && demand.failover.allows(other.family)
        });
        let offers = eligible.filter_map(|other| {
            let (preference, assignment) = match other.is_standby {
                true => (Preference::Standby, take_over(other, here, candidates, demand, &can_tune)?),
                false => offer(other, here, demand, &can_tune)?,
            };
            Some(((demand.witness != Some(other.serial), preference, other.grade), assignment))
        });
        offers.min_by(|a, b| a.0.cmp(&b.0)).map(|(_, assignment)| assignment)
    })
}

fn offer(
    other: &Candidate,
    here: &Candidate,
    demand: &TunerDemand,
    can_tune: impl Fn(Serial) -> bool,
) -> Option<(Preference, Assignment)> {
    // A guest that is still being served takes its receiver's tuning along, so that the other guests can follow.
    let stays_guest =
        matches!(demand.claim, Claim::Guest | Claim::None) && !here.is_lost && fits(here, demand);
    let may_tune = demand.claim != Claim::None || (stays_guest && !demand.is_passive);
    let can_retune = may_tune && is_free(other, demand, &[]) && can_tune(other.serial);
    let covers = fits(other, demand) && !other.is_tuned_for_probe;
    let is_origin = Some(other.serial) == demand.origin;
    let bridges_outage = (here.is_lost || here.is_silent) && other.availability == Availability::Streaming;
    let (preference, needs_tuning) = match (can_retune, covers) {
        (true, _) if is_origin && demand.claim == Claim::Controller => (Preference::Origin, true),
        (_, true) if is_origin => (Preference::Origin, false),
        (_, true) if bridges_outage => (Preference::Streaming, false),
        (true, _) if other.home.is_none() && !other.keeps_running => (Preference::FreeSpare, true),
        (_, true) => (Preference::AlreadyCovering, false),
        (true, _) if other.keeps_running => (Preference::KeptRunning, true),
        (true, _) => (Preference::FreeWithHome, true),
        (false, false) => return None,
    };
    let takes_control = !stays_guest && (needs_tuning || (can_retune && keeps_control(other, here, demand)));
    Some((preference, Assignment { receiver: other.serial, takes_control, original: None, needs_tuning }))
}

/// A standby serves a tuner as its original did: a controller stays one, and so does a guest.
fn take_over(
    standby: &Candidate,
    here: &Candidate,
    candidates: &[Candidate],
    demand: &TunerDemand,
    can_tune: impl Fn(Serial) -> bool,
) -> Option<Assignment> {
    let span = demand.window.span(here.window.tuning.centre);
    let original = original_for(standby, candidates, span, demand.origin)?;
    let may_control = !(standby.is_locked_in_file || original.is_locked_in_file);
    let is_in_use = standby.named_reader.is_some() || !standby.channels.is_empty();
    let takes_control = match is_in_use {
        true => standby.lock.is_none() && keeps_control(standby, here, demand),
        false => matches!(demand.claim, Claim::Controller | Claim::Starting { .. }),
    };
    let is_possible =
        if is_in_use { fits(standby, demand) } else { !demand.is_passive && can_tune(standby.serial) };
    is_possible.then_some(Assignment {
        receiver: standby.serial,
        takes_control: takes_control && may_control,
        original: Some(original.serial),
        needs_tuning: !is_in_use,
    })
}

/// Whether a controller can go on being one without retuning `other`, so that its gains go with it.
fn keeps_control(other: &Candidate, here: &Candidate, demand: &TunerDemand) -> bool {
    let Tuning { centre, rate } = other.window.tuning;
    demand.claim == Claim::Controller
        && demand.window.centre == Some(centre)
        && rate == here.window.tuning.rate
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
