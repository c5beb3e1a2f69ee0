//! [`ChannelWorkers`] are the threads that serve one receiver's channels, as the control loop sees them.
//! It starts as many as the load needs, up to one for each core, and spreads the channels over them.
//! Nothing here waits for a worker: commands and figures go by [`mailbox`](super::mailbox).

use std::{io, time::Duration};

use airspyd_model::{
    BootTime, ChannelParams, Encoding, Format, GapCause, SampleRate, Serial, StreamId, StreamKind,
};

use super::{
    active_channel::{self, Filters},
    channel_set::Work,
    channel_worker::ChannelWorker,
    full_rate_rings::FullRateRings,
    history::{Input, NextConverter},
    mailbox::{ChannelHandle, Commands, Refit},
    overload::{ALIKE, Cost},
    ring_output::Subscriber,
};

/// A worker with more load than this shares its channels with another.
const BUSY: f64 = 0.6;
/// Channels move only between workers whose loads differ by more than this.
const UNEVEN: f64 = 0.15;
/// A worker with more load than this has no time to spare.
const SATURATED: f64 = 0.95;
/// Busy time counts up to this multiple of a worker's CPU time. Any more was a hold-up, and not load.
const MOST_SLOWDOWN: u32 = 5;
/// Lower bound on measured load divided by estimated cost, which is unreliable for a nearly idle worker.
const LEAST_LOAD_PER_COST: f64 = 0.3;

/// The workers' figures since the last measurement.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// The sum of their loads, and of their costs.
    pub load: f64,
    pub cost: f64,
    /// The load of a worker that has had no time to spare for two measurements, if there is one.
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
    /// Closed channels that a worker still has. Unmapping a ring takes milliseconds, so it is not done there.
    closing: Vec<ChannelHandle>,
    /// Whether a worker may have something to give back.
    awaits_returns: bool,
    load_per_cost: f64,
    /// The CPU time that they used, in cores.
    cpu_load: f64,
}

impl ChannelWorkers {
    pub fn new(serial: Serial) -> Self {
        let (input, workers, closing, awaits_returns) = Default::default();
        Self { serial, input, workers, closing, awaits_returns, load_per_cost: 1.0, cpu_load: 0.0 }
    }

