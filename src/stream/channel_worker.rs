//! A thread that cuts channels from a receiver's history.
//!
//! It reads the `cf32` ring like any client, so channels that overload the machine cost full-rate
//! readers nothing. Each channel has its own place in that ring. Live ones go first; the time
//! left over goes to those that are behind, oldest first, so that they gather as they catch up.
//! Rewinding and moving a channel to another lane are both just that.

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
    #[allow(clippy::vec_box, reason = "they are moved while the lane is locked")]
    pub tributaries: Vec<Box<ActiveChannel>>,
    /// The bank for the receiver's rate, once that is known.
    pub splitter: Option<(SampleRate, Splitter)>,
    /// The time spent on live blocks, and the time that those blocks span.
    work: (Duration, Duration),
}

impl ChannelSet {
    /// The share of a core that the live channels took since the last call.
    pub fn take_load(&mut self) -> Option<f64> {
        let (spent, spanned) = std::mem::take(&mut self.work);
        (!spanned.is_zero()).then(|| spent.div_duration_f64(spanned))
    }
}

pub struct ChannelWorker {
    pub roster: Arc<Mutex<ChannelSet>>,
    pub heartbeat: Arc<Heartbeat>,
    pub bell: Arc<WakeSender>,
    /// As last measured.
    pub load: f64,
    thread: Option<JoinHandle<()>>,
}

impl ChannelWorker {
    /// The caller has the history's writer ring [`ChannelWorker::bell`].
    pub fn spawn(serial: Serial, history: Reader, rate: Option<SampleRate>) -> io::Result<Self> {
        let (bell, listener) = wake::pair()?;
        let splitter = rate.map(|rate| (rate, Splitter::new(rate)));
        let roster =
            Arc::new(Mutex::new(ChannelSet { tributaries: Vec::new(), splitter, work: Default::default() }));
        let heartbeat = Arc::<Heartbeat>::default();
        let mut worker =
            WorkerThread { history, input: vec![Complex32::ZERO; MAX_INPUT].into(), live: 0, fed: None };
        let thread = spawn("lane", serial, {
            let (roster, heartbeat) = (roster.clone(), heartbeat.clone());
            move || worker.run(&roster, &listener, &heartbeat)
        })?;
        Ok(Self { roster, heartbeat, bell: Arc::new(bell), load: 0.0, thread: Some(thread) })
    }
}

impl Drop for ChannelWorker {
    fn drop(&mut self) {
        self.roster.lock().tributaries.clear();
        self.bell.hang_up();
        self.thread.take().map(JoinHandle::join);
    }
}

struct WorkerThread {
    history: Reader,
    input: Box<[Complex32]>,
    /// The number after the newest block that any channel has had.
    live: u64,
    /// The block that the splitter saw last.
    fed: Option<u64>,
}

impl WorkerThread {
    fn run(&mut self, roster: &Mutex<ChannelSet>, listener: &Listener, heartbeat: &Heartbeat) {
        while listener.drain() != Heard::HangUp {
            loop {
                heartbeat.beat();
                let mut roster = roster.lock();
                let worked = self.step(&mut roster);
                // Fairly, or the control loop would starve just when this thread is overloaded.
                MutexGuard::unlock_fair(roster);
                if !worked {
                    break;
                }
            }
            heartbeat.rest();
            listener.wait(None);
        }
    }

    /// Serves one block to the channels that need it. Returns false if none needs any.
    fn step(&mut self, roster: &mut ChannelSet) -> bool {
        let head = self.history.head();
        let waiting =
            || roster.tributaries.iter().map(|tributary| tributary.cursor).filter(|&cursor| cursor < head);
        let Some(number) = waiting().filter(|&cursor| cursor >= self.live).min().or(waiting().min()) else {
            if let Some(cause) = self.history.pause(head) {
                roster.tributaries.iter_mut().for_each(|tributary| tributary.outlet.pause(cause));
            }
            return false;
        };
        let began = BootTime::now();
        if let Some(previous) = number.checked_sub(1).filter(|&previous| self.fed != Some(previous)) {
            // The bank remembers less than a block, so this is all it takes to stand just there.
            self.serve(previous, roster, false);
        }
        match self.serve(number, roster, true) {
            Some(block) if number >= self.live => {
                roster.work.0 += BootTime::now().since(began);
                roster.work.1 += block.end_time().since(block.stamp.time);
            }
            Some(_) => {}
            None => {
                let restart = self.history.safe_restart().max(number + 1);
                for tributary in roster.tributaries.iter_mut().filter(|tributary| tributary.cursor <= number)
                {
                    tributary.cursor = restart;
                    tributary.interrupt(GapCause::Overload);
                }
            }
        }
        self.live = self.live.max(number + 1);
        true
    }

    /// Feeds a block to the bank and, if asked, to the channels. `None` if it has been overwritten.
    fn serve(&mut self, number: u64, roster: &mut ChannelSet, to_channels: bool) -> Option<BlockInfo> {
        let block = self.history.describe(number).ok()??;
        let input = self.input.get_mut(..block.samples)?;
        self.history.copy(number, &block, bytemuck::cast_slice_mut(input)).then_some(())?;
        let tributaries = if to_channels { &mut roster.tributaries[..] } else { &mut [] };
        tributaries.iter_mut().for_each(|tributary| tributary.select(number, &block));
        if let Some((_, splitter)) = roster.splitter.as_mut().filter(|(rate, _)| *rate == block.stamp.rate) {
            splitter.process(block.index, input, tributaries, |tributary| tributary.selected_channel());
            tributaries.iter_mut().for_each(|tributary| tributary.publish(block.stamp));
        }
        self.fed = Some(number);
        Some(block)
    }
}
