//! A thread that extracts channels from a receiver's history.
//!
//! A [`ChannelWorker`] is the control loop's handle on the thread, and the [`ChannelSet`] is what
//! the two share.
//!
//! It reads the history like any client, so channels that overload the machine cost full-rate
//! readers nothing. Each channel has its own place in the history. Live ones go first; the time
//! left over goes to those that are behind, oldest first, so that they gather as they catch up.
//! Rewinding and moving a channel to another worker are both just that.
//!
//! If all its channels have a latency, it sleeps through several blocks and then does them in one go.

use std::{
    io,
    sync::Arc,
    thread::{self, JoinHandle},
    time::Duration,
};

use parking_lot::{Mutex, MutexGuard};

use super::{
    active_channel::ActiveChannel,
    heartbeat::Heartbeat,
    history::{self, Conversion, History, Input, Needs, Samples},
    overload::{Cost, LagWatch},
    shared::Shared,
    spawn,
    time::{RealTime, Time},
};
use crate::{
    dsp::Splitter,
    model::{BootTime, Encoding, Format, Serial},
    ring::{
        BlockInfo, Reader,
        wake::{self, Heard, Listener, WakeSender},
    },
};

/// The range of times for which it is worth sleeping, rather than being woken for each block.
const SHORTEST_SLEEP: Duration = Duration::from_millis(10);
const LONGEST_SLEEP: Duration = Duration::from_millis(40);
/// How often readers are woken while the thread is behind.
const FLUSH_INTERVAL: Duration = Duration::from_millis(30);
/// Reading the thread's CPU time takes a system call, so it is done only this often.
const CPU_INTERVAL: Duration = Duration::from_millis(50);
/// A thread that falls behind though it needs less of a core than this is being held up, and pausing
/// channels would not help.
const LEAST_TO_SHED: f64 = 0.15;
/// At a low rate the history outlasts a channel's ring, so a backlog that was done in one burst would
/// overrun readers that are not slow. Beyond what a ring surely holds, it goes at this many times real time.
const CATCH_UP_SPEED: u32 = 4;

#[derive(Default)]
pub struct ChannelSet {
    #[allow(clippy::vec_box, reason = "they are moved while the set is locked")]
    pub channels: Vec<Box<ActiveChannel>>,
    /// The banks for the receiver's rate, once that is known.
    pub splitter: Option<Splitter>,
    /// For a history of ADC codes.
    pub conversion: Option<Conversion>,
    /// What was done since the control loop last took this.
    pub work: Work,
}

#[derive(Default)]
pub struct Work {
    /// The time that live blocks took, waiting for a core included.
    pub busy: Duration,
    /// The time that those blocks span.
    pub spanned: Duration,
    /// The same, each weighted with the set's cost then.
    pub expected: Duration,
    /// The CPU time for all blocks, and the time over which it was measured.
    pub cpu: Duration,
    pub elapsed: Duration,
    /// Whether channels were paused, to keep up with the rest.
    pub has_shed: bool,
}

impl ChannelSet {
    /// An empty set for this input, if that is known.
    pub fn new(history: Format, input: Option<Input>) -> Self {
        let filter = input.map(|input| input.filter).unwrap_or_default();
        let conversion = (history == Format::Raw).then(|| Conversion::new(filter));
        Self { splitter: input.map(|input| input.splitter(history)), conversion, ..Self::default() }
    }

    pub fn costs(&self) -> impl Iterator<Item = Cost> {
        self.channels.iter().map(|channel| channel.cost())
    }

    /// What the running channels cost, with the work that they share.
    pub fn cost(&self) -> f64 {
        let shared = self.splitter.as_ref().map_or(0.0, Splitter::cost);
        shared + self.costs().filter(|cost| !cost.is_paused).map(|cost| cost.cores).sum::<f64>()
    }

    /// Pauses the costliest channels, but never the last, until only this share of the cost is left.
    fn shed(&mut self, share: f64) {
        let mut excess = (1.0 - share) * self.cost();
        let running = self.costs().filter(|cost| !cost.is_paused && cost.cores > 0.0).count();
        for _ in 1..running {
            let running = self.channels.iter_mut().filter(|channel| !channel.cost().is_paused);
            let costliest = running.max_by(|a, b| a.cost().rank(&b.cost()));
            let Some(costliest) = costliest.filter(|_| excess > 0.0) else { break };
            excess -= costliest.cost().cores;
            costliest.set_paused(true);
            self.work.has_shed = true;
        }
    }

