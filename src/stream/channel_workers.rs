//! [`ChannelWorkers`] are the threads that serve one receiver's channels, as the control loop sees them.
//! It starts as many as the load needs, up to one for each core, and spreads the channels over them.

use std::{io, time::Duration};

use super::{
    active_channel::{self, ActiveChannel, Filters},
    channel_ring::ChannelRing,
    channel_worker::{ChannelWorker, Work},
    full_rate_rings::FullRateRings,
    history::Input,
    overload::{ALIKE, Cost},
    ring_output::Subscriber,
};
use crate::model::{BootTime, ChannelParams, Encoding, GapCause, SampleRate, Serial, StreamId, StreamKind};

/// A worker with more load than this shares its channels with another.
const BUSY: f64 = 0.6;
/// Channels move only between workers whose loads differ by more than this.
const UNEVEN: f64 = 0.15;
/// A worker with more load than this has no time to spare.
const SATURATED: f64 = 0.95;
/// Time beyond this multiple of a worker's CPU time went on a hold-up, which says nothing of its load.
const MOST_SLOWDOWN: u32 = 5;
/// The least load that a core of cost is taken to make. A nearly idle worker says too little.
const LEAST_LOAD_PER_COST: f64 = 0.3;

/// How the workers fared since the last look.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// The sum of their loads, and of their costs.
    pub load: f64,
    pub cost: f64,
    /// The load of one that has had no time to spare for a while.
    pub saturated: Option<f64>,
    pub has_shed: bool,
}

impl Usage {
    pub fn load_per_cost(self) -> f64 {
        (self.load / self.cost).max(LEAST_LOAD_PER_COST)
    }
}

pub struct ChannelWorkers {
    serial: Serial,
    input: Option<Input>,
    workers: Vec<ChannelWorker>,
    load_per_cost: f64,
    /// The CPU time that they used, in cores.
    cpu_load: f64,
}

impl ChannelWorkers {
    pub fn new(serial: Serial) -> Self {
        Self { serial, input: None, workers: Vec::new(), load_per_cost: 1.0, cpu_load: 0.0 }
    }

    /// Fits every channel to what the receiver will send from `epoch` on.
    pub fn set_input(&mut self, rings: &FullRateRings, input: Input, epoch: u64) {
        let changes_rate = self.rate() != Some(input.rate);
        self.input = Some(input);
        for worker in &self.workers {
            if let Some(conversion) = &mut worker.set.lock().conversion {
                conversion.change_filter(input.filter, epoch);
            }
            if !changes_rate {
                continue;
            }
            // The filters are designed, and the old ones dropped, outside the lock.
            let (rate, mut splitter) =
                (Some(input.rate), Some(input.splitter(rings.history_encoding().format)));
            let mut channels = std::mem::take(&mut worker.set.lock().channels);
            for channel in &mut channels {
                channel.refit(Filters::design(channel.kind, channel.ring.encoding(), rate), rate);
                if channel.kind.channel().is_some() {
                    channel.ring.continuity.lose(GapCause::RateChange);
                }
            }
            let mut set = worker.set.lock();
            std::mem::swap(&mut set.splitter, &mut splitter);
            set.channels = channels;
            worker.wake();
        }
    }

    /// Makes this ring the history. Channels that were opened before the receiver was known move to it.
    pub fn set_history(&mut self, rings: &mut FullRateRings, history: Encoding) -> io::Result<()> {
        let guess = rings.history_encoding();
        if guess == history {
            return Ok(());
        }
        let outcome = rings.set_history(history).and_then(|()| {
            if self.workers.is_empty() {
                return Ok(());
            }
            let head = rings.history()?.head();
            self.add_worker(rings)?;
            let mut channels = Vec::new();
            for old in self.workers.drain(..self.workers.len() - 1) {
                channels.append(&mut old.set.lock().channels);
                rings.unsubscribe(&old.waker);
            }
            channels.iter_mut().for_each(|channel| channel.cursor = head);
            self.workers[0].set.lock().channels = channels;
            self.share_iq(rings);
            Ok(())
        });
        // So that the next call tries again.
        outcome.inspect_err(|_| drop(rings.set_history(guess)))
    }

