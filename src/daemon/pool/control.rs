//! Carries out the assignments of [`placement`](super::placement): gives tuners the control of receivers,
//! tunes those for them, and moves tuners that get no samples.
//!
//! A controller has its receiver's lock in its program's name, and its settings are held. So programs
//! that call `Lock` and `Configure` themselves share receivers with tuners by the same rules.

use std::time::Duration;

use airspyd_model::{
    AfterHold, BootTime, Change, Choices, ErrorKind, Key, Layers, Refusal, Role, Serial, StreamId, Value,
};

use super::{
    Action, Authority, Lifetime, Pool, Receiver, Stream,
    health::Grade,
    placement::{self, Assignment, Candidate, Claim, TunerDemand, Tuning},
    stream::HIGHEST_RATE,
    tuner::Tuner,
};

/// Programs stop and start to change the rate, and must not lose the receiver by that.
const STOP_GRACE: Duration = Duration::from_millis(500);
/// After a restart of the daemon, programs get this long to take back what they had.
pub const RESTART_GRACE: Duration = Duration::from_secs(2);
const HELD: Lifetime = Lifetime::Held(AfterHold::LeaveBehind);

/// The tuner that controlled a receiver last, and has stopped.
pub struct FormerController {
    stream: StreamId,
    bus_name: String,
    /// The tuner's guests when it stopped, which do not keep it from taking control again.
    guests: Vec<StreamId>,
    pub grace_ends: BootTime,
}

impl Pool {
    /// Serves every tuner that the rules can serve, controllers first and then the oldest. Returns whether
    /// any receiver or role changed.
    pub(super) fn serve_tuners(&mut self) -> bool {
        let is_tuner = |(&id, stream): (&StreamId, &Stream)| stream.tuner.as_ref().map(|_| id);
        let mut tuners = Vec::from_iter(self.streams.iter().filter_map(is_tuner));
        tuners.sort_by_cached_key(|id| self.role(*id, &self.streams[id]) != Some(Role::Controller));
        let mut candidates = None;
        if tuners.iter().any(|&id| self.serve_tuner(id, false, &mut candidates)) {
            return true;
        }
        for id in tuners {
            if self.update_route(id) {
                self.actions.push(Action::Reroute(id));
            }
        }
        false
    }

    /// Serves a tuner that its program has just opened or adjusted.
    pub(super) fn serve_request(&mut self, id: StreamId) {
        while self.serve_tuner(id, true, &mut None) {}
    }

    /// Makes the next change that a tuner needs, if any. `candidates` are computed when they are first needed.
    fn serve_tuner(
        &mut self,
        id: StreamId,
        is_requested: bool,
        candidates: &mut Option<Vec<Candidate>>,
    ) -> bool {
        if self.tune_for_controller(id) {
            return true;
        }
        let stream = &self.streams[&id];
        let (Some(tuner), Some(receiver)) = (&stream.tuner, self.receiver_of(stream)) else { return false };
        let is_served = self.is_in_band(stream) && !receiver.is_lost(self.now);
        if stream.is_placed || self.is_waiting(tuner) || (is_served && !tuner.is_starting) {
            return false;
        }
        let demand = TunerDemand {
            is_requested: is_requested || tuner.is_starting,
            ..self.tuner_demand(id, tuner, receiver)
        };
        let candidates = candidates.get_or_insert_with(|| self.candidates());
        // A receiver that is too slow gives a part of the window, which is no reason to leave one that works.
        let can_tune = |serial| {
            let other = &self.receivers[&serial];
            let will_do =
                serial == receiver.serial || receiver.is_lost(self.now) || is_fast_enough(other, tuner);
            will_do && check_tuning(other, tuner).is_ok()
        };
        let assignment = placement::assign(candidates, &demand, can_tune);
        self.edit_tuner(id, |tuner| tuner.is_starting = false);
        let Some(assignment @ Assignment { receiver: serial, takes_control, original, needs_tuning }) =
            assignment
        else {
            return false;
        };
        if serial != demand.device {
            if original.is_some() && needs_tuning && !self.hold_for_tuner(id, assignment) {
                return false;
            }
            self.actions.push(Action::Log(self.describe_tuner_move(id, demand.device, serial)));
        }
        self.move_tuner(id, serial, original, takes_control);
        true
    }

