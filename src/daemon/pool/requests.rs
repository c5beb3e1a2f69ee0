//! What callers can ask of a receiver. A refusal changes nothing.

use std::time::Duration;

use airspyd_model::{AfterHold, Change, Key, Layers, Refusal, Serial, Value};

use super::{Action, Caller, Decision, Origin, Pool, lock::Lock};

/// How long placed channels must leave a retune by hand alone, so that whoever made it has time to open
/// a stream. Afterwards the channels may take the receiver back, if it is unused.
const RETUNE_GRACE: Duration = Duration::from_secs(2);

/// Whether a change respects locks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Authority {
    Ordinary,
    /// An administrator's `force`.
    OverrulesLocks,
}

/// How long a change lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    /// The change lasts until the next boot, or until the key is edited in the file.
    Set,
    /// The caller takes the lock, and the change lasts as long as that lock.
    Held(AfterHold),
}

impl Pool {
    /// Changes settings, all or none.
    pub fn configure(
        &mut self,
        serial: Serial,
        entries: &[(String, Value)],
        caller: &Caller,
        authority: Authority,
        lifetime: Lifetime,
    ) -> Result<(), Refusal> {
        let receiver = self.receiver(serial)?;
        // A drain changes nothing that a tuner has asked for, and is meant for receivers that programs are using.
        let is_drain = |(name, _): &(String, Value)| Key::find(name, None) == Ok(Key::Drain);
        let passes_controller = lifetime == Lifetime::Set
            && matches!(entries, [only] if is_drain(only))
            && receiver.persistent.controller.is_some()
            && matches!(self.lock_on(receiver), Some(Lock::Program(_)));
        if authority == Authority::Ordinary && !passes_controller {
            self.check_control(receiver, &caller.name)?;
        }
        let mut change = Change::parse(entries, receiver.capabilities().map(|known| known.family))?;
        // Switching automatic gain off leaves the gain where it is.
        let gains = change.values.gains();
        if let Some(step) = receiver.persistent.auto_gain_step
            && gains.iter().eq([(Key::AutoGain, &Value::Switch(false))])
        {
            change.values = change.values.with_linearity(step);
        }
        self.change(serial, &change, caller, lifetime)
    }

    pub(super) fn change(
        &mut self,
        serial: Serial,
        change: &Change,
        caller: &Caller,
        lifetime: Lifetime,
    ) -> Result<(), Refusal> {
        let edit = |layers: &mut Layers| match lifetime {
            Lifetime::Set => layers.set(change),
            Lifetime::Held(after) => layers.hold_for_program(change, after),
        };
        let receiver = self.receiver(serial)?;
        receiver.check_update(|key| change.values.get(key).is_some(), edit)?;
        let takes_lock = lifetime != Lifetime::Set;
        if takes_lock && receiver.persistent.lock.as_ref().is_some_and(|holder| holder.name != caller.name) {
            self.end_lock(serial);
        }
        let now = self.now;
        let receiver = self.receiver_mut(serial)?;
        let before = receiver.settings().clone();
        receiver.update(edit);
        if takes_lock {
            receiver.persistent.lock = Some(caller.clone());
            self.log_settings(serial, &before, Origin::Program, caller);
        } else if before != *receiver.settings() {
            if (before.frequency(), before.rate())
                != (receiver.settings().frequency(), receiver.settings().rate())
            {
                receiver.retune_stands_until = Some(now + RETUNE_GRACE);
            }
            self.log_settings(serial, &before, Origin::Owner, caller.with_user());
            self.health.test_soon(serial);
        }
        Ok(())
    }

    /// Hands the receiver to another program, or takes it back.
    pub fn release(&mut self, serial: Serial, released: bool, caller: &Caller) -> Result<(), Refusal> {
        let receiver = self.receiver_mut(serial)?;
        if receiver.is_ignored() && !released {
            return Err(receiver.released_refusal());
        }
        if std::mem::replace(&mut receiver.persistent.released, released) != released {
            self.log_request(serial, caller, if released { "releases it" } else { "takes it back" });
        }
        Ok(())
    }

    pub fn restart(&mut self, serial: Serial, caller: &Caller) -> Result<(), Refusal> {
        let receiver = self.receiver_mut(serial)?;
        if receiver.is_released() {
            return Err(receiver.released_refusal());
        }
        receiver.lifecycle.restart();
        self.health.forget_faults(serial);
        self.health.test_soon(serial);
        self.log_request(serial, caller, "restarts it");
        Ok(())
    }

    fn log_request(&mut self, serial: Serial, caller: &Caller, what: &str) {
        let text = format!("{} {what}", caller.with_user());
        self.actions.push(Action::Log(Decision::notable(serial, Origin::Owner, text)));
    }
}
