//! A [`WorkerThread`] extracts channels from a receiver's history.
//!
//! The thread reads the history like any client, so channels that overload the machine cost full-rate readers
//! nothing. Each channel has its own cursor in the history. Live channels are served first. The time left
//! over goes to channels that are behind, oldest first, so that they come to share blocks as they catch up. A
//! channel that rewinds, or that comes from another worker, is simply one that is behind.
//!
//! If all its channels have a latency, the thread sleeps through several blocks and then processes them together.

use std::{sync::Arc, thread, time::Duration};

use airspyd_dsp::Splitter;
use airspyd_model::{BootTime, Encoding};
use airspyd_ring::{
    BlockInfo, Reader,
    wake::{Heard, Listener},
};

use super::{
    active_channel::ActiveChannel,
    channel_set::{ChannelSet, SHORTEST_SLEEP},
    history::{self, History, Input, Needs, Samples},
    mailbox::{self, Mailbox},
    overload::LagWatch,
    shared::Shared,
    time::Time,
};

/// How often readers are woken while the thread is behind.
const FLUSH_INTERVAL: Duration = Duration::from_millis(30);
/// How often the thread reads its CPU time, which takes a system call, and reports to the control loop.
const REPORT_INTERVAL: Duration = Duration::from_millis(50);
/// A thread that falls behind while it needs less than this share of a core is being held up by something
/// else, so pausing channels would not help.
const LEAST_DEMAND_TO_SHED: f64 = 0.15;
/// A long backlog is processed at this many times real time. At a low rate the history holds more than a
/// channel's ring does, so a single burst would overrun even a fast reader.
const CATCH_UP_SPEED: u32 = 4;

pub struct WorkerThread<T> {
    time: T,
    shared: Arc<Shared>,
    pub mailbox: Arc<Mailbox>,
    pub set: ChannelSet,
    history: History,
    /// The number of the first block that no channel has had yet.
    live: u64,
    /// The number of the last block that went through the splitter.
    last_split: Option<u64>,
    lag: LagWatch,
    /// When readers were last woken, or when the present pass began if that is later.
    flushed: BootTime,
    /// The thread's CPU time as of `cpu_read`.
    cpu: Duration,
    cpu_read: BootTime,
    /// The duration of the live blocks that the thread has served since `cpu_read`.
    spanned: Duration,
    /// The share of a core that the thread needed in order to keep up, as of `cpu_read`.
    cpu_demand: f64,
}

impl<T: Time> WorkerThread<T> {
    pub fn new(time: T, shared: Arc<Shared>, history: Reader, input: Option<Input>) -> Self {
        let (mailbox, set) = (Arc::<Mailbox>::default(), ChannelSet::new(history.format(), input));
        mailbox.mail.lock().shared_cost = set.shared_cost();
        Self {
            cpu_read: time.now(),
            time,
            shared,
            mailbox,
            set,
            history: History::new(history),
            live: 0,
            last_split: None,
            lag: LagWatch::default(),
            flushed: BootTime::default(),
            cpu: Duration::ZERO,
            spanned: Duration::ZERO,
            cpu_demand: 0.0,
        }
    }

    /// Runs until the control loop hangs up.
    pub fn run(&mut self, listener: &Listener) {
        let mut next_pass = BootTime::default();
        while listener.drain() != Heard::HangUp {
            self.flushed = self.time.now();
            let mut has_worked = false;
            self.mailbox.heartbeat.beat();
            while let Some(delay) = self.step() {
                has_worked = true;
                self.mailbox.heartbeat.beat();
                if !delay.is_zero() {
                    self.flush(self.time.now());
                    thread::sleep(delay);
                }
            }
            let now = self.time.now();
            // Flushing may carry out mail that `step` had to leave, and so bring a channel that needs a step.
            let had_mail = self.mailbox.has_mail();
            let is_unfinished = self.flush(now) || had_mail || self.mailbox.has_mail();
            self.mailbox.heartbeat.rest();
            match self.set.sleep().filter(|_| has_worked || is_unfinished) {
                Some(sleep) => {
                    next_pass = if now < next_pass { next_pass.min(now + sleep) } else { now + sleep };
                    thread::park_timeout(next_pass.since(self.time.now()));
                }
                None => listener.wait(is_unfinished.then_some(SHORTEST_SLEEP)),
            }
        }
        mailbox::park_all(&mut self.set);
    }

    /// Wakes the readers that are due. Returns whether any other reader has yet to be woken.
    pub fn flush(&mut self, now: BootTime) -> bool {
        self.flushed = now;
        if now >= self.cpu_read + REPORT_INTERVAL {
            let cpu = self.time.cpu_time();
            let spent = cpu.saturating_sub(std::mem::replace(&mut self.cpu, cpu));
            self.cpu_demand = spent.div_duration_f64(std::mem::take(&mut self.spanned));
            self.set.work.cpu += spent;
            self.set.work.elapsed += now.since(std::mem::replace(&mut self.cpu_read, now));
            self.mailbox.exchange(&mut self.set);
        }
        let mut is_holding_back = false;
        for channel in &mut self.set.channels {
            is_holding_back |= channel.ring.flush(now);
        }
        // Waking many readers is a large part of the work, so it counts as busy time.
        self.set.work.busy += self.time.now().since(now);
        is_holding_back
    }