    fn tuner_demand(&self, id: StreamId, tuner: &Tuner, receiver: &Receiver) -> TunerDemand {
        let stream = &self.streams[&id];
        TunerDemand {
            stream: id,
            window: tuner.window(),
            device: receiver.serial,
            origin: self.origin_of(stream),
            witness: receiver.witness(),
            worst: Grade::Deaf,
            failover: tuner.failover,
            claim: self.claim(id, tuner, receiver),
            is_passive: stream.is_passive,
            is_requested: false,
        }
    }

    /// Where a tuner could go among `candidates`, if it left its receiver for one no worse than `worst`.
    pub(super) fn alternative_for_tuner(
        &self,
        id: StreamId,
        candidates: &[Candidate],
        worst: Grade,
    ) -> Option<Assignment> {
        let stream = &self.streams[&id];
        let tuner = stream.tuner.as_ref()?;
        let demand = TunerDemand { worst, ..self.tuner_demand(id, tuner, self.receiver_of(stream)?) };
        placement::alternative(candidates, &demand, |serial| {
            let other = &self.receivers[&serial];
            is_fast_enough(other, tuner) && check_tuning(other, tuner).is_ok()
        })
    }

    /// Has the pool tune the receiver that a tuner is assigned to, before the tuner goes there. A controller's
    /// settings go ahead too, and a guest gets the tuning that it shares with others. Returns whether the
    /// receiver now serves the tuner's window.
    pub(super) fn hold_for_tuner(&mut self, id: StreamId, assignment: Assignment) -> bool {
        let Assignment { receiver: serial, takes_control, original, .. } = assignment;
        let stream = &self.streams[&id];
        let (Some(tuner), Some(source), target) =
            (&stream.tuner, self.receiver_of(stream), &self.receivers[&serial])
        else {
            return false;
        };
        let own = tuning(target, tuner).values;
        let preferred = if takes_control {
            let held = (source.persistent.controller == Some(id)).then(|| source.layers().held_by_program());
            held.map(|held| {
                held.without(Key::BiasTee).without(Key::Drain).without(Key::Standby).overlaid(&own)
            })
        } else {
            let Tuning { centre, rate } = source.window_under(source.settings()).tuning;
            let rate = target.capabilities().and_then(|known| known.rate_for(rate));
            rate.filter(|&rate| tuner.window().fits(centre, rate))
                .map(|rate| Choices::tuning(centre, Some(rate)))
        };
        let is_possible = |choices: &Choices| {
            let edit = |layers: &mut Layers| {
                layers.end_program_hold(AfterHold::Restore);
                layers.hold_for_pool(choices.clone());
            };
            target.check_update(|key| choices.get(key).is_some(), edit).is_ok()
        };
        let Some(choices) = preferred.into_iter().chain([own]).find(is_possible) else { return false };
        self.requisition(serial);
        self.hold_choices(serial, choices, original);
        true
    }

    fn claim(&self, id: StreamId, tuner: &Tuner, receiver: &Receiver) -> Claim {
        if receiver.persistent.controller == Some(id) {
            return Claim::Controller;
        }
        let owner = &self.streams[&id].owner;
        let former = receiver
            .former_controller
            .as_ref()
            .filter(|former| Some(former.stream) == tuner.former_stream && former.bus_name == owner.name);
        match former {
            _ if !tuner.may_tune => Claim::None,
            _ if !tuner.is_starting => Claim::Guest,
            // Streams that opened during the controller's short stop count as its guests too.
            Some(former) if self.now < former.grace_ends => Claim::Starting {
                former_guests: self.streams_on(receiver.serial).map(|(id, _)| id).collect(),
            },
            Some(former) => Claim::Starting { former_guests: former.guests.clone() },
            None => Claim::Starting { former_guests: Vec::new() },
        }
    }

