//! The control loop's side of one receiver's rings and channels. It outlives replugs.

use std::{io, os::fd::OwnedFd, sync::Arc, time::Duration};

use super::{
    active_channel::{self, ActiveChannel, Filters},
    channel_worker::ChannelWorker,
    ring_output::RingOutput,
    transfer_decoder::Shared,
};
use crate::{
    dsp::Splitter,
    model::{BootTime, ChannelParams, Encoding, GapCause, SampleRate, Serial, Statistics, StreamId},
    ring::{Reader, wake::WakeSender},
};

/// The `cf32` ring doubles as the history that channels are extracted from.
const HISTORY: Encoding = Encoding { format: crate::model::Format::Cf32, gain_db: 0.0 };
/// A worker that needs more of a core than this shares its channels with another.
const BUSY_WORKER: f64 = 0.6;

pub struct ReceiverOutputs {
    serial: Serial,
    shared: Arc<Shared>,
    /// The file of each full-rate ring, for its later readers.
    files: Vec<(Encoding, OwnedFd)>,
    workers: Vec<ChannelWorker>,
    rate: Option<SampleRate>,
    highest_rate: SampleRate,
    keeps_history: bool,
    pause: Option<GapCause>,
}

impl ReceiverOutputs {
    pub fn new(serial: Serial, highest_rate: SampleRate) -> Self {
        let (shared, files, workers) = Default::default();
        Self { serial, shared, files, workers, rate: None, highest_rate, keeps_history: false, pause: None }
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    /// The rate that the receiver last started at, or else the highest that it may.
    pub(super) fn full_rate(&self) -> SampleRate {
        self.rate.unwrap_or(self.highest_rate)
    }

    /// Sizes the rings made from now on.
    pub fn resize(&mut self, highest_rate: SampleRate) {
        self.highest_rate = highest_rate;
    }

    /// Tells readers why nothing is coming. The next block ends the pause.
    pub fn set_pause(&mut self, pause: Option<GapCause>) {
        if let Some(cause) = pause.filter(|_| pause != self.pause) {
            self.shared.outputs.lock().rings.iter_mut().for_each(|ring| ring.pause(cause));
        }
        self.pause = pause;
    }

    /// Keeps a past to rewind into, even while there is no channel.
    pub fn keep_history(&mut self, keep: bool) -> io::Result<()> {
        if std::mem::replace(&mut self.keeps_history, keep) != keep {
            if keep {
                self.with_ring(HISTORY, |_| ())?;
            }
            self.prune();
        }
        Ok(())
    }

    /// Fits every channel to the rate that the receiver is about to start at.
    pub fn set_rate(&mut self, rate: Option<SampleRate>) {
        if std::mem::replace(&mut self.rate, rate) == rate {
            return;
        }
        for worker in &self.workers {
            let mut splitter = rate.map(|rate| (rate, Splitter::new(rate)));
            let mut channels = std::mem::take(&mut worker.set.lock().channels);
            for active in &mut channels {
                active
                    .refit(Filters::design(active.params, active.ring.encoding, rate), GapCause::RateChange);
            }
            let mut set = worker.set.lock();
            std::mem::swap(&mut set.splitter, &mut splitter);
            set.channels = channels;
        }
    }

    /// Adds a full-rate reader, and returns the file of its ring.
    pub(super) fn subscribe(&mut self, encoding: Encoding, waker: Arc<WakeSender>) -> io::Result<OwnedFd> {
        self.with_ring(encoding, |ring| ring.subscribe(waker))??;
        self.files.iter().find(|(made, _)| *made == encoding).ok_or(io::ErrorKind::NotFound)?.1.try_clone()
    }

    pub(super) fn unsubscribe(&mut self, waker: &Arc<WakeSender>) {
        self.shared.outputs.lock().rings.iter_mut().for_each(|ring| ring.unsubscribe(waker));
        self.prune();
    }

    /// Starts a channel, from `rewind` ago.
    pub(super) fn add_channel(
        &mut self,
        id: StreamId,
        params: ChannelParams,
        ring: RingOutput,
        rewind: Duration,
    ) -> io::Result<()> {
        let since = BootTime::now().shifted(-(rewind.as_nanos() as i64));
        let filters = Filters::design(params, ring.encoding, self.rate);
        let mut active = Box::new(ActiveChannel::new(id, params, ring, filters));
        let history = self.history()?;
        if self.workers.is_empty() {
            self.add_worker()?;
        }
        active.cursor = if rewind.is_zero() { history.head() } else { history.block_at(since) };
        if let Some(worker) = self.workers.iter().min_by(|a, b| a.load.total_cmp(&b.load)) {
            worker.set.lock().channels.push(active);
            worker.waker.wake();
        }
        Ok(())
    }

    /// Stops a channel, and returns its ring.
    pub(super) fn remove_channel(&mut self, id: StreamId) -> Option<RingOutput> {
        let take = |worker: &ChannelWorker| {
            worker.set.lock().channels.extract_if(.., |active| active.id == id).next()
        };
        let active = self.workers.iter().find_map(take)?;
        let emptied: Vec<ChannelWorker> =
            self.workers.extract_if(.., |worker| worker.set.lock().channels.is_empty()).collect();
        emptied.iter().for_each(|worker| self.unsubscribe(&worker.waker));
        Some(active.ring)
    }

    /// Moves a channel within this receiver.
    pub(super) fn tune_channel(
        &mut self,
        id: StreamId,
        old: ChannelParams,
        params: ChannelParams,
        encoding: Encoding,
    ) {
        // The integer decimator cannot leave the centre, so its first move takes other filters.
        let spec = |params| active_channel::spec(params, encoding, self.rate?);
        let mut refit = (spec(old) != spec(params)).then(|| Filters::design(params, encoding, self.rate));
        for worker in &self.workers {
            let mut set = worker.set.lock();
            if let Some(active) = set.channels.iter_mut().find(|active| active.id == id) {
                active.params = params;
                refit = refit.map(|filters| active.refit(filters, GapCause::Restart));
            }
        }
    }

    /// Measures each worker, and has the busiest share its channels if it is near a whole core.
    pub fn balance(&mut self) -> io::Result<()> {
        for worker in &mut self.workers {
            worker.load = worker.set.lock().take_load().unwrap_or(worker.load);
        }
        self.workers.sort_by(|a, b| b.load.total_cmp(&a.load));
        let is_busy =
            |worker: &ChannelWorker| worker.load > BUSY_WORKER && worker.set.lock().channels.len() > 1;
        if !self.workers.first().is_some_and(is_busy) {
            return Ok(());
        }
        let has_room = self.workers.last().is_some_and(|lightest| lightest.load < BUSY_WORKER / 2.0);
        if !has_room && self.workers.len() < std::thread::available_parallelism()?.get() {
            self.add_worker()?;
        }
        if let [busiest, .., lightest] = &mut self.workers[..] {
            let share = (busiest.load - lightest.load) / (2.0 * busiest.load);
            let mut set = busiest.set.lock();
            let staying = set.channels.len() - (set.channels.len() as f64 * share) as usize;
            let mut leaving = set.channels.split_off(staying);
            drop(set);
            lightest.set.lock().channels.append(&mut leaving);
            lightest.waker.wake();
        }
        Ok(())
    }

    pub fn statistics(&self) -> Statistics {
        let meter = self.shared.outputs.lock().meter.clone();
        meter.statistics()
    }

    /// Whether every thread that has work made progress within `limit`.
    pub fn responds(&self, limit: Duration) -> bool {
        let Shared { runner_heartbeat, usb_heartbeat, dsp_heartbeat, .. } = &*self.shared;
        let workers = self.workers.iter().map(|worker| &*worker.heartbeat);
        [runner_heartbeat, usb_heartbeat, dsp_heartbeat]
            .into_iter()
            .chain(workers)
            .all(|heartbeat| heartbeat.responds(limit))
    }

    fn add_worker(&mut self) -> io::Result<()> {
        let worker = ChannelWorker::spawn(self.serial, self.history()?, self.rate)?;
        self.with_ring(HISTORY, |ring| ring.subscribe(worker.waker.clone()))??;
        self.workers.push(worker);
        Ok(())
    }

    fn history(&mut self) -> io::Result<Reader> {
        self.with_ring(HISTORY, |ring| ring.writer.reader())
    }

    /// Acts on a full-rate ring, which is made first if need be.
    fn with_ring<T>(&mut self, encoding: Encoding, act: impl FnOnce(&mut RingOutput) -> T) -> io::Result<T> {
        let mut fresh = None;
        if self.files.iter().all(|(made, _)| *made != encoding) {
            let (mut ring, file) = RingOutput::create(encoding, self.highest_rate)?;
            if let Some(cause) = self.pause {
                ring.pause(cause);
            }
            self.files.push((encoding, file));
            fresh = Some(ring);
        }
        let rings = &mut self.shared.outputs.lock().rings;
        rings.extend(fresh);
        Ok(act(rings.iter_mut().find(|ring| ring.encoding == encoding).ok_or(io::ErrorKind::NotFound)?))
    }

    /// Drops the rings that nobody reads, outside the lock: unmapping takes milliseconds.
    fn prune(&mut self) {
        let unread =
            |ring: &mut RingOutput| !(ring.has_readers() || (self.keeps_history && ring.encoding == HISTORY));
        let dropped: Vec<RingOutput> = self.shared.outputs.lock().rings.extract_if(.., unread).collect();
        self.files.retain(|(encoding, _)| dropped.iter().all(|ring| ring.encoding != *encoding));
    }
}
