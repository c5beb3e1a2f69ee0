//! The beginning and the end of holds: the pool's, for its channels, and a program's, with its lock.

use std::collections::BTreeSet;

use airspyd_model::{AfterHold, Choices, Key, Serial, Settings};

use super::{Action, Decision, Origin, Pool, Receiver, lifecycle::LINGER, placement::Tuning};

impl Receiver {
    /// A receiver that is in the configuration file goes back to its owner's settings.
    fn after_hold(&self) -> AfterHold {
        if self.profile.is_some() { AfterHold::Restore } else { AfterHold::LeaveBehind }
    }
}

impl Pool {
    /// Tunes a receiver for placed channels.
    pub(super) fn hold_tuning(&mut self, serial: Serial, tuning: Tuning, stands_in_for: Option<Serial>) {
        let Some(receiver) = self.receivers.get_mut(&serial) else { return };
        let mut unheld = receiver.layers().clone();
        unheld.end_pool_hold(AfterHold::Restore);
        let (underlying, _) = Settings::resolve(&unheld.effective(), receiver.capabilities());
        let rate = Some(tuning.rate).filter(|&rate| Some(rate) != underlying.rate());
        receiver.update(|layers| layers.hold_for_pool(Choices::tuning(tuning.centre, rate)));
        receiver.persistent.stands_in_for = stands_in_for;
        receiver.hold_ends_at = None;
        self.inherit_locks();
    }

    /// A spare that stands in for a locked receiver is locked too. Each spare keeps the other's name, because
    /// a [`Receiver`] cannot look at the others.
    pub(super) fn inherit_locks(&mut self) {
        for serial in Vec::from_iter(self.receivers.keys().copied()) {
            let original =
                self.receivers[&serial].persistent.stands_in_for.and_then(|other| self.receivers.get(&other));
            let name = original.filter(|original| original.is_locked_in_file()).map(Receiver::name);
            self.receivers.entry(serial).and_modify(|receiver| receiver.locked_with = name);
        }
    }

    /// Ends each hold of the pool's that has been unused for as long as a stream lingers. Any stream that
    /// blocks a retune keeps the hold, and so does a program's lock, so that no reader is retuned.
    pub(super) fn expire_pool_holds(&mut self) {
        let is_held = |receiver: &Receiver| !receiver.layers().held_by_pool().is_empty();
        if !self.receivers.values().any(is_held) {
            return;
        }
        let users = self.streams.values().filter(|stream| self.blocks_retune(stream));
        let mut used = BTreeSet::new();
        used.extend(users.filter_map(|stream| stream.device));
        for receiver in self.receivers.values_mut() {
            let is_needed = used.contains(&receiver.serial) || receiver.persistent.lock.is_some();
            if is_needed || !is_held(receiver) {
                receiver.hold_ends_at = None;
            } else if *receiver.hold_ends_at.get_or_insert(self.now + LINGER) <= self.now {
                let (before, after) = (receiver.settings().clone(), receiver.after_hold());
                receiver.update(|layers| layers.end_pool_hold(after));
                receiver.hold_ends_at = None;
                self.actions.extend(hold_ended(
                    receiver,
                    &before,
                    Origin::Call,
                    "the pool's channels have left it",
                ));
            }
        }
    }

    /// Restarts the timers of unused holds, so that readers from before a restart have time to reopen.
    pub(super) fn restart_hold_timers(&mut self) {
        for receiver in self.receivers.values_mut() {
            receiver.hold_ends_at = None;
        }
    }

    /// Ends a program's lock, and its hold with it.
    pub(super) fn end_lock(&mut self, serial: Serial) {
        let Some(receiver) = self.receivers.get_mut(&serial) else { return };
        let holder =
            receiver.persistent.lock.take().map_or("its program".to_owned(), |holder| holder.to_string());
        receiver.persistent.controller = None;
        let (before, after) = (receiver.settings().clone(), receiver.after_hold());
        receiver.update(|layers| layers.end_program_hold(after));
        self.actions.extend(hold_ended(
            receiver,
            &before,
            Origin::Client,
            &format!("{holder} has let go of it"),
        ));
    }

    /// Ends the holds that have no lock any more, which happens when the bus has restarted too.
    pub(super) fn end_orphaned_holds(&mut self) {
        let is_orphan = |receiver: &&Receiver| {
            receiver.persistent.lock.is_none() && receiver.layers().is_held_by_program()
        };
        for serial in
            Vec::from_iter(self.receivers.values().filter(is_orphan).map(|receiver| receiver.serial))
        {
            self.end_lock(serial);
        }
    }
}

/// The journal's line for the end of a hold, if that changed anything.
fn hold_ended(receiver: &Receiver, before: &Settings, origin: Origin, cause: &str) -> Option<Action> {
    let after = receiver.settings();
    let changed = Vec::from_iter(after.changed_since(Some(before)).filter(|&key| key != Key::Bands));
    let restored = after.iter().filter(|(key, _)| changed.contains(key));
    (!changed.is_empty()).then(|| Action::Log(Decision::restored(receiver.serial, restored, origin, cause)))
}