    /// Puts a tuner on a receiver, which may be its own. It takes control if it is to, and nobody else has it.
    pub(super) fn move_tuner(
        &mut self,
        id: StreamId,
        serial: Serial,
        original: Option<Serial>,
        takes_control: bool,
    ) {
        if let Some(from) = self.controlled_by(id).filter(|&from| from != serial) {
            self.end_lock(from);
        }
        self.move_stream(id, serial, original);
        if takes_control && self.lock_on(&self.receivers[&serial]).is_none() {
            self.take_control(id, serial);
        }
    }

    fn take_control(&mut self, id: StreamId, serial: Serial) {
        let stream = &self.streams[&id];
        let (Some(tuner), Some(receiver)) = (&stream.tuner, self.receivers.get_mut(&serial)) else { return };
        receiver.persistent.lock = Some((*stream.owner).clone());
        (receiver.persistent.controller, receiver.former_controller) = (Some(id), None);
        let settings = tuner.settings.clone();
        self.edit_tuner(id, |tuner| {
            (tuner.is_starting, tuner.needs_tuning) = (false, true);
            tuner.refused_settings.clear();
        });
        self.hold_settings(id, &settings);
    }

    /// Holds a controller's settings on its receiver. The settings go one by one, since a preset and a
    /// stage gain conflict if they are given together.
    pub(super) fn hold_settings(&mut self, id: StreamId, settings: &[(Key, Value)]) {
        let stream = &self.streams[&id];
        let (Some(tuner), Some(serial)) = (&stream.tuner, stream.device) else { return };
        let (owner, has_moved) = (stream.owner.clone(), tuner.named != Some(serial));
        for (key, value) in settings.iter().filter(|(key, _)| !(has_moved && *key == Key::BiasTee)) {
            let entry = [(key.name().to_owned(), value.clone())];
            let refusal = self.configure(serial, &entry, &owner, Authority::Ordinary, HELD).err();
            // The configuration file has locked the receiver since the tuner took it.
            if refusal.as_ref().is_some_and(|refusal| refusal.kind == ErrorKind::Locked) {
                return self.end_lock(serial);
            }
            self.edit_tuner(id, |tuner| {
                tuner.refused_settings.retain(|(earlier, _)| earlier != key);
                tuner.refused_settings.extend(refusal.map(|refusal| (*key, refusal)));
            });
        }
    }

    /// Tunes a controller's receiver, if that is due and possible now. A refused tuning is tried again at
    /// every advance, because a change of the receiver's other settings can make it possible.
    fn tune_for_controller(&mut self, id: StreamId) -> bool {
        let stream = &self.streams[&id];
        let (Some(tuner), Some(receiver)) = (&stream.tuner, self.receiver_of(stream)) else { return false };
        if !tuner.needs_tuning || receiver.persistent.controller != Some(id) {
            return false;
        }
        let (serial, owner, change) = (receiver.serial, stream.owner.clone(), tuning(receiver, tuner));
        if self.check_control(receiver, &owner.name).is_err() {
            self.end_lock(serial);
            return true;
        }
        // A receiver that has not been seen gets the centre now, and the rate once its rates are known.
        let is_seen = receiver.capabilities().is_some();
        if (!is_seen && receiver.settings().frequency() == tuner.centre)
            || self.change(serial, &change, &owner, HELD).is_err()
        {
            return false;
        }
        self.edit_tuner(id, |tuner| tuner.needs_tuning = !is_seen);
        is_seen
    }