    /// How long the thread may sleep between two passes: a whole fraction of the shortest latency.
    fn sleep(&self) -> Option<Duration> {
        let latency = self.channels.iter().map(|channel| channel.ring.latency()).min()?;
        let passes = latency.div_duration_f64(LONGEST_SLEEP).ceil();
        (latency >= SHORTEST_SLEEP).then(|| latency.div_f64(passes))
    }
}

pub struct ChannelWorker {
    pub set: Arc<Mutex<ChannelSet>>,
    pub heartbeat: Arc<Heartbeat>,
    pub waker: Arc<WakeSender>,
    /// For how many of the control loop's looks in a row it has had no time to spare.
    pub times_saturated: u32,
    thread: Option<JoinHandle<()>>,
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
        let set = Arc::new(Mutex::new(ChannelSet::new(history.format(), input)));
        let heartbeat = Arc::<Heartbeat>::default();
        let mut worker = WorkerThread::new(RealTime, shared, history);
        let thread = spawn("chan", serial, {
            let (set, heartbeat) = (set.clone(), heartbeat.clone());
            move || worker.run(&set, &listener, &heartbeat)
        })?;
        Ok(Self { set, heartbeat, waker: Arc::new(waker), times_saturated: 0, thread: Some(thread) })
    }

    /// Has the thread look at its channels now, however it is sleeping.
    pub fn wake(&self) {
        self.waker.wake();
        if let Some(thread) = &self.thread {
            thread.thread().unpark();
        }
    }
}