    /// Fits every channel to what the receiver will send from `epoch` on.
    pub fn set_input(&mut self, rings: &FullRateRings, input: Input, epoch: u64) {
        let (changes_rate, history) = (self.rate() != Some(input.rate), rings.history_encoding().format);
        (self.input, self.awaits_returns) = (Some(input), true);
        for worker in &mut self.workers {
            if history == Format::Raw {
                let converter = NextConverter::new(input.filter, epoch);
                worker.mailbox.mail.lock().converter.send(Some(converter));
            }
            if changes_rate {
                let splitter = input.splitter(history);
                worker.mailbox.mail.lock().splitter.send(Some(splitter));
                for channel in &mut worker.channels {
                    let refit = Some(refit(channel.kind, channel.encoding, Some(input.rate)));
                    let gap = channel.kind.channel().map(|_| GapCause::RateChange);
                    channel.send(Commands { refit, gap, ..Commands::default() });
                }
            }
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
            let cursor = Some(rings.history()?.head());
            let mut worker = self.spawn_worker(rings)?;
            for mut old in self.workers.drain(..) {
                for mut channel in old.channels.drain(..) {
                    channel.unassign();
                    channel.send(Commands { cursor, ..Commands::default() });
                    worker.assign(channel);
                }
                rings.unsubscribe(&old.waker);
            }
            self.workers.push(worker);
            self.share_iq(rings);
            Ok(())
        });
        // After a failure the old history is restored, so that the next call tries again.
        outcome.inspect_err(|_| drop(rings.set_history(guess)))
    }

    /// Tells the workers whether there is a `cf32` ring that wide channels can use.
    pub fn share_iq(&mut self, rings: &FullRateRings) {
        for worker in &self.workers {
            let iq_ring = rings.iq_ring().filter(|_| rings.history_encoding().format == Format::Raw);
            worker.mailbox.mail.lock().iq_ring.send(iq_ring);
            worker.wake();
            self.awaits_returns = true;
        }
    }

    fn rate(&self) -> Option<SampleRate> {
        self.input.map(|input| input.rate)
    }

    /// Starts a channel that has no worker, from `rewind` ago.
    pub fn add(
        &mut self,
        rings: &mut FullRateRings,
        mut channel: ChannelHandle,
        rewind: Duration,
    ) -> io::Result<()> {
        let (now, refit) = (BootTime::now(), refit(channel.kind, channel.encoding, self.rate()));
        if self.workers.is_empty() {
            self.add_worker(rings)?;
        }
        // If a channel of similar or lower cost is paused, this one starts paused. Running it would only
        // delay the others until it was paused too.
        let cores = Filters::cost(refit.filters.as_ref(), channel.kind, refit.input_rate);
        let is_paused = self.costs().iter().any(|other| other.is_paused && other.cores <= ALIKE * cores);
        self.sort_by_load();
        let cursor =
            Some(active_channel::first_block(&rings.history()?, refit.filters.as_ref(), now, rewind));
        channel.send(Commands {
            refit: Some(refit),
            cursor,
            is_paused: Some(is_paused),
            ..Commands::default()
        });
        if let Some(lightest) = self.workers.last_mut() {
            lightest.assign(channel);
        }
        self.awaits_returns = true;
        // The channel is served even if no further thread can be had. The next measurement reports that.
        let _ = self.spread(rings);
        Ok(())
    }

    /// Takes a channel from its worker, so that it can be added to another receiver.
    pub fn remove(&mut self, rings: &mut FullRateRings, id: StreamId) -> Option<ChannelHandle> {
        let channel = self.workers.iter_mut().find_map(|worker| worker.unassign(id))?;
        let emptied = self.workers.extract_if(.., |worker| worker.channels.is_empty());
        emptied.for_each(|worker| rings.unsubscribe(&worker.waker));
        if self.workers.is_empty() {
            self.cpu_load = 0.0;
        }
        Some(channel)
    }

    pub fn close(&mut self, rings: &mut FullRateRings, id: StreamId) {
        if let Some(channel) = self.remove(rings, id) {
            self.closing.push(channel);
            self.awaits_returns = true;
        }
    }

    /// Drops the channels, filters and rings that the workers have given back. Returns whether more will come.
    pub fn collect(&mut self) -> bool {
        if self.awaits_returns {
            self.closing.retain(|channel| !channel.is_parked());
            let mut is_complete = self.closing.is_empty();
            for worker in &self.workers {
                is_complete &= worker.mailbox.collect();
                worker.channels.iter().for_each(|channel| is_complete &= channel.collect());
            }
            self.awaits_returns = !is_complete;
        }
        self.awaits_returns
    }

    /// Moves a channel within this receiver.
    pub fn tune(&mut self, id: StreamId, params: ChannelParams) {
        let (kind, rate) = (StreamKind::Channel(params), self.rate());
        for worker in &mut self.workers {
            let Some(channel) = worker.channels.iter_mut().find(|channel| channel.id == id) else { continue };
            // A new bandwidth needs other filters. So does the integer decimator when it leaves the centre.
            let spec = |kind: StreamKind| active_channel::spec(kind.channel()?, channel.encoding, rate?);
            let refit = (spec(channel.kind) != spec(kind)).then(|| refit(kind, channel.encoding, rate));
            let gap = refit.as_ref().map(|_| GapCause::Retune);
            self.awaits_returns |= refit.is_some();
            channel.send(Commands { kind: Some(kind), refit, gap, ..Commands::default() });
            worker.wake();
        }
    }

    pub fn costs(&self) -> Vec<Cost> {
        self.workers.iter().flat_map(ChannelWorker::costs).collect()
    }

    /// Pauses and resumes those of these channels that are here.
    pub fn apply(&mut self, changes: &[Cost]) {
        for worker in &mut self.workers {
            for channel in &mut worker.channels {
                if let Some(change) = changes.iter().find(|change| change.id == channel.id) {
                    channel.send(Commands { is_paused: Some(change.is_paused), ..Commands::default() });
                }
            }
            worker.mailbox.flag();
        }
    }

    /// What they did since the last call. `None` if no samples came.
    pub fn measure(&mut self) -> Option<Usage> {
        let (mut usage, mut cpu_load) = (Usage::default(), 0.0);
        for worker in &mut self.workers {
            let Work { busy, spanned, expected, cpu, elapsed, has_shed } =
                std::mem::take(&mut worker.mailbox.mail.lock().work);
            if spanned.is_zero() {
                continue;
            }
            let load = busy.min(cpu * MOST_SLOWDOWN).div_duration_f64(spanned);
            worker.times_saturated =
                if load > SATURATED && !has_shed { worker.times_saturated + 1 } else { 0 };
            // A single measurement cannot tell saturation from a hold-up.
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

    /// Moves channels from busy workers to others, without changing their output. Returns whether any moved.
    pub fn spread(&mut self, rings: &mut FullRateRings) -> io::Result<bool> {
        let mut has_moved = false;
        for _ in 0..self.workers.len() {
            self.sort_by_load();
            let busiest = &self.workers[0];
            let running = busiest.costs().filter(|cost| !cost.is_paused).count();
            if self.load_of(busiest) <= BUSY || running < 2 {
                break;
            }
            let has_room = self.workers.last().is_some_and(|lightest| self.load_of(lightest) < BUSY / 2.0);
            if !has_room && self.workers.len() < cores() {
                self.add_worker(rings)?;
            }
            let [busiest, .., lightest] = &mut self.workers[..] else { break };
            let difference = busiest.cost() - lightest.cost();
            if difference * self.load_per_cost < UNEVEN {
                break;
            }
            let (mut to_move, mut costs) = (difference / 2.0, Vec::from_iter(busiest.costs()));
            costs.sort_by(|a, b| b.rank(a));
            for Cost { id, cores, is_paused } in costs {
                // A move that overshoots a little still evens the loads out.
                if !is_paused
                    && cores < 1.5 * to_move
                    && let Some(channel) = busiest.unassign(id)
                {
                    lightest.assign(channel);
                    (to_move, has_moved, self.awaits_returns) = (to_move - cores, true, true);
                }
            }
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
        self.load_per_cost * worker.cost()
    }

    /// The busiest first.
    fn sort_by_load(&mut self) {
        // Costs are positive, so their bits are in the same order.
        self.workers.sort_by_cached_key(|worker| std::cmp::Reverse(worker.cost().to_bits()));
    }

    fn add_worker(&mut self, rings: &mut FullRateRings) -> io::Result<()> {
        let worker = self.spawn_worker(rings)?;
        self.workers.push(worker);
        self.share_iq(rings);
        Ok(())
    }

    fn spawn_worker(&self, rings: &mut FullRateRings) -> io::Result<ChannelWorker> {
        let worker = ChannelWorker::spawn(self.serial, rings.shared.clone(), rings.history()?, self.input)?;
        rings.subscribe(rings.history_encoding(), Subscriber::new(worker.waker.clone(), Duration::ZERO))?;
        Ok(worker)
    }
}

fn refit(kind: StreamKind, encoding: Encoding, input_rate: Option<SampleRate>) -> Refit {
    Refit { filters: Filters::design(kind, encoding, input_rate), input_rate }
}

/// The cores that the daemon may use now.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
