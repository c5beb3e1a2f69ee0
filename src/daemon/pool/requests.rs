//! What callers can ask of a receiver. A refusal changes nothing.

use std::time::Duration;

use airspyd_model::{AfterHold, Change, Key, Layers, Refusal, Serial, Value};

use super::{Caller, Pool};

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
        if authority == Authority::Ordinary {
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
        let before = (receiver.settings().frequency(), receiver.settings().rate());
        receiver.update(edit);
        if takes_lock {
            receiver.persistent.lock = Some(caller.clone());
        } else if before != (receiver.settings().frequency(), receiver.settings().rate()) {
            receiver.retune_stands_until = Some(now + RETUNE_GRACE);
        }
        Ok(())
    }

    /// Hands the receiver to another program, or takes it back.
    pub fn release(&mut self, serial: Serial, released: bool) -> Result<(), Refusal> {
        let receiver = self.receiver_mut(serial)?;
        if receiver.is_ignored() && !released {
            return Err(receiver.released_refusal());
        }
        receiver.persistent.released = released;
        Ok(())
    }

    pub fn restart(&mut self, serial: Serial) -> Result<(), Refusal> {
        let receiver = self.receiver_mut(serial)?;
        if receiver.is_released() {
            return Err(receiver.released_refusal());
        }
        receiver.lifecycle.restart();
        Ok(())
    }
}
