//! Every decision, as a pure state machine: no clock, device or bus is in here.
//!
//! Events and requests only change what the pool knows and wants. [`Pool::advance`] then compares
//! that with what each receiver is doing and returns the actions that close the difference. So
//! events may cross or repeat without harm, and a burst of changes costs the receiver one job.

mod lifecycle;
mod placement;
mod quota;
mod receiver;
mod requests;
mod streams;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use receiver::{DeviceView, PersistentState, Receiver};
pub use streams::{Owner, Stream, StreamView};

use crate::{
    job::{Job, Report},
    model::{BootTime, Plug, Profile, Serial, StreamId},
};

#[derive(Clone, Debug)]
pub enum Event {
    /// Where a receiver is plugged in, if anywhere. Repeating it hints that access has changed.
    Sighted(Serial, Option<Plug>),
    Reported(Serial, Report),
    /// The share of a receiver's nominal rate that is missing, or zero.
    Shortfall(Serial, f64),
    /// The whole configuration file.
    Configured(BTreeMap<Serial, Profile>),
    /// A bus name is gone.
    CallerLeft(String),
    StreamEnded(StreamId),
    ShuttingDown,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Work(Serial, Job),
    /// The stream's receiver or channel is no longer what it was.
    Reroute(StreamId),
    /// The stream is no more.
    End(StreamId),
}

#[derive(Default)]
pub struct Pool {
    receivers: BTreeMap<Serial, Receiver>,
    streams: BTreeMap<StreamId, Stream>,
    streams_opened: u64,
    /// Whether it has been told of a valid configuration file.
    is_configured: bool,
    shutting_down: bool,
    actions: Vec<Action>,
}

impl Pool {
    /// A pool that remembers these receivers from before a restart.
    pub fn restore(saved: BTreeMap<Serial, PersistentState>) -> Self {
        let receivers =
            saved.into_iter().map(|(serial, persistent)| (serial, Receiver::new(serial, persistent)));
        Self { receivers: receivers.collect(), ..Self::default() }
    }

    pub fn handle(&mut self, now: BootTime, event: Event) {
        match event {
            Event::Sighted(serial, None) if !self.receivers.contains_key(&serial) => {}
            Event::Sighted(serial, plug) => self.enrol(serial).lifecycle.sighted(plug),
            Event::Reported(serial, report) => {
                self.enrol(serial).hear(now, report);
                self.end_unservable_streams(serial);
            }
            Event::Shortfall(serial, share) => self.enrol(serial).note_shortfall(share),
            Event::Configured(mut profiles) => {
                self.is_configured = true;
                for &serial in profiles.keys() {
                    self.enrol(serial);
                }
                for (serial, receiver) in &mut self.receivers {
                    receiver.adopt(profiles.remove(serial).unwrap_or_default());
                }
            }
            Event::CallerLeft(name) => {
                for receiver in self.receivers.values_mut() {
                    receiver.persistent.lock.take_if(|holder| *holder == name);
                }
            }
            Event::StreamEnded(id) => self.close(id),
            Event::ShuttingDown => self.shutting_down = true,
        }
    }

    /// What is to be done now. Call it after every event and request, and at the [deadline](Self::deadline).
    pub fn advance(&mut self, now: BootTime) -> Vec<Action> {
        if !self.shutting_down {
            self.rehouse_channels(now);
        }
        for (&serial, receiver) in &mut self.receivers {
            let has_readers = self.streams.values().any(|stream| stream.device == serial);
            let job = receiver.next_job(now, has_readers, self.shutting_down);
            self.actions.extend(job.map(|job| Action::Work(serial, job)));
        }
        std::mem::take(&mut self.actions)
    }

    /// The next moment after `now` at which time alone changes something. An idle pool has none.
    pub fn deadline(&self, now: BootTime) -> Option<BootTime> {
        self.receivers
            .values()
            .flat_map(|receiver| receiver.lifecycle.deadlines())
            .filter(|&at| at > now)
            .min()
    }

    pub fn is_configured(&self) -> bool {
        self.is_configured
    }

    pub fn receivers(&self) -> &BTreeMap<Serial, Receiver> {
        &self.receivers
    }

    pub fn streams(&self) -> &BTreeMap<StreamId, Stream> {
        &self.streams
    }

    /// Whether no receiver has a job under way.
    pub fn is_settled(&self) -> bool {
        self.receivers.values().all(Receiver::is_settled)
    }

    fn enrol(&mut self, serial: Serial) -> &mut Receiver {
        self.receivers.entry(serial).or_insert_with(|| Receiver::new(serial, PersistentState::default()))
    }
}
