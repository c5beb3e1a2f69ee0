//! Which receivers the pool knows: adding, finding and dropping them.

use std::collections::BTreeMap;

use airspyd_model::{ErrorKind, Profile, Refusal, Serial, dbus, list};

use super::{Origin, PersistentState, Pool, Receiver};

impl Pool {
    pub(super) fn add(&mut self, serial: Serial) -> &mut Receiver {
        self.receivers.entry(serial).or_insert_with(|| Receiver::new(serial, PersistentState::default()))
    }

    pub(super) fn read_file(&mut self, mut profiles: BTreeMap<Serial, Profile>) {
        let is_reload = std::mem::replace(&mut self.is_configured, true);
        for &serial in profiles.keys() {
            self.add(serial);
        }
        let mut changed = Vec::new();
        for (serial, receiver) in &mut self.receivers {
            let before = receiver.settings().clone();
            receiver.profile = profiles.remove(serial);
            let choices = receiver.profile.as_ref().map(|profile| profile.choices.clone());
            receiver.update(|layers| layers.read_file(choices.unwrap_or_default()));
            changed.extend((is_reload && before != *receiver.settings()).then_some((*serial, before)));
        }
        for (serial, before) in changed {
            self.log_settings(serial, &before, Origin::Owner, "the configuration file");
            self.health.test_soon(serial);
        }
        // A hold outlives its lock in the state file when the bus has restarted along with the daemon.
        self.end_locks(|_, receiver| {
            receiver.persistent.lock.is_none() && receiver.layers().is_held_by_program()
        });
    }

    /// The receiver with this alias or serial, or the only one if the name is empty.
    pub fn find(&self, name: &str) -> Result<Serial, Refusal> {
        if name.is_empty() {
            return self.find_only();
        }
        let is_serial = name.starts_with("0x") || name.starts_with("0X");
        let with_alias = |matches: &dyn Fn(&str) -> bool| {
            let mut found =
                self.receivers.values().filter(|receiver| !is_serial && matches(receiver.alias()));
            found.next().filter(|_| found.next().is_none()).map(|receiver| receiver.serial)
        };
        with_alias(&|alias| alias == name)
            .or_else(|| {
                name.parse()
                    .ok()
                    .or(dbus::device_at(name))
                    .filter(|serial| self.receivers.contains_key(serial))
            })
            .or_else(|| with_alias(&|alias| alias.to_lowercase() == name.to_lowercase()))
            .ok_or_else(|| {
                let remedy = if self.receivers.is_empty() {
                    "none is plugged in".to_owned()
                } else {
                    format!("use {}", list(self.receivers.values().map(Receiver::name), "or"))
                };
                Refusal::new(ErrorKind::NoSuchDevice, format!("there is no receiver {name:?}; {remedy}"))
            })
    }

    /// The receiver that a stream names. A restarted daemon may not know the receiver of a stream that
    /// is being reopened. That receiver is added as absent, so that the stream waits where `doctor` sees it.
    pub(super) fn find_or_expect(&mut self, name: &str, is_reopened: bool) -> Result<Serial, Refusal> {
        match (self.find(name), name.parse()) {
            (Err(_), Ok(serial)) if is_reopened => Ok(self.add(serial).serial),
            (found, _) => found,
        }
    }

    /// The only receiver. Leftovers are passed over, unless there are no other receivers.
    fn find_only(&self) -> Result<Serial, Refusal> {
        let mut known =
            Vec::from_iter(self.receivers.values().filter(|receiver| !self.is_leftover(receiver)));
        if known.is_empty() {
            known.extend(self.receivers.values());
        }
        match known[..] {
            [only] => Ok(only.serial),
            [] => Err(Refusal::no_receiver()),
            _ => {
                let names = list(known.into_iter().map(Receiver::name), "or");
                Err(Refusal::new(
                    ErrorKind::AmbiguousDevice,
                    format!("there are several receivers; name one: {names}"),
                ))
            }
        }
    }

    /// A leftover is a receiver that is absent, has no streams and is not in the configuration file.
    fn is_leftover(&self, receiver: &Receiver) -> bool {
        receiver.plug().is_none()
            && receiver.profile.is_none()
            && self.streams_on(receiver.serial).next().is_none()
    }

    /// Drops a leftover, with its run-time settings.
    pub fn forget(&mut self, serial: Serial) -> Result<(), Refusal> {
        let receiver = self.receiver(serial)?;
        let readers = Vec::from_iter(self.streams_on(serial).map(|(_, stream)| &stream.owner));
        let obstacle = if receiver.plug().is_some() {
            "it is plugged in; unplug it first, or use `airspyctl release` to hand it to another program"
                .to_owned()
        } else if receiver.profile.is_some() {
            "the configuration file names it; remove its section and run `airspyctl reload` first".to_owned()
        } else if let Some(reader) = readers.first() {
            format!("it has streams, such as one of {reader}; close them first")
        } else {
            // The receiver now counts as never seen, so it is dropped as soon as its runner has finished.
            let receiver = self.receiver_mut(serial)?;
            receiver.persistent = PersistentState::default();
            receiver.update(|_| ());
            self.health.forget(serial);
            return Ok(());
        };
        Err(Refusal::invalid(format!("{} cannot be forgotten: {obstacle}", receiver.name())))
    }

    /// Drops the leftovers that were never seen, such as a mistyped serial that has been corrected.
    pub(super) fn remove_never_seen(&mut self) {
        let was_never_seen = |receiver: &&Receiver| {
            self.is_configured
                && receiver.capabilities().is_none()
                && receiver.lifecycle.is_closed()
                && self.is_leftover(receiver)
        };
        for serial in
            Vec::from_iter(self.receivers.values().filter(was_never_seen).map(|receiver| receiver.serial))
        {
            self.receivers.remove(&serial);
            self.health.forget(serial);
        }
    }

    pub(super) fn receiver(&self, serial: Serial) -> Result<&Receiver, Refusal> {
        self.receivers.get(&serial).ok_or_else(|| unknown(serial))
    }

    pub(super) fn receiver_mut(&mut self, serial: Serial) -> Result<&mut Receiver, Refusal> {
        self.receivers.get_mut(&serial).ok_or_else(|| unknown(serial))
    }
}

fn unknown(serial: Serial) -> Refusal {
    Refusal::new(ErrorKind::NoSuchDevice, format!("there is no receiver {serial}"))
}
