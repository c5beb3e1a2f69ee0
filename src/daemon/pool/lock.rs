//! Who asks, as a [`Caller`], and who keeps others from changing a receiver, as a [`Lock`].

use std::fmt;

use airspyd_model::{ErrorKind, Refusal, Serial};
use derive_more::Display;
use serde::{Deserialize, Serialize};

use super::{Pool, Receiver};

/// A connection to the bus.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Caller {
    /// The connection's unique bus name.
    pub name: String,
    pub uid: u32,
    /// The process id, or zero if the bus does not give one.
    pub pid: u32,
    /// The process's name, safe to print, or empty if it cannot be read.
    pub program: String,
}

impl Caller {
    /// For the journal, in which the id of a process that has long ended says little.
    pub(super) fn with_user(&self) -> String {
        format!("{self} of user {}", self.uid)
    }
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.program.as_str(), self.pid) {
            (_, 0) => write!(f, "the program at {}", self.name),
            ("", pid) => write!(f, "the program with pid {pid}"),
            (program, pid) => write!(f, "{program} (pid {pid})"),
        }
    }
}

/// A lock is displayed as the words that follow "locked by".
#[derive(Clone, Debug, Display, PartialEq)]
pub enum Lock {
    /// The receiver's section of the file says `locked`.
    #[display("the configuration file")]
    Configuration,
    /// The receiver is a spare that stands in for the locked receiver with this name.
    #[display("the configuration file, as it stands in for {_0}")]
    StandIn(String),
    Program(Caller),
}

impl Lock {
    /// What the property `LockedBy` says.
    pub fn bus_name(&self) -> &str {
        match self {
            Self::Configuration | Self::StandIn(_) => "configuration",
            Self::Program(holder) => &holder.name,
        }
    }

    pub fn is_held_by(&self, bus_name: &str) -> bool {
        matches!(self, Self::Program(holder) if holder.name == bus_name)
    }
}

impl Pool {
    /// The strongest lock on a receiver. A spare that stands in for a locked receiver is locked too.
    pub(super) fn lock_on(&self, receiver: &Receiver) -> Option<Lock> {
        let original = receiver.persistent.stands_in_for.and_then(|serial| self.receivers.get(&serial));
        match original.filter(|original| original.is_locked_in_file()) {
            _ if receiver.is_locked_in_file() => Some(Lock::Configuration),
            Some(original) => Some(Lock::StandIn(original.name())),
            None => receiver.persistent.lock.clone().map(Lock::Program),
        }
    }

    /// Refuses anyone but the holder of the receiver's lock, if it has one.
    pub(super) fn check_control(&self, receiver: &Receiver, bus_name: &str) -> Result<(), Refusal> {
        let Some(lock) = self.lock_on(receiver).filter(|lock| !lock.is_held_by(bus_name)) else {
            return Ok(());
        };
        let close = if matches!(lock, Lock::Program(_)) { "close that program, or " } else { "" };
        let remedy = format!("{close}an administrator can change it with `airspyctl set --force`");
        Err(Refusal::new(ErrorKind::Locked, format!("{} is locked by {lock}; {remedy}", receiver.name())))
    }

    pub fn lock(&mut self, serial: Serial, caller: &Caller) -> Result<(), Refusal> {
        self.check_control(self.receiver(serial)?, &caller.name)?;
        self.receiver_mut(serial)?.persistent.lock = Some(caller.clone());
        Ok(())
    }

    pub fn unlock(&mut self, serial: Serial, bus_name: &str) -> Result<(), Refusal> {
        let receiver = self.receiver(serial)?;
        if receiver.persistent.lock.as_ref().is_none_or(|holder| holder.name != bus_name) {
            return self.check_control(receiver, bus_name);
        }
        self.end_lock(serial);
        Ok(())
    }

    /// Ends the locks of a program that has left the bus. Its tuners go on as guests, since it may
    /// still read their rings.
    pub(super) fn unlock_all(&mut self, bus_name: &str) {
        let own = self.streams.values_mut().filter(|stream| stream.owner.name == bus_name);
        own.flat_map(|stream| &mut stream.tuner).for_each(|tuner| tuner.may_tune = false);
        self.end_locks(|_, receiver| {
            receiver.persistent.lock.as_ref().is_some_and(|holder| holder.name == bus_name)
        });
    }
}
