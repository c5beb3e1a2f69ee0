//! Commands go in to a channel worker, and figures come out, without either side waiting for the other's work.
//!
//! A worker owns its channels. The control loop has a [`ChannelHandle`] for each channel and a [`Mailbox`]
//! for each worker, and leaves its commands there. Between two blocks the worker carries them out and leaves
//! its figures. A running worker never waits for a lock, and holds one only for a few assignments.
//!
//! A later command replaces an earlier one of its kind, so nothing piles up. Whatever a command needs is
//! built by the control loop, and whatever it replaces is left for the control loop to drop.
//!
//! A channel moves by way of its handle: the old worker parks it there, and the new worker picks it up.

use std::sync::{
    Arc, Weak,
    atomic::{AtomicBool, AtomicU64, Ordering},
};

use airspyd_dsp::Splitter;
use airspyd_model::{Encoding, GapCause, StreamId, StreamKind};
use parking_lot::Mutex;

use super::{
    active_channel::{ActiveChannel, Design},
    channel_ring::ChannelRing,
    channel_set::{ChannelSet, Work},
    continuity,
    heartbeat::Heartbeat,
    history::{IqRing, NextConverter},
    overload::Cost,
};

#[derive(Clone, Copy, PartialEq, Eq)]
struct WorkerId(u64);

/// A value on its way to a worker, or the worker's old one on its way back.
#[derive(Default)]
pub struct Replacement<T> {
    value: T,
    is_new: bool,
}

impl<T: Default> Replacement<T> {
    pub fn send(&mut self, value: T) {
        (self.value, self.is_new) = (value, true);
    }

    /// Swaps a newly sent value for the worker's own. Returns whether a new value had been sent.
    fn receive(&mut self, own: &mut T) -> bool {
        if self.is_new {
            std::mem::swap(&mut self.value, own);
        }
        std::mem::take(&mut self.is_new)
    }

    /// Drops the worker's old value. Returns false if the worker has yet to give it back.
    fn collect(&mut self) -> bool {
        if !self.is_new {
            self.value = T::default();
        }
        !self.is_new
    }
}

/// The commands and figures of one channel, which the control loop shares with whichever worker has it.
#[derive(Default)]
pub struct ChannelMail {
    /// The channel, while no worker has it.
    parked: Option<Box<ActiveChannel>>,
    assigned_to: Option<WorkerId>,
    held_by: Option<WorkerId>,
    kind: Option<StreamKind>,
    design: Replacement<Design>,
    /// The block of the worker's history at which the channel is to restart.
    cursor: Option<u64>,
    gap: Option<GapCause>,
    is_paused: Option<bool>,
    /// The channel's cost in cores, as the worker last reported it or as the latest design will make it.
    cores: f64,
    /// Whether the channel was paused when the worker last reported.
    was_paused: bool,
}

impl ChannelMail {
    fn carry_out(&mut self, channel: &mut ActiveChannel) {
        if let Some(kind) = self.kind.take() {
            channel.tune(kind);
        }
        if self.design.receive(&mut channel.design) {
            channel.restart();
        }
        if let Some(cursor) = self.cursor.take() {
            channel.start_at(cursor);
        }
        if let Some(cause) = self.gap.take() {
            channel.ring.continuity.lose(cause);
            channel.must_resume |= cause == GapCause::Failover;
        }
        if let Some(is_paused) = self.is_paused.take() {
            channel.is_paused = is_paused;
        }
        self.cores = channel.cost().cores;
        self.was_paused = channel.is_paused;
    }

    fn park(&mut self, channel: Box<ActiveChannel>) {
        (self.parked, self.held_by) = (Some(channel), None);
    }
}

/// The control loop's side of one channel. After a command, [flag](Mailbox::flag) the mailbox of its worker.
pub struct ChannelHandle {
    pub id: StreamId,
    pub kind: StreamKind,
    pub encoding: Encoding,
    mail: Arc<Mutex<ChannelMail>>,
}

