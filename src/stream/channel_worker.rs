//! A thread that extracts channels from a receiver's history.
//!
//! A [`ChannelWorker`] is the control loop's handle on the thread, and the [`ChannelSet`] is what
//! the two share.
//!
//! It reads the `cf32` ring like any client, so channels that overload the machine cost full-rate
//! readers nothing. Each channel has its own place in that ring. Live ones go first; the time
//! left over goes to those that are behind, oldest first, so that they gather as they catch up.
//! Rewinding and moving a channel to another worker are both just that.

use std::{io, sync::Arc, thread::JoinHandle, time::Duration};

use num_complex::Complex32;
use parking_lot::{Mutex, MutexGuard};

use super::{active_channel::ActiveChannel, heartbeat::Heartbeat, spawn};
use crate::{
    dsp::{MAX_INPUT, Splitter},
    model::{BootTime, GapCause, SampleRate, Serial},
    ring::{
        BlockInfo, Reader,
        wake::{self, Heard, Listener, WakeSender},
    },
};

pub struct ChannelSet {
    #[allow(clippy::vec_box, reason = "they are moved while the worker is locked")]
    pub channels: Vec<Box<ActiveChannel>>,
    /// The bank for the receiver's rate, once that is known.
    pub splitter: Option<(SampleRate, Splitter)>,
    work: Work,
}

/// The time spent on live blocks, and the time that those blocks span.
#[derive(Default)]
struct Work {
    spent: Duration,
    spanned: Duration,
}

impl ChannelSet {
    /// The share of a core that the live channels took since the last call.
    pub fn take_load(&mut self) -> Option<f64> {
        let Work { spent, spanned } = std::mem::take(&mut self.work);
        (!spanned.is_zero()).then(|| spent.div_duration_f64(spanned))
    }
}

pub struct ChannelWorker {
    pub set: Arc<Mutex<ChannelSet>>,
    pub heartbeat: Arc<Heartbeat>,
    pub waker: Arc<WakeSender>,
    /// As last measured.
    pub load: f64,
    thread: Option<JoinHandle<()>>,
}

impl ChannelWorker {
    /// The caller must subscribe [`ChannelWorker::waker`] to the history.
    pub fn spawn(serial: Serial, history: Reader, rate: Option<SampleRate>) -> io::Result<Self> {
        let (waker, listener) = wake::pair()?;
        let splitter = rate.map(|rate| (rate, Splitter::new(rate)));
        let set =
            Arc::new(Mutex::new(ChannelSet { channels: Vec::new(), splitter, work: Default::default() }));
        let heartbeat = Arc::<Heartbeat>::default();
        let mut worker = WorkerThread {
            history,
            input: vec![Complex32::ZERO; MAX_INPUT].into(),
            live: 0,
            last_split: None,
        };
        let thread = spawn("chan", serial, {
            let (set, heartbeat) = (set.clone(), heartbeat.clone());
            move || worker.run(&set, &listener, &heartbeat)
        })?;
        Ok(Self { set, heartbeat, waker: Arc::new(waker), load: 0.0, thread: Some(thread) })
    }
}

impl Drop for ChannelWorker {
    fn drop(&mut self) {
        self.set.lock().channels.clear();
        self.waker.hang_up();
        self.thread.take().map(JoinHandle::join);
    }
}

struct WorkerThread {
    history: Reader,
    input: Box<[Complex32]>,
    /// The number after the newest block that any channel has had.
    live: u64,
    /// The block that the splitter saw last.
    last_split: Option<u64>,
}

impl WorkerThread {
    fn run(&mut self, set: &Mutex<ChannelSet>, listener: &Listener, heartbeat: &Heartbeat) {
        while listener.drain() != Heard::HangUp {
            loop {
                heartbeat.beat();
                let mut set = set.lock();
                let worked = self.step(&mut set);
                // Fairly, or the control loop would starve just when this thread is overloaded.
                MutexGuard::unlock_fair(set);
                if !worked {
                    break;
                }
            }
            heartbeat.rest();
            listener.wait(None);
        }
    }

    /// Serves one block to the channels that need it. Returns false if none needs any.
    fn step(&mut self, set: &mut ChannelSet) -> bool {
        let head = self.history.head();
        let waiting = || set.channels.iter().map(|active| active.cursor).filter(|&cursor| cursor < head);
        let Some(number) = waiting().filter(|&cursor| cursor >= self.live).min().or(waiting().min()) else {
            if let Some(cause) = self.history.pause(head) {
                set.channels.iter_mut().for_each(|active| active.ring.pause(cause));
            }
            return false;
        };
        let began = BootTime::now();
        if let Some(previous) = number.checked_sub(1).filter(|&previous| self.last_split != Some(previous)) {
            // The bank's history is shorter than one block, so replaying the previous block restores its state.
            self.serve(previous, set, false);
        }
        match self.serve(number, set, true) {
            Some(block) if number >= self.live => {
                set.work.spent += BootTime::now().since(began);
                set.work.spanned += block.end_time().since(block.stamp.time);
            }
            Some(_) => {}
            None => {
                let restart = self.history.safe_restart().max(number + 1);
                for active in set.channels.iter_mut().filter(|active| active.cursor <= number) {
                    active.cursor = restart;
                    active.interrupt(GapCause::Overload);
                }
            }
        }
        self.live = self.live.max(number + 1);
        true
    }

    /// Feeds a block to the bank and, if asked, to the channels. `None` if it has been overwritten.
    fn serve(&mut self, number: u64, set: &mut ChannelSet, to_channels: bool) -> Option<BlockInfo> {
        let block = self.history.describe(number).ok()??;
        let input = self.input.get_mut(..block.samples)?;
        self.history.copy(number, &block, bytemuck::cast_slice_mut(input)).then_some(())?;
        let channels = if to_channels { &mut set.channels[..] } else { &mut [] };
        channels.iter_mut().for_each(|active| active.select(number, &block));
        if let Some((_, splitter)) = set.splitter.as_mut().filter(|(rate, _)| *rate == block.stamp.rate) {
            splitter.process(block.index, input, channels, |active| active.selected_channel());
            channels.iter_mut().for_each(|active| active.publish(block.stamp));
        }
        self.last_split = Some(number);
        Some(block)
    }
}
