//! [`ReceiverOutputs`] is the control loop's side of one receiver's rings and channels, and outlives replugs.
//!
//! The channels are served by as many [`ChannelWorker`]s as the load needs, up to one for each core.
//! Nothing here waits for a worker: commands and figures go by [`mailbox`](super::mailbox).

mod balance;

use std::{io, sync::atomic::Ordering, time::Duration};

use airspyd_dsp::Splitter;
use airspyd_model::{
    BootTime, Encoding, Family, Format, GapCause, SampleRate, Serial, Statistics, StreamId, StreamKind,
};

pub use self::balance::balance;
use super::{
    active_channel::{self, Design},
    channel_worker::ChannelWorker,
    full_rate_rings::FullRateRings,
    history::{Input, NextConverter},
    mailbox::{ChannelHandle, Commands},
    overload::{ALIKE, Cost},
    shared::Shared,
};

pub struct ReceiverOutputs {
    pub rings: FullRateRings,
    serial: Serial,
    input: Option<Input>,
    workers: Vec<ChannelWorker>,
    /// Closed channels that a worker still has. Unmapping a ring takes milliseconds, so no worker does it.
    closing: Vec<ChannelHandle>,
    /// Whether a worker may have something to give back.
    awaits_returns: bool,
    /// The workers' measured load divided by their estimated cost.
    load_per_cost: f64,
    /// The CPU time that the workers used in the last measurement, in cores.
    cpu_load: f64,
}

impl ReceiverOutputs {
    pub fn new(serial: Serial, highest_rate: SampleRate) -> Self {
        Self {
            rings: FullRateRings::new(highest_rate),
            serial,
            input: None,
            workers: Vec::new(),
            closing: Vec::new(),
            awaits_returns: false,
            load_per_cost: 1.0,
            cpu_load: 0.0,
        }
    }

    /// Gives the receiver the history that suits its family. Channels that were opened before the family
    /// was known move to that history.
    pub fn set_family(&mut self, family: Family) -> io::Result<()> {
        let (guess, history) = (self.rings.history_encoding(), Encoding::of_history(family));
        if guess == history {
            return Ok(());
        }
        let outcome = self.rings.set_history(history).and_then(|()| self.replace_workers());
        // After a failure the old history is restored, so that the next call tries again.
        outcome.inspect_err(|_| drop(self.rings.set_history(guess)))
    }

    /// Moves every channel to a new worker, which reads the present history.
    fn replace_workers(&mut self) -> io::Result<()> {
        if self.workers.is_empty() {
            return Ok(());
        }
        let cursor = Some(self.rings.history()?.head());
        let mut worker = ChannelWorker::spawn(self.serial, &mut self.rings, self.input)?;
        for mut old in self.workers.drain(..) {
            for mut channel in old.channels.drain(..) {
                channel.unassign();
                channel.send(Commands { cursor, ..Commands::default() });
                worker.assign(channel);
            }
            self.rings.unsubscribe(&old.waker);
        }
        self.workers.push(worker);
        self.share_iq();
        Ok(())
    }

    /// Fits every channel to what the receiver will send from `epoch` on.
    pub fn set_input(&mut self, input: Input, epoch: u64) {
        let (changes_rate, history) = (self.rate() != Some(input.rate), self.rings.history_encoding().format);
        self.input = Some(input);
        self.awaits_returns = true;
        for worker in &mut self.workers {
            if history == Format::Raw {
                let converter = NextConverter::new(input.filter, epoch);
                worker.mailbox.mail.lock().converter.send(Some(converter));
            }
            if changes_rate {
                let splitter = Splitter::new(input.rate);
                worker.mailbox.mail.lock().splitter.send(Some(splitter));
                for channel in &mut worker.channels {
                    let design = Some(Design::new(channel.kind, channel.encoding, Some(input.rate)));
                    let gap = channel.kind.channel().map(|_| GapCause::RateChange);
                    channel.send(Commands { design, gap, ..Commands::default() });
                }
            }
            worker.wake();
        }
    }

    /// Tells the workers of a `raw` history whether there is a `cf32` ring that whole and halved channels can use.
    pub(super) fn share_iq(&mut self) {
        if self.rings.history_encoding().format != Format::Raw {
            return;
        }
        for worker in &self.workers {
            let iq_ring = self.rings.iq_ring();
            worker.mailbox.mail.lock().iq_ring.send(iq_ring);
            worker.wake();
            self.awaits_returns = true;
        }
    }