impl Drop for ChannelWorker {
    fn drop(&mut self) {
        self.set.lock().channels.clear();
        self.waker.hang_up();
        self.wake();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

pub struct WorkerThread<T> {
    time: T,
    shared: Arc<Shared>,
    history: History,
    /// The number after the newest block that any channel has had.
    live: u64,
    /// The block that the banks saw last.
    last_split: Option<u64>,
    lag: LagWatch,
    /// When readers were last woken, or this pass began.
    flushed: BootTime,
    /// The thread's CPU time, and when that was read.
    cpu: Duration,
    cpu_read: BootTime,
    /// The time that the live blocks since then span.
    spanned: Duration,
    /// The share of a core that it would have taken, until then, to keep up.
    cpu_demand: f64,
}

impl<T: Time> WorkerThread<T> {
    pub fn new(time: T, shared: Arc<Shared>, history: Reader) -> Self {
        Self {
            cpu_read: time.now(),
            time,
            shared,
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

    fn run(&mut self, set: &Mutex<ChannelSet>, listener: &Listener, heartbeat: &Heartbeat) {
        let mut next_pass = BootTime::default();
        while listener.drain() != Heard::HangUp {
            self.flushed = self.time.now();
            let (mut set, mut has_worked) = (set.lock(), false);
            heartbeat.beat();
            while let Some(delay) = self.step(&mut set) {
                has_worked = true;
                heartbeat.beat();
                if delay.is_zero() {
                    // Or the control loop would starve just when this thread is overloaded.
                    MutexGuard::bump(&mut set);
                } else {
                    self.flush(&mut set, self.time.now());
                    MutexGuard::unlocked(&mut set, || thread::sleep(delay));
                }
            }
            let now = self.time.now();
            let is_holding_back = self.flush(&mut set, now);
            let sleep = set.sleep().filter(|_| has_worked || is_holding_back);
            drop(set);
            heartbeat.rest();
            match sleep {
                Some(sleep) => {
                    next_pass = if now < next_pass { next_pass.min(now + sleep) } else { now + sleep };
                    thread::park_timeout(next_pass.since(self.time.now()));
                }
                None => listener.wait(is_holding_back.then_some(SHORTEST_SLEEP)),
            }
        }
    }

    /// Wakes the readers that are due. Returns whether others have yet to be.
    pub fn flush(&mut self, set: &mut ChannelSet, now: BootTime) -> bool {
        self.flushed = now;
        if now >= self.cpu_read + CPU_INTERVAL {
            let cpu = self.time.cpu_time();
            let spent = cpu.saturating_sub(std::mem::replace(&mut self.cpu, cpu));
            self.cpu_demand = spent.div_duration_f64(std::mem::take(&mut self.spanned));
            set.work.cpu += spent;
            set.work.elapsed += now.since(std::mem::replace(&mut self.cpu_read, now));
        }
        let mut is_holding_back = false;
        for channel in &mut set.channels {
            is_holding_back |= channel.ring.flush(now);
        }
        // With many readers, waking them is a good part of the work.
        set.work.busy += self.time.now().since(now);
        is_holding_back
    }

    /// Serves one block to the channels that need it. Returns how long to wait before the next, or `None`
    /// if none needs any.
    pub fn step(&mut self, set: &mut ChannelSet) -> Option<Duration> {
        let head = self.history.reader.head();
        let waiting = || set.channels.iter().map(|channel| channel.cursor).filter(|&cursor| cursor < head);
        let live = waiting().filter(|&cursor| cursor >= self.live).min();
        let Some(number) = live.or_else(|| waiting().min()) else {
            if let Some(cause) = self.history.reader.pause(head) {
                set.channels.iter_mut().for_each(|channel| channel.ring.pause(cause));
            }
            return None;
        };
        let began = self.time.now();
        let served = self.serve(number, set);
        let now = self.time.now();
        let mut delay = Duration::ZERO;
        match served {
            Some(block) if live.is_some() => {
                let span = block.end_time().since(block.stamp.time);
                set.work.busy += now.since(began);
                set.work.spanned += span;
                self.spanned += span;
                set.work.expected += span.mul_f64(set.cost());
                let waiting = u32::try_from(self.history.reader.head() - number - 1).unwrap_or(u32::MAX);
                if let Some(share) = self.lag.observe(now, span, span * waiting)
                    && self.cpu_demand >= LEAST_TO_SHED
                {
                    set.shed(share);
                }
                if span * waiting > Encoding::LONGEST_REWIND {
                    delay = (span / CATCH_UP_SPEED).saturating_sub(now.since(began));
                }
            }
            Some(_) => {}
            None => {
                // One that could not catch up joins the live channels, whose load is measured.
                // Behind them it would be overtaken again and again, and never be paused.
                let restart = self.history.reader.safe_restart().max(number + 1).max(self.live);
                for channel in set.channels.iter_mut().filter(|channel| channel.cursor <= number) {
                    channel.cursor = restart;
                    channel.overload(&self.shared.gaps);
                }
            }
        }
        self.live = self.live.max(number + 1);
        // Live channels are not to wait while others catch up.
        let leaves_live = live.is_some() && self.live == head && set.channels.iter().any(|c| c.cursor < head);
        if leaves_live || now >= self.flushed + FLUSH_INTERVAL {
            self.flush(set, now);
        }
        Some(delay)
    }

    /// Serves a block to the channels that have come to it. `None` if it has been overwritten.
    fn serve(&mut self, number: u64, set: &mut ChannelSet) -> Option<BlockInfo> {
        let ChannelSet { channels, splitter, conversion, .. } = set;
        let block = history::describe(&self.history.reader, number)?;
        let mut splitter = splitter.as_mut().filter(|splitter| splitter.input_rate() == block.stamp.rate);
        let either = |a: Needs, b: Needs| Needs { narrow: a.narrow || b.narrow, wide: a.wide || b.wide };
        let needs = channels.iter().map(|channel| channel.needs(number)).fold(Needs::default(), either);
        // The banks' history is shorter than one block, so replaying the previous block restores their state.
        if let Some(previous) = number.checked_sub(1).filter(|&previous| self.last_split != Some(previous))
            && let Some(splitter) = splitter.as_deref_mut().filter(|_| needs.narrow)
            && let Some(earlier) = history::describe(&self.history.reader, previous)
            && let Some(samples) =
                self.history.load(previous, Needs { wide: false, ..needs }, conversion.as_mut())
        {
            split(splitter, earlier.index, &samples, &mut []);
        }
        self.last_split = None;
        let samples = self.history.load(number, needs, conversion.as_mut())?;
        channels.iter_mut().for_each(|channel| channel.select(number, &block, &self.shared.gaps));
        if let Some(splitter) = splitter {
            split(splitter, block.index, &samples, channels);
            self.last_split = needs.narrow.then_some(number);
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
