//! The beginning and the end of holds: the pool's, for its channels, and a program's, with its lock.

use std::collections::BTreeSet;

use airspyd_model::{AfterHold, Choices, Key, Layers, Serial, Settings, Value, list};

use super::{Action, Decision, Origin, Pool, Receiver, lifecycle::LINGER, placement::Tuning};

impl Receiver {
    /// Ends a hold with `end`, and returns the journal's line if any setting has changed by that.
    fn end_hold(&mut self, end: fn(&mut Layers, AfterHold), origin: Origin, cause: &str) -> Option<Action> {
        // A standby, and any receiver that is in the configuration file, goes back to its owner's settings.
        let after = if self.profile.is_some() || self.is_standby() {
            AfterHold::Restore
        } else {
            AfterHold::LeaveBehind
        };
        let before = self.settings().clone();
        self.update(|layers| end(layers, after));
        let changed =
            Vec::from_iter(self.settings().changed_since(Some(&before)).filter(|&key| key != Key::Bands));
        let is_shown = |&(key, value): &(Key, &Value)| changed.contains(&key) && key.is_set(value);
        let values = self.settings().iter().filter(is_shown);
        let values = list(values.map(|(key, value)| format!("{key} {}", key.show(value))), "and");
        let line = Decision::notable(self.serial, origin, format!("returns to {values}: {cause}"));
        (!changed.is_empty()).then_some(Action::Log(line))
    }
}

impl Pool {
    /// Tunes a receiver for placed channels.
    pub(super) fn hold_tuning(&mut self, serial: Serial, tuning: Tuning, stands_in_for: Option<Serial>) {
        let Some(receiver) = self.receivers.get(&serial) else { return };
        let mut unheld = receiver.layers().clone();
        unheld.end_pool_hold(AfterHold::Restore);
        let (underlying, _) = Settings::resolve(&unheld.effective(), receiver.capabilities());
        let rate = Some(tuning.rate).filter(|&rate| Some(rate) != underlying.rate());
        self.hold_choices(serial, Choices::tuning(tuning.centre, rate), stands_in_for);
    }

    pub(super) fn hold_choices(&mut self, serial: Serial, choices: Choices, stands_in_for: Option<Serial>) {
        let Some(receiver) = self.receivers.get_mut(&serial) else { return };
        receiver.update(|layers| layers.hold_for_pool(choices));
        receiver.persistent.stands_in_for = stands_in_for;
        (receiver.hold_ends_at, receiver.is_tuned_for_probe) = (None, false);
    }

    /// Ends each hold of the pool's that has been unused for as long as a stream lingers. Any stream that
    /// blocks a retune keeps the hold, and so does a program's lock, so that no reader is retuned.
    pub(super) fn expire_pool_holds(&mut self) {
        let is_held = |receiver: &Receiver| {
            !(receiver.layers().held_by_pool().is_empty() || receiver.is_tuned_for_probe)
        };
        if !self.receivers.values().any(is_held) {
            return;
        }
        let users = self.streams.values().filter(|stream| self.blocks_retune(stream));
        let mut used = BTreeSet::new();
        used.extend(users.flat_map(|stream| [stream.device, stream.destination()]).flatten());
        for receiver in self.receivers.values_mut() {
            let is_needed = used.contains(&receiver.serial) || receiver.persistent.lock.is_some();
            if is_needed || !is_held(receiver) {
                receiver.hold_ends_at = None;
            } else if *receiver.hold_ends_at.get_or_insert(self.now + LINGER) <= self.now {
                receiver.hold_ends_at = None;
                let cause = "the pool's channels have left it";
                self.actions.extend(receiver.end_hold(Layers::end_pool_hold, Origin::Call, cause));
            }
        }
    }

    /// Ends a program's lock, and its hold with it.
    pub(super) fn end_lock(&mut self, serial: Serial) {
        let Some(receiver) = self.receivers.get_mut(&serial) else { return };
        let holder =
            receiver.persistent.lock.take().map_or("its program".to_owned(), |holder| holder.to_string());
        receiver.persistent.controller = None;
        let cause = format!("{holder} has let go of it");
        self.actions.extend(receiver.end_hold(Layers::end_program_hold, Origin::Client, &cause));
    }

    pub(super) fn end_locks(&mut self, is_over: impl Fn(&Self, &Receiver) -> bool) {
        let over = self.receivers.values().filter(|receiver| is_over(self, receiver));
        for serial in Vec::from_iter(over.map(|receiver| receiver.serial)) {
            self.end_lock(serial);
        }
    }
}
