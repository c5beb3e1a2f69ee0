//! Every decision, as a pure state machine: no clock, device or bus is in here.
//!
//! The [`Pool`] has a [`Receiver`] for each serial and a [`Stream`] for each reader. [`Event`]s and
//! requests only change what it knows and wants. [`Pool::advance`] then compares that with what
//! each receiver is doing and returns the [`Action`]s that close the difference. So events may
//! cross or repeat without harm, and a burst of changes costs the receiver one job.

mod auto_gain;
mod candidates;
mod channels;
mod control;
mod decision;
mod health;
mod holds;
mod lifecycle;
mod lock;
mod membership;
mod partial;
mod persistent;
mod placement;
mod preview;
mod problem;
mod quota;
mod receiver;
mod relocation;
mod requests;
mod soundness;
mod standby;
mod stream;
mod stream_requests;
mod tuner;
mod tuner_requests;
mod view;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

pub use auto_gain::{AdcReading, READING_INTERVAL};
pub use decision::{Decision, Importance, Origin};
pub use health::BeaconReadings;
pub use lock::Caller;
pub use persistent::PersistentState;
pub use problem::Problem;
pub use receiver::Receiver;
pub use requests::{Authority, Lifetime};
pub use soundness::BeaconWatch;
pub use stream::Stream;
pub use tuner_requests::Permission;
pub use view::{DeviceView, Interruption, Service, StreamView};

use airspyd_model::{Beacon, BootTime, Plug, Profile, Serial, StreamId};

use self::{channels::Unserved, control::RESTART_GRACE, health::Health};
use crate::job::{Job, Report};

#[derive(Clone, Debug)]
pub enum Event {
    /// Where a receiver is plugged in, if anywhere. A repeat means that its permissions may have changed.
    Sighted(Serial, Option<Plug>),
    Reported(Serial, Report),
    /// The share of a receiver's nominal rate that is missing, or zero.
    Shortfall(Serial, f64),
    /// Whether a streaming receiver has sent nothing for longer than any that works would.
    Overdue(Serial, bool),
    BeaconsRead(Serial, BeaconReadings),
    /// All the streams whose readers have stopped taking samples.
    Unread(BTreeSet<StreamId>),
    /// All the channels that are paused for want of CPU time.
    Overloaded(BTreeSet<StreamId>),
    /// A reading for automatic gain, or `None` while the level is not known.
    AdcRead(Serial, Option<AdcReading>),
    /// The receivers of the configuration file.
    Configured(BTreeMap<Serial, Profile>),
    /// The beacons of the configuration file.
    Beacons(Vec<Beacon>),
    /// The daemon is on the bus, so readers from before a restart can reopen their streams.
    Serving,
    /// A bus name is gone.
    CallerLeft(String),
    StreamEnded(StreamId),
    /// The receivers whose spectrum is being measured. Each streams as it would for a passive reader.
    Watched(BTreeSet<Serial>),
    ShuttingDown,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Work(Serial, Job),
    /// The stream's receiver, channel or ring has changed.
    Reroute(StreamId),
    /// The stream has been closed.
    End(StreamId),
    Log(Decision),
}

#[derive(Default)]
pub struct Pool {
    receivers: BTreeMap<Serial, Receiver>,
    streams: BTreeMap<StreamId, Stream>,
    /// The highest number that a stream has had.
    last_stream: u64,
    /// The time of the latest event or advance.
    now: BootTime,
    /// Whether the pool has been told of a valid configuration file.
    is_configured: bool,
    shutting_down: bool,
    /// The end of the time in which programs from before a restart may take back their control.
    restart_grace_ends: Option<BootTime>,
    /// Receivers that are started so that their channels can come home from a spare.
    recalled: BTreeSet<Serial>,
    /// Receivers that are started likewise, to free a spare for streams that are not stranded.
    recalled_for_moves: BTreeSet<Serial>,
    watched: BTreeSet<Serial>,
    health: Health,
    /// The last searches that found no receiver. They are kept so as not to repeat them while nothing changes.
    unserved: Unserved,
    unrelocated: relocation::Search,
    actions: Vec<Action>,
}

impl Pool {
    /// A pool that goes on from an earlier run, whose streams had numbers up to `last_stream`.
    pub fn restore(saved: BTreeMap<Serial, PersistentState>, last_stream: u64) -> Self {
        let health =
            Health::restore(saved.iter().map(|(&serial, saved)| (serial, saved.impairments.clone())));
        let receivers = saved.into_iter().map(|(serial, saved)| (serial, Receiver::new(serial, saved)));
        Self { receivers: receivers.collect(), last_stream, health, ..Self::default() }
    }

