//! The control loop's handle on one worker thread, a [`ChannelWorker`].

use std::{io, sync::Arc, thread::Thread};

use airspyd_model::{Serial, StreamId};
use airspyd_ring::{
    Reader,
    wake::{self, WakeSender},
};

use super::{
    channel_set::ChannelSet,
    heartbeat::Heartbeat,
    history::Input,
    mailbox::{ChannelHandle, Mailbox},
    overload::Cost,
    shared::Shared,
    spawn,
    time::RealTime,
    worker_thread::WorkerThread,
};

/// Dropping it ends the thread, and does not wait for that.
pub struct ChannelWorker {
    /// The channels that are assigned to it.
    pub channels: Vec<ChannelHandle>,
    pub mailbox: Arc<Mailbox>,
    pub heartbeat: Arc<Heartbeat>,
    pub waker: Arc<WakeSender>,
    /// In how many measurements in a row it has had no time to spare.
    pub times_saturated: u32,
    thread: Thread,
}

impl ChannelWorker {
    /// The caller must subscribe [`ChannelWorker::waker`] to the history.
    pub fn spawn(
        serial: Serial,
        shared: Arc<Shared>,
        history: Reader,
        input: Option<Input>,
    ) -> io::Result<Self> {
        let (waker, listener) = wake::pair()?;
        let (mailbox, heartbeat) = (Arc::<Mailbox>::default(), Arc::<Heartbeat>::default());
        let mut set = ChannelSet::new(history.format(), input);
        let mut worker = WorkerThread::new(RealTime, shared, history, mailbox.clone());
        let own_heartbeat = heartbeat.clone();
        let thread = spawn("chan", serial, move || worker.run(&mut set, &listener, &own_heartbeat))?;
        let (waker, thread) = (Arc::new(waker), thread.thread().clone());
        Ok(Self { channels: Vec::new(), mailbox, heartbeat, waker, times_saturated: 0, thread })
    }

    pub fn assign(&mut self, channel: ChannelHandle) {
        self.mailbox.assign(&channel, self.channels.len() + 1);
        self.channels.push(channel);
        self.wake();
    }

    pub fn unassign(&mut self, id: StreamId) -> Option<ChannelHandle> {
        let channel = self.channels.swap_remove(self.channels.iter().position(|channel| channel.id == id)?);
        channel.unassign();
        self.wake();
        Some(channel)
    }

    pub fn costs(&self) -> impl Iterator<Item = Cost> {
        self.channels.iter().map(ChannelHandle::cost)
    }

    /// What its running channels cost, with the work that they share.
    pub fn cost(&self) -> f64 {
        let shared = self.mailbox.mail.lock().shared_cost;
        shared + self.costs().filter(|cost| !cost.is_paused).map(|cost| cost.cores).sum::<f64>()
    }

    /// Has the thread look at its mail now, however it is sleeping.
    pub fn wake(&self) {
        self.mailbox.flag();
        self.waker.wake();
        self.thread.unpark();
    }
}

impl Drop for ChannelWorker {
    fn drop(&mut self) {
        self.channels.iter().for_each(ChannelHandle::unassign);
        self.waker.hang_up();
        self.wake();
    }
}