impl ChannelHandle {
    /// Makes a channel that has neither filters nor a worker yet.
    pub fn new(id: StreamId, kind: StreamKind, ring: ChannelRing) -> Self {
        let encoding = ring.encoding();
        let mail = Arc::new_cyclic(|mail| {
            let channel = Box::new(ActiveChannel::new(id, kind, ring, mail.clone()));
            Mutex::new(ChannelMail { parked: Some(channel), ..ChannelMail::default() })
        });
        Self { id, kind, encoding, mail }
    }

    /// Leaves commands for the channel under one lock, so that the worker sees all of them or none.
    pub fn send(&mut self, commands: Commands) {
        let mut mail = self.mail.lock();
        if let Some(kind) = commands.kind {
            (self.kind, mail.kind) = (kind, Some(kind));
        }
        if let Some(design) = commands.design {
            mail.cores = design.cost;
            mail.design.send(design);
        }
        mail.is_paused = commands.is_paused.or(mail.is_paused);
        mail.cursor = commands.cursor.or(mail.cursor);
        mail.gap = [mail.gap, commands.gap].into_iter().flatten().reduce(continuity::prevailing);
    }

    pub fn cost(&self) -> Cost {
        let mail = self.mail.lock();
        Cost { id: self.id, cores: mail.cores, is_paused: mail.is_paused.unwrap_or(mail.was_paused) }
    }

    /// Takes the channel from its worker, which parks it before its next block.
    pub fn unassign(&self) {
        self.mail.lock().assigned_to = None;
    }

    /// Drops the filters that were replaced. Returns false if the worker has yet to give them back.
    pub fn collect(&self) -> bool {
        self.mail.lock().design.collect()
    }

    /// Whether no worker has the channel, so that dropping the handle frees it.
    pub fn is_parked(&self) -> bool {
        self.mail.lock().parked.is_some() && Arc::strong_count(&self.mail) == 1
    }
}

/// Changes to a channel, which take effect with its next block.
#[derive(Default)]
pub struct Commands {
    pub kind: Option<StreamKind>,
    pub design: Option<Design>,
    pub cursor: Option<u64>,
    pub gap: Option<GapCause>,
    pub is_paused: Option<bool>,
}

/// The commands and figures that concern a worker as a whole.
#[derive(Default)]
pub struct WorkerMail {
    /// Channels that are assigned to the worker, and that it has yet to pick up.
    arrivals: Vec<Weak<Mutex<ChannelMail>>>,
    /// A larger list for the worker's channels, so that the worker never has to allocate one.
    #[allow(clippy::vec_box, reason = "channels move between lists without being copied")]
    room: Replacement<Vec<Box<ActiveChannel>>>,
    capacity: usize,
    pub splitter: Replacement<Option<Splitter>>,
    /// Only the worker of a `raw` history may be sent a converter or an IQ ring.
    pub converter: Replacement<Option<NextConverter>>,
    pub iq_ring: Replacement<Option<IqRing>>,
    /// What the worker has done since the control loop's last measurement.
    pub work: Work,
    /// The cost of the spectra that the worker's channels share.
    pub shared_cost: f64,
}

pub struct Mailbox {
    id: WorkerId,
    has_mail: AtomicBool,
    pub mail: Mutex<WorkerMail>,
    pub heartbeat: Heartbeat,
}

impl Default for Mailbox {
    fn default() -> Self {
        static WORKERS: AtomicU64 = AtomicU64::new(0);
        let id = WorkerId(WORKERS.fetch_add(1, Ordering::Relaxed));
        Self { id, has_mail: AtomicBool::new(false), mail: Mutex::default(), heartbeat: Heartbeat::default() }
    }
}

