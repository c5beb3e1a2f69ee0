//! The control loop's handle on one worker thread, a [`ChannelWorker`].

use std::{io, sync::Arc, thread::Thread, time::Duration};

use airspyd_model::{Serial, StreamId};
use airspyd_ring::wake::{self, WakeSender};

use super::{
    full_rate_rings::FullRateRings,
    history::Input,
    mailbox::{ChannelHandle, Mailbox},
    overload::Cost,
    ring_output::Subscriber,
    spawn,
    time::RealTime,
    worker_thread::WorkerThread,
};

/// Dropping a `ChannelWorker` ends its thread, without waiting for the thread.
pub struct ChannelWorker {
    /// The channels that are assigned to this worker.
    pub channels: Vec<ChannelHandle>,
    pub mailbox: Arc<Mailbox>,
    pub waker: Arc<WakeSender>,
    /// The number of consecutive measurements in which the worker had no time to spare.
    pub times_saturated: u32,
    thread: Thread,
}

impl ChannelWorker {
    /// Starts a worker that reads the history of `rings`, and is woken for each of its blocks.
    pub fn spawn(serial: Serial, rings: &mut FullRateRings, input: Option<Input>) -> io::Result<Self> {
        let (waker, listener) = wake::pair()?;
        let mut worker = WorkerThread::new(RealTime, rings.shared.clone(), rings.history()?, input);
        let mailbox = worker.mailbox.clone();
        let thread = spawn("chan", serial, move || worker.run(&listener))?.thread().clone();
        let worker =
            Self { channels: Vec::new(), mailbox, waker: Arc::new(waker), times_saturated: 0, thread };
        rings.subscribe(rings.history_encoding(), Subscriber::new(worker.waker.clone(), Duration::ZERO))?;
        Ok(worker)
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

    /// The cost of the worker's running channels and of the spectra that they share, in cores.
    pub fn cost(&self) -> f64 {
        let shared = self.mailbox.mail.lock().shared_cost;
        shared + Cost::of_running(self.costs())
    }

    /// Makes the thread read its mail now, whether it is waiting on its socket or parked.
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