    /// Serves one block to the channels that need it. Returns how long to wait before the next block, or
    /// `None` if no channel needs one.
    pub fn step(&mut self) -> Option<Duration> {
        // The head is read before the mail, so that a command sent before a block was written applies to that block.
        let head = self.history.reader.head();
        if self.mailbox.has_mail() {
            self.mailbox.exchange(&mut self.set);
        }
        for channel in self.set.channels.iter_mut().filter(|channel| channel.must_resume) {
            channel.resume(&self.history.reader, self.time.now());
        }
        let waiting =
            || self.set.channels.iter().map(|channel| channel.cursor).filter(|&cursor| cursor < head);
        let live = waiting().filter(|&cursor| cursor >= self.live).min();
        let Some(number) = live.or_else(|| waiting().min()) else {
            if let Some(cause) = self.history.reader.pause(head) {
                self.set.channels.iter_mut().for_each(|channel| channel.ring.pause(cause));
            }
            return None;
        };
        let began = self.time.now();
        let served = self.serve(number);
        let now = self.time.now();
        let mut delay = Duration::ZERO;
        match served {
            Some(block) if live.is_some() => {
                let span = block.end_time().since(block.stamp.time);
                self.set.work.busy += now.since(began);
                self.set.work.spanned += span;
                self.spanned += span;
                self.set.work.expected += span.mul_f64(self.set.cost());
                let waiting = u32::try_from(self.history.reader.head() - number - 1).unwrap_or(u32::MAX);
                if let Some(share) = self.lag.observe(now, span, span * waiting)
                    && self.cpu_demand >= LEAST_DEMAND_TO_SHED
                {
                    self.set.shed(share);
                }
                if span * waiting > Encoding::LONGEST_REWIND {
                    delay = (span / CATCH_UP_SPEED).saturating_sub(now.since(began));
                }
            }
            Some(_) => {}
            None => {
                // A channel that could not catch up skips to the live ones, where its load is measured.
                // If it stayed behind, it would be overtaken again and again, and never be paused.
                let restart = self.history.reader.safe_restart().max(number + 1).max(self.live);
                for channel in self.set.channels.iter_mut().filter(|channel| channel.cursor <= number) {
                    channel.cursor = restart;
                    channel.overload(&self.shared.gaps);
                }
            }
        }
        self.live = self.live.max(number + 1);
        // The readers of live channels are woken before the time is spent on channels that are behind.
        let leaves_live =
            live.is_some() && self.live == head && self.set.channels.iter().any(|c| c.cursor < head);
        if leaves_live || now >= self.flushed + FLUSH_INTERVAL {
            self.flush(now);
        }
        Some(delay)
    }

    /// Serves a block to the channels whose cursor is at it. Returns `None` if the block has been overwritten.
    fn serve(&mut self, number: u64) -> Option<BlockInfo> {
        let ChannelSet { channels, splitter, conversion, .. } = &mut self.set;
        let block = history::describe(&self.history.reader, number)?;
        let mut splitter = splitter.as_mut().filter(|splitter| splitter.input_rate() == block.stamp.rate);
        let either = |a: Needs, b: Needs| Needs { spectra: a.spectra || b.spectra, iq: a.iq || b.iq };
        let needs =
            channels.iter().map(|channel| channel.needs(number, block.stamp)).fold(Needs::default(), either);
        // The splitter's history is shorter than one block, so replaying the previous block restores its state.
        if let Some(previous) = number.checked_sub(1).filter(|&previous| self.last_split != Some(previous))
            && let Some(splitter) = splitter.as_deref_mut().filter(|_| needs.spectra)
            && let Some(earlier) = history::describe(&self.history.reader, previous)
            && let Some(samples) =
                self.history.load(previous, Needs { iq: false, ..needs }, conversion.as_mut())
        {
            split(splitter, earlier.index, &samples, &mut []);
        }
        self.last_split = None;
        let samples = self.history.load(number, needs, conversion.as_mut())?;
        let has_splitter = splitter.is_some();
        channels
            .iter_mut()
            .for_each(|channel| channel.select(number, &block, has_splitter, &self.shared.gaps));
        if let Some(splitter) = splitter {
            split(splitter, block.index, &samples, channels);
            self.last_split = needs.spectra.then_some(number);
        }
        channels.iter_mut().for_each(|channel| channel.publish(&block, &samples, &self.shared.gaps));
        Some(block)
    }
}

fn split(splitter: &mut Splitter, position: u64, samples: &Samples<'_>, channels: &mut [Box<ActiveChannel>]) {
    match samples.codes {
        Some(codes) => {
            splitter.process_codes(position, codes, samples.iq, channels, |one| one.selected_channel())
        }
        None => splitter.process(position, samples.iq, channels, |one| one.selected_channel()),
    }
}