impl Mailbox {
    /// Assigns a channel to this worker, which then has `count` channels.
    pub fn assign(&self, channel: &ChannelHandle, count: usize) {
        channel.mail.lock().assigned_to = Some(self.id);
        let (mut mail, arrival) = (self.mail.lock(), Arc::downgrade(&channel.mail));
        if count > mail.capacity {
            mail.capacity = 2 * count;
            mail.room.send(Vec::with_capacity(2 * count));
        }
        mail.arrivals.retain(|other| other.strong_count() > 0 && !other.ptr_eq(&arrival));
        mail.arrivals.push(arrival);
    }

    /// Has the worker look at its mail before its next block.
    pub fn flag(&self) {
        self.has_mail.store(true, Ordering::Release); // MAIL: pairs with the Acquire in `exchange`.
    }

    pub fn has_mail(&self) -> bool {
        self.has_mail.load(Ordering::Relaxed)
    }

    /// Drops what the worker has given back. Returns false if it has yet to give something back.
    pub fn collect(&self) -> bool {
        let WorkerMail { room, splitter, converter, iq_ring, .. } = &mut *self.mail.lock();
        // `&` does not short-circuit, so all four values are collected.
        room.collect() & splitter.collect() & converter.collect() & iq_ring.collect()
    }

    /// Called by the worker to carry out the commands and leave its figures. If any of that would have to
    /// wait for a lock, the mailbox stays flagged for the next call. Real-time safe.
    pub fn exchange(&self, set: &mut ChannelSet) {
        self.has_mail.swap(false, Ordering::Acquire); // MAIL: pairs with the Release in `flag`.
        if !self.exchange_shared(set) {
            return self.flag();
        }
        let has_exchanged_all = self.exchange_channels(set);
        let has_picked_up_all = self.pick_up_arrivals(set);
        if !(has_exchanged_all && has_picked_up_all) {
            self.flag();
        }
    }

    fn exchange_shared(&self, set: &mut ChannelSet) -> bool {
        let Some(mut mail) = self.mail.try_lock() else { return false };
        if mail.room.receive(&mut set.channels) {
            set.channels.append(&mut mail.room.value);
        }
        mail.splitter.receive(&mut set.splitter);
        if let Some(conversion) = &mut set.conversion {
            mail.converter.receive(&mut conversion.next);
            mail.iq_ring.receive(&mut conversion.iq_ring);
        }
        mail.work.add(std::mem::take(&mut set.work));
        mail.shared_cost = set.shared_cost();
        true
    }

    fn exchange_channels(&self, set: &mut ChannelSet) -> bool {
        let mut is_complete = true;
        for index in (0..set.channels.len()).rev() {
            // The handle is gone only if the receiver was removed or a move failed. A closed channel's handle
            // is kept until the channel is parked.
            let Some(mail) = set.channels[index].mail.upgrade() else {
                set.channels.swap_remove(index);
                continue;
            };
            match mail.try_lock() {
                Some(mut mail) if mail.assigned_to == Some(self.id) => {
                    mail.carry_out(&mut set.channels[index])
                }
                Some(mut mail) => mail.park(set.channels.swap_remove(index)),
                None => is_complete = false,
            }
        }
        is_complete
    }

    fn pick_up_arrivals(&self, set: &mut ChannelSet) -> bool {
        let Some(mut own) = self.mail.try_lock() else { return false };
        own.arrivals.retain(|arrival| {
            let Some(mail) = arrival.upgrade() else { return false };
            let Some(mut mail) = mail.try_lock() else { return true };
            if mail.assigned_to != Some(self.id) || mail.held_by == Some(self.id) {
                return false;
            }
            let has_room = set.channels.len() < set.channels.capacity();
            let Some(mut channel) = mail.parked.take_if(|_| has_room) else { return true };
            mail.held_by = Some(self.id);
            mail.carry_out(&mut channel);
            set.channels.push(channel);
            false
        });
        own.arrivals.is_empty()
    }
}

/// Parks the channels of a worker that is ending, for whichever worker is to have them next.
pub fn park_all(set: &mut ChannelSet) {
    for channel in set.channels.drain(..) {
        if let Some(mail) = channel.mail.upgrade() {
            mail.lock().park(channel);
        }
    }
}