    /// Lets wide channels use the `cf32` ring, or not, as it comes and goes.
    pub fn share_iq(&self, rings: &FullRateRings) {
        for worker in &self.workers {
            let mut iq_ring = rings.iq_ring();
            if let Some(conversion) = &mut worker.set.lock().conversion {
                // This may be the ring's last mapping, which is dropped outside the lock.
                std::mem::swap(&mut conversion.iq_ring, &mut iq_ring);
            }
        }
    }

    fn rate(&self) -> Option<SampleRate> {
        self.input.map(|input| input.rate)
    }

    /// Starts a channel, from `rewind` ago.
    pub fn add(
        &mut self,
        rings: &mut FullRateRings,
        id: StreamId,
        kind: StreamKind,
        ring: ChannelRing,
        rewind: Duration,
    ) -> io::Result<()> {
        let now = BootTime::now();
        let mut channel = Box::new(ActiveChannel::new(id, kind, ring, self.rate()));
        if self.workers.is_empty() {
            self.add_worker(rings)?;
        }
        let history = rings.history()?;
        // While its like is paused, running it would only delay the others until it was paused too.
        let cores = channel.cost().cores;
        channel.set_paused(self.costs().iter().any(|other| other.is_paused && other.cores <= ALIKE * cores));
        self.sort_by_load();
        if let Some(lightest) = self.workers.last() {
            let mut set = lightest.set.lock();
            // Under the lock, or the worker could pass the head meanwhile and leave it to catch up.
            channel.start_at(&history, now, rewind);
            set.channels.push(channel);
            drop(set);
            lightest.wake();
        }
        // The channel is served even if no further thread can be had. The next look reports that.
        let _ = self.spread(rings);
        Ok(())
    }

    /// Stops a channel, and returns its ring.
    pub fn remove(&mut self, rings: &mut FullRateRings, id: StreamId) -> Option<ChannelRing> {
        let take = |worker: &ChannelWorker| {
            worker.set.lock().channels.extract_if(.., |channel| channel.id == id).next()
        };
        let channel = self.workers.iter().find_map(take)?;
        let emptied = self.workers.extract_if(.., |worker| worker.set.lock().channels.is_empty());
        emptied.for_each(|worker| rings.unsubscribe(&worker.waker));
        if self.workers.is_empty() {
            self.cpu_load = 0.0;
        }
        Some(channel.ring)
    }

    /// Moves a channel within this receiver.
    pub fn tune(&mut self, id: StreamId, old: ChannelParams, new: ChannelParams, encoding: Encoding) {
        // The integer decimator cannot leave the centre, so its first move takes other filters.
        let spec = |params| active_channel::spec(params, encoding, self.rate()?);
        let design = || Filters::design(StreamKind::Channel(new), encoding, self.rate());
        let mut filters = (spec(old) != spec(new)).then(design);
        for worker in &self.workers {
            if let Some(channel) = worker.set.lock().channels.iter_mut().find(|channel| channel.id == id) {
                channel.tune(new);
                if let Some(other) = filters.take() {
                    channel.ring.continuity.lose(GapCause::Retune);
                    filters = Some(channel.refit(other, self.rate()));
                }
            }
        }
    }

    pub fn costs(&self) -> Vec<Cost> {
        self.workers.iter().flat_map(|worker| Vec::from_iter(worker.set.lock().costs())).collect()
    }

    /// Pauses and resumes those of these channels that are here.
    pub fn apply(&mut self, changes: &[Cost]) {
        for worker in &self.workers {
            for channel in &mut worker.set.lock().channels {
                if let Some(change) = changes.iter().find(|change| change.id == channel.id) {
                    channel.set_paused(change.is_paused);
                }
            }
        }
    }