    pub fn handle(&mut self, now: BootTime, event: Event) {
        self.now = now;
        match event {
            Event::Sighted(serial, None) if !self.receivers.contains_key(&serial) => {}
            Event::Sighted(serial, plug) => self.take_sighting(serial, plug),
            Event::Reported(serial, report) => {
                if self.watch_for_stall(serial, |receiver| receiver.take_report(now, report)) {
                    self.end_unservable_streams(serial);
                }
            }
            Event::Overdue(serial, is_overdue) => {
                self.watch_for_stall(serial, |receiver| receiver.lifecycle.note_overdue(is_overdue));
            }
            Event::BeaconsRead(serial, readings) => {
                if self.receivers.contains_key(&serial) {
                    self.health.take_readings(serial, now, &readings);
                }
            }
            Event::Unread(unread) => {
                for (id, stream) in &mut self.streams {
                    stream.is_unread = unread.contains(id);
                }
            }
            Event::Shortfall(serial, share) => {
                if let Some(receiver) = self.receivers.get_mut(&serial) {
                    receiver.note_shortfall(share);
                    self.health.note_shortfall(serial, now, share > 0.0);
                }
            }
            Event::Overloaded(paused) => {
                for (id, stream) in &mut self.streams {
                    stream.is_overloaded = paused.contains(id);
                }
            }
            Event::AdcRead(serial, reading) => {
                let step =
                    self.receivers.get_mut(&serial).and_then(|receiver| receiver.steer_gain(now, reading));
                let line = step.map(|step| Decision::notable(serial, Origin::Station, step.to_string()));
                self.actions.extend(line.map(Action::Log));
            }
            Event::Configured(profiles) => self.read_file(profiles),
            Event::Beacons(beacons) => self.health.set_beacons(beacons),
            Event::Serving => {
                // Readers from before the restart get time to reopen before an unused hold ends.
                self.receivers.values_mut().for_each(|receiver| receiver.hold_ends_at = None);
                self.restart_grace_ends = Some(now + RESTART_GRACE);
            }
            Event::CallerLeft(name) => self.unlock_all(&name),
            Event::StreamEnded(id) => self.close(id),
            Event::Watched(serials) => self.watched = serials,
            Event::ShuttingDown => self.shutting_down = true,
        }
    }

    /// Returns the actions that are due. Call it after every event and request, and at the [deadline](Self::deadline).
    pub fn advance(&mut self, now: BootTime) -> Vec<Action> {
        self.now = now;
        if !self.shutting_down {
            // Each step can make work for the others: a hold that ends strands a channel, a channel that
            // moves frees a receiver for a tuner, and a tuner that moves frees one for a channel.
            self.end_unclaimed_control();
            self.adopt_impairments();
            loop {
                self.cancel_relocations();
                self.expire_pool_holds();
                self.update_standbys();
                self.serve_stranded_channels();
                self.expire_pool_holds();
                self.update_standbys();
                if !(self.serve_tuners()
                    || self.relocate()
                    || self.check_health()
                    || self.seek_better_parts())
                {
                    break;
                }
            }
            self.remove_never_seen();
            self.reroute_partial_streams();
        }
        let wanted = self.wanted_receivers();
        for (&serial, receiver) in &mut self.receivers {
            let is_wanted = wanted.contains(&serial) || self.health.is_probing(serial);
            let job = receiver.next_job(now, is_wanted, self.shutting_down);
            self.actions.extend(job.map(|job| Action::Work(serial, job)));
        }
        std::mem::take(&mut self.actions)
    }

    /// The next moment after `now` at which time alone changes something. An idle pool has none, unless it has a standby to test.
    pub fn deadline(&self, now: BootTime) -> Option<BootTime> {
        let deadlines = self.receivers.values().flat_map(Receiver::deadlines).chain(self.restart_deadline());
        let deadlines = deadlines.chain(self.health.deadlines()).chain(self.relocation_deadlines());
        deadlines.filter(|&at| at > now).min()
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

    pub fn last_stream(&self) -> u64 {
        self.last_stream
    }

    /// The names of the receivers whose bias tee may be on.
    pub fn powered_receivers(&self) -> impl Iterator<Item = String> {
        self.receivers.values().filter(|receiver| receiver.lifecycle.may_be_powered()).map(Receiver::name)
    }

    /// Whether no receiver has a job under way.
    pub fn is_settled(&self) -> bool {
        self.receivers.values().all(Receiver::is_settled)
    }
}