    /// Gives a reopened tuner the control that it had before the daemon restarted.
    pub(super) fn reclaim_control(&mut self, id: StreamId, former_role: Option<Role>) {
        let stream = &self.streams[&id];
        let (Some(tuner), Some(receiver)) = (&stream.tuner, self.receiver_of(stream)) else { return };
        let is_entitled = match self.lock_on(receiver) {
            None => former_role == Some(Role::Controller),
            Some(lock) => {
                lock.is_held_by(&stream.owner.name)
                    && self.unclaimed_controller(receiver).is_some_and(|old| Some(old) == tuner.former_stream)
            }
        };
        if is_entitled && tuner.may_tune && !stream.is_placed {
            self.take_control(id, receiver.serial);
        }
    }

    /// The stream that controlled a receiver before a restart, while its program has not come back for it.
    fn unclaimed_controller(&self, receiver: &Receiver) -> Option<StreamId> {
        receiver.persistent.controller.filter(|id| !self.streams.contains_key(id))
    }

    /// Frees the receivers of controllers that did not come back after a restart.
    pub(super) fn end_unclaimed_control(&mut self) {
        if self.restart_grace_ends.is_some_and(|end| end <= self.now) {
            self.end_locks(|pool, receiver| pool.unclaimed_controller(receiver).is_some());
        }
    }

    /// Whether a tuner has to leave things as they are, until the grace after a restart is over.
    pub(super) fn is_waiting(&self, tuner: &Tuner) -> bool {
        tuner.is_reopened && self.restart_grace_ends.is_some_and(|end| self.now < end)
    }

    /// The end of the grace after a restart, if anything waits for it.
    pub(super) fn restart_deadline(&self) -> Option<BootTime> {
        self.restart_grace_ends.filter(|&end| {
            self.now < end
                && (self.receivers.values().any(|receiver| self.unclaimed_controller(receiver).is_some())
                    || self.streams.values().flat_map(|stream| &stream.tuner).any(|tuner| tuner.is_reopened))
        })
    }

    /// The receiver that this stream controls.
    pub fn controlled_by(&self, id: StreamId) -> Option<Serial> {
        self.receivers
            .values()
            .find(|receiver| receiver.persistent.controller == Some(id))
            .map(|one| one.serial)
    }

    /// Ends the control of a tuner that has just been closed.
    pub(super) fn end_control(&mut self, id: StreamId, stream: &Stream) {
        let Some(serial) = self.controlled_by(id) else { return };
        let former = FormerController {
            stream: id,
            bus_name: stream.owner.name.clone(),
            guests: self.streams_on(serial).map(|(guest, _)| guest).collect(),
            grace_ends: self.now + STOP_GRACE,
        };
        self.end_lock(serial);
        self.receivers.entry(serial).and_modify(|receiver| receiver.former_controller = Some(former));
    }

    fn edit_tuner(&mut self, id: StreamId, edit: impl FnOnce(&mut Tuner)) {
        if let Some(tuner) = self.streams.get_mut(&id).and_then(|stream| stream.tuner.as_mut()) {
            edit(tuner);
        }
    }
}

/// The change that tunes a receiver to a tuner's window, or to as much of it as its highest rate holds. A rate that
/// no partial window can have is kept, so that the refusal lists the receiver's rates.
fn tuning(receiver: &Receiver, tuner: &Tuner) -> Change {
    let rate = receiver.capabilities().map(|known| {
        let highest = known.rates().max().filter(|_| tuner.rate <= HIGHEST_RATE);
        known.rate_for(tuner.rate).or(highest).unwrap_or(tuner.rate)
    });
    Choices::tuning(tuner.centre, rate).into()
}

pub(super) fn is_fast_enough(receiver: &Receiver, tuner: &Tuner) -> bool {
    receiver.capabilities().is_none_or(|known| known.rate_for(tuner.rate).is_some())
}

/// Says why a receiver cannot be tuned to a tuner's window, if it cannot.
pub(super) fn check_tuning(receiver: &Receiver, tuner: &Tuner) -> Result<(), Refusal> {
    let change = tuning(receiver, tuner);
    let edit = |layers: &mut Layers| layers.hold_for_program(&change, AfterHold::LeaveBehind);
    receiver.check_update(|key| change.values.get(key).is_some(), edit)
}