    /// Starts a channel that has no worker, from `rewind` ago.
    pub(super) fn add_channel(&mut self, mut channel: ChannelHandle, rewind: Duration) -> io::Result<()> {
        let (now, design) = (BootTime::now(), Design::new(channel.kind, channel.encoding, self.rate()));
        if self.workers.is_empty() {
            self.add_worker()?;
        }
        // If a channel of similar or lower cost is paused, this one starts paused. Running it would only
        // delay the others until it was paused too.
        let is_paused = Some(self.costs().any(|other| other.is_paused && other.cores <= ALIKE * design.cost));
        self.sort_busiest_first();
        let cursor = Some(design.first_block(&self.rings.history()?, now, rewind));
        channel.send(Commands { design: Some(design), cursor, is_paused, ..Commands::default() });
        if let Some(lightest) = self.workers.last_mut() {
            lightest.assign(channel);
        }
        self.awaits_returns = true;
        // The channel is served even if no further thread can be started. The next measurement reports the error.
        let _ = self.spread();
        Ok(())
    }

    /// Takes a channel from its worker, so that it can be added to another receiver.
    pub(super) fn remove_channel(&mut self, id: StreamId) -> Option<ChannelHandle> {
        let channel = self.workers.iter_mut().find_map(|worker| worker.unassign(id))?;
        let emptied = self.workers.extract_if(.., |worker| worker.channels.is_empty());
        emptied.for_each(|worker| self.rings.unsubscribe(&worker.waker));
        if self.workers.is_empty() {
            self.cpu_load = 0.0;
        }
        Some(channel)
    }

    pub(super) fn close_channel(&mut self, id: StreamId) {
        if let Some(channel) = self.remove_channel(id) {
            self.closing.push(channel);
            self.awaits_returns = true;
        }
    }

    /// Moves a channel within this receiver.
    pub(super) fn tune_channel(&mut self, id: StreamId, kind: StreamKind) {
        let rate = self.rate();
        for worker in &mut self.workers {
            let Some(channel) = worker.channels.iter_mut().find(|channel| channel.id == id) else { continue };
            // A channel needs other filters for a new bandwidth, and when the integer decimator leaves the centre.
            let spec = |kind| active_channel::spec(kind, channel.encoding, rate);
            let needs_filters = spec(channel.kind) != spec(kind);
            let design = needs_filters.then(|| Design::new(kind, channel.encoding, rate));
            let gap = needs_filters.then_some(GapCause::Retune);
            self.awaits_returns |= needs_filters;
            channel.send(Commands { kind: Some(kind), design, gap, ..Commands::default() });
            worker.wake();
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

    /// The channels that are paused for lack of CPU time, the costliest first.
    pub fn overloaded(&self) -> Vec<StreamId> {
        let mut costs = Vec::from_iter(self.costs().filter(|cost| cost.is_paused && cost.cores > 0.0));
        costs.sort_by(|a, b| b.rank(a));
        costs.into_iter().map(|cost| cost.id).collect()
    }

    pub fn statistics(&self) -> Statistics {
        let Shared { outputs, gaps, .. } = &*self.rings.shared;
        let meter = outputs.lock().meter.clone();
        let mut statistics = meter.statistics();
        (statistics.gaps, statistics.lost_samples) = (gaps.by_cause(), gaps.lost_samples());
        statistics.lost_time = gaps.lost_time();
        statistics.channel_load = if statistics.level_dbfs.is_some() { self.cpu_load } else { 0.0 };
        statistics.paused_channels = self.overloaded().len() as u64;
        statistics
    }

    /// Whether a transfer is long overdue.
    pub fn is_overdue(&self) -> bool {
        self.rings.shared.is_overdue.load(Ordering::Relaxed)
    }

    /// Whether every thread that has work made progress within `limit`.
    pub fn responds(&self, limit: Duration) -> bool {
        let Shared { runner_heartbeat, usb_heartbeat, dsp_heartbeat, .. } = &*self.rings.shared;
        let of_workers = self.workers.iter().map(|worker| &worker.mailbox.heartbeat);
        let mut heartbeats = of_workers.chain([runner_heartbeat, usb_heartbeat, dsp_heartbeat]);
        heartbeats.all(|heartbeat| heartbeat.responds(limit))
    }

    fn rate(&self) -> Option<SampleRate> {
        self.input.map(|input| input.rate)
    }

    fn costs(&self) -> impl Iterator<Item = Cost> {
        self.workers.iter().flat_map(ChannelWorker::costs)
    }

    fn sort_busiest_first(&mut self) {
        // Each cost is read once, because a worker may change it meanwhile. Positive floats sort as their bits do.
        self.workers.sort_by_cached_key(|worker| std::cmp::Reverse(worker.cost().to_bits()));
    }

    fn add_worker(&mut self) -> io::Result<()> {
        self.workers.push(ChannelWorker::spawn(self.serial, &mut self.rings, self.input)?);
        self.share_iq();
        Ok(())
    }
}
