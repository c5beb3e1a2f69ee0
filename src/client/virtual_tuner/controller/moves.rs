//! When a tuner takes control of its receiver, and when it goes to another.
//!
//! A receiver is taken only if nobody has locked it and nobody gets samples from it. Among several
//! guests the one with the oldest stream goes first, and the daemon's lock settles any tie.

use std::time::Duration;

use super::Controller;
use crate::{
    client::virtual_tuner::{
        desired::{Source, Window},
        survey::{Alternative, ReceiverInfo, Survey},
    },
    model::{BootTime, GapCause, Serial, State},
};

/// Programs stop and start to change the rate, and must not lose the receiver by that.
const STOP_GRACE: Duration = Duration::from_millis(500);
/// A guest waits this long for each older stream on its receiver, so that the oldest goes first.
const TURN: Duration = Duration::from_secs(1);
const MOST_TURNS: usize = 3;
/// A receiver that is being restarted is given up after this long without samples, as the pool does.
const FAILOVER_DELAY: Duration = Duration::from_secs(2);

pub struct Move {
    pub alternative: Alternative,
    /// For how long the move must have been possible before it is made.
    pub delay: Duration,
}

impl Controller {
    /// Whether to take control of the present receiver or to go to another.
    pub(super) fn best_move(
        &self,
        survey: &Survey,
        serial: Serial,
        window: Window,
        now: BootTime,
    ) -> Option<Move> {
        if now < self.grace_until {
            return None;
        }
        let may_lock = self.may_tune && !self.pass.lock_was_refused;
        let here = survey.receiver(serial);
        let is_lost = here.is_none_or(|here| self.is_lost(here, now));
        let is_deaf = is_lost || here.is_some_and(|here| !here.covers(window));
        let is_free = self.control.is_none()
            && here.is_some_and(|here| !here.is_locked && self.would_harm_nobody(survey, serial, now));
        let wants_control = self.is_starting || here.is_some_and(|here| !here.covers(window));
        let stay = (may_lock && is_free && wants_control).then_some(Alternative::Control(serial));
        let leave = || {
            let Source::Preferably(_, family) = self.options.source else { return None };
            let is_eligible = |other: &ReceiverInfo| {
                other.serial != serial
                    && family.is_none_or(|family| other.family == Some(family))
                    && !self.untunable.contains(&other.serial)
            };
            survey.alternative(window, may_lock, is_eligible).filter(|_| is_deaf)
        };
        let alternative = if is_lost { leave().or(stay) } else { stay.or_else(leave) }?;
        let is_urgent = self.is_starting || self.pass.was_asked || self.control.is_some();
        let turns = survey.older_peers(serial).min(MOST_TURNS) as u32;
        Some(Move { alternative, delay: if is_urgent { Duration::ZERO } else { STOP_GRACE + TURN * turns } })
    }

    fn is_lost(&self, receiver: &ReceiverInfo, now: BootTime) -> bool {
        match receiver.state {
            State::Recovering => self.unserved_since.is_some_and(|since| now >= since + FAILOVER_DELAY),
            _ => !receiver.is_working(),
        }
    }

    /// Retuning harms no reader that is out of band already, and the tuner's former guests expect it.
    fn would_harm_nobody(&self, survey: &Survey, serial: Serial, now: BootTime) -> bool {
        let last_stop = self.last_stop.as_ref().filter(|_| self.is_starting);
        let was_guest =
            |id| last_stop.is_some_and(|stop| now < stop.at + STOP_GRACE || stop.guests.contains(&id));
        survey.peers_on(serial).all(|peer| peer.paused == Some(GapCause::OutOfBand) || was_guest(peer.id))
    }
}
