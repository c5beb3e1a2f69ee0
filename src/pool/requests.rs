//! What callers can ask of a receiver. A refusal changes nothing.

use super::{Pool, Receiver};
use crate::model::{Choices, ErrorKind, Key, Refusal, Serial, Value, list};

impl Pool {
    /// The receiver with this alias or serial, or the only one if the name is empty.
    pub fn find(&self, name: &str) -> Result<Serial, Refusal> {
        let known = || list(self.receivers.values().map(Receiver::name), "or");
        let mut serials = self.receivers.keys().copied();
        if name.is_empty() {
            return match (serials.next(), serials.next()) {
                (Some(only), None) => Ok(only),
                (None, _) => Err(Refusal::new(
                    ErrorKind::NoSuchDevice,
                    "there is no receiver; plug one in, or run `airspyctl doctor` if one is",
                )),
                _ => Err(Refusal::new(
                    ErrorKind::AmbiguousDevice,
                    format!("there are several receivers; name one: {}", known()),
                )),
            };
        }
        let forces_serial = name.starts_with("0x") || name.starts_with("0X");
        let by_alias =
            self.receivers.iter().find(|(_, receiver)| !forces_serial && receiver.profile.alias == name);
        let by_serial = || serials.find(|&serial| name.parse() == Ok(serial));
        by_alias.map(|(&serial, _)| serial).or_else(by_serial).ok_or_else(|| {
            let remedy = if self.receivers.is_empty() {
                "none is plugged in".to_owned()
            } else {
                format!("use {}", known())
            };
            Refusal::new(ErrorKind::NoSuchDevice, format!("there is no receiver {name:?}; {remedy}"))
        })
    }

    /// Changes settings, all or none. `force` overrules a lock.
    pub fn configure(
        &mut self,
        serial: Serial,
        entries: &[(String, Value)],
        caller: &str,
        force: bool,
    ) -> Result<(), Refusal> {
        let receiver = self.receiver_mut(serial)?;
        if !force {
            receiver.check_control(caller)?;
        }
        let family = receiver.capabilities().map(|known| known.family);
        let mut change = Choices::default();
        for (name, value) in entries {
            change.add(Key::find(name, family)?, value)?;
        }
        receiver.change(&change)
    }

    pub fn lock(&mut self, serial: Serial, caller: &str) -> Result<(), Refusal> {
        let receiver = self.receiver_mut(serial)?;
        receiver.check_control(caller)?;
        receiver.persistent.lock = Some(caller.to_owned());
        Ok(())
    }

    pub fn unlock(&mut self, serial: Serial, caller: &str) -> Result<(), Refusal> {
        let receiver = self.receiver_mut(serial)?;
        match receiver.persistent.lock.take_if(|holder| holder == caller) {
            Some(_) => Ok(()),
            None => receiver.check_control(caller),
        }
    }

    /// Hands the receiver to another program, or takes it back.
    pub fn release(&mut self, serial: Serial, released: bool) -> Result<(), Refusal> {
        let receiver = self.receiver_mut(serial)?;
        if receiver.profile.ignore && !released {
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

    pub(super) fn receiver_mut(&mut self, serial: Serial) -> Result<&mut Receiver, Refusal> {
        let unknown = || Refusal::new(ErrorKind::NoSuchDevice, format!("there is no receiver {serial}"));
        self.receivers.get_mut(&serial).ok_or_else(unknown)
    }
}

impl Receiver {
    pub(super) fn released_refusal(&self) -> Refusal {
        Refusal::new(ErrorKind::Released, format!("{} is released: {}", self.name(), self.release_reason()))
    }
}