    /// What they did since the last call. `None` if no samples came.
    pub fn measure(&mut self) -> Option<Usage> {
        let (mut usage, mut cpu_load) = (Usage::default(), 0.0);
        for worker in &mut self.workers {
            let Work { busy, spanned, expected, cpu, elapsed, has_shed } =
                std::mem::take(&mut worker.set.lock().work);
            if spanned.is_zero() {
                continue;
            }
            let load = busy.min(cpu * MOST_SLOWDOWN).div_duration_f64(spanned);
            worker.times_saturated =
                if load > SATURATED && !has_shed { worker.times_saturated + 1 } else { 0 };
            // Once is not enough, as a single hold-up looks the same.
            if worker.times_saturated == 2 {
                (usage.saturated, worker.times_saturated) = (Some(load.min(1.0)), 0);
            }
            usage.load += load;
            usage.cost += expected.div_duration_f64(spanned);
            usage.has_shed |= has_shed;
            cpu_load += if elapsed.is_zero() { 0.0 } else { cpu.div_duration_f64(elapsed) };
        }
        self.cpu_load = cpu_load;
        (usage.cost > 0.0).then(|| {
            self.load_per_cost = usage.load_per_cost();
            usage
        })
    }

    /// The CPU time that they used until the last [`measure`](Self::measure), in cores.
    pub fn cpu_load(&self) -> f64 {
        self.cpu_load
    }

    /// Has busy workers share their channels, bit for bit unnoticed. Returns whether any moved.
    pub fn spread(&mut self, rings: &mut FullRateRings) -> io::Result<bool> {
        let mut has_moved = false;
        for _ in 0..self.workers.len() {
            self.sort_by_load();
            let busiest = &self.workers[0];
            let running = busiest.set.lock().costs().filter(|cost| !cost.is_paused).count();
            if self.load_of(busiest) <= BUSY || running < 2 {
                break;
            }
            let has_room = self.workers.last().is_some_and(|lightest| self.load_of(lightest) < BUSY / 2.0);
            if !has_room && self.workers.len() < cores() {
                self.add_worker(rings)?;
            }
            let [busiest, .., lightest] = &self.workers[..] else { break };
            let difference = self.load_of(busiest) - self.load_of(lightest);
            if difference < UNEVEN {
                break;
            }
            let mut to_move = difference / 2.0 / self.load_per_cost;
            let mut set = busiest.set.lock();
            set.channels.sort_by(|a, b| b.cost().rank(&a.cost()));
            let mut leaving = Vec::from_iter(set.channels.extract_if(.., |channel| {
                let Cost { cores, is_paused, .. } = channel.cost();
                // A move that overshoots a little still evens the loads out.
                let leaves = !is_paused && cores < 1.5 * to_move;
                to_move -= if leaves { cores } else { 0.0 };
                leaves
            }));
            drop(set);
            has_moved |= !leaving.is_empty();
            lightest.set.lock().channels.append(&mut leaving);
            lightest.wake();
        }
        if has_moved {
            self.workers.iter_mut().for_each(|worker| worker.times_saturated = 0);
        }
        Ok(has_moved)
    }

    pub fn respond(&self, limit: Duration) -> bool {
        self.workers.iter().all(|worker| worker.heartbeat.responds(limit))
    }

    /// The load that its present channels are expected to make.
    fn load_of(&self, worker: &ChannelWorker) -> f64 {
        self.load_per_cost * worker.set.lock().cost()
    }

    /// The busiest first.
    fn sort_by_load(&mut self) {
        // Costs are positive, so their bits are in the same order.
        self.workers.sort_by_cached_key(|worker| std::cmp::Reverse(worker.set.lock().cost().to_bits()));
    }

    fn add_worker(&mut self, rings: &mut FullRateRings) -> io::Result<()> {
        let worker = ChannelWorker::spawn(self.serial, rings.shared.clone(), rings.history()?, self.input)?;
        rings.subscribe(rings.history_encoding(), Subscriber::new(worker.waker.clone(), Duration::ZERO))?;
        self.workers.push(worker);
        self.share_iq(rings);
        Ok(())
    }
}

/// The cores that the daemon may use now.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
