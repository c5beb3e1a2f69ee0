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

/// The `cf32` ring doubles as the history that channels are cut from.
const HISTORY: Encoding = Encoding { format: crate::model::Format::Cf32, gain_db: 0.0 };
/// A lane that needs more of a core than this shares its channels with another.
const BUSY_LANE: f64 = 0.6;

pub struct ReceiverOutputs {
    serial: Serial,
    shared: Arc<Shared>,
    /// The file of each full-rate ring, for its later readers.
    files: Vec<(Encoding, OwnedFd)>,
    lanes: Vec<ChannelWorker>,
    rate: Option<SampleRate>,
    highest_rate: SampleRate,
    keeps_history: bool,
    pause: Option<GapCause>,
}

impl ReceiverOutputs {
    pub(super) fn new(serial: Serial, highest_rate: SampleRate) -> Self {
        let (shared, files, lanes) = Default::default();
        Self { serial, shared, files, lanes, rate: None, highest_rate, keeps_history: false, pause: None }
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    pub(super) fn resize(&mut self, highest_rate: SampleRate) {
        self.highest_rate = highest_rate;
    }

    /// Tells readers why nothing is coming. The next block ends the pause.
    pub fn set_pause(&mut self, pause: Option<GapCause>) {
        if let Some(cause) = pause.filter(|_| pause != self.pause) {
            self.shared.outputs.lock().outlets.iter_mut().for_each(|outlet| outlet.pause(cause));
        }
        self.pause = pause;
    }

    /// Keeps a past to rewind into, even while there is no channel.
    pub fn keep_history(&mut self, keep: bool) -> io::Result<()> {
        if std::mem::replace(&mut self.keeps_history, keep) != keep {
            if keep {
                self.with_outlet(HISTORY, |_| ())?;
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
        for lane in &self.lanes {
            let mut splitter = rate.map(|rate| (rate, Splitter::new(rate)));
            let mut tributaries = std::mem::take(&mut lane.roster.lock().tributaries);
            for tributary in &mut tributaries {
                tributary.refit(
                    Filters::design(tributary.cut, tributary.outlet.encoding, rate),
                    GapCause::RateChange,
                );
            }
            let mut roster = lane.roster.lock();
            std::mem::swap(&mut roster.splitter, &mut splitter);
            roster.tributaries = tributaries;
        }
    }

    /// Adds a full-rate reader, and returns the file of its ring.
    pub(super) fn subscribe(&mut self, encoding: Encoding, bell: Arc<WakeSender>) -> io::Result<OwnedFd> {
        self.with_outlet(encoding, |outlet| outlet.subscribe(bell))??;
        self.files.iter().find(|(made, _)| *made == encoding).ok_or(io::ErrorKind::NotFound)?.1.try_clone()
    }

    pub(super) fn unsubscribe(&mut self, bell: &Arc<WakeSender>) {
        self.shared.outputs.lock().outlets.iter_mut().for_each(|outlet| outlet.unsubscribe(bell));
        self.prune();
    }

    /// Starts cutting a channel, from `rewind` ago.
    pub(super) fn add_channel(
        &mut self,
        id: StreamId,
        cut: ChannelParams,
        outlet: RingOutput,
        rewind: Duration,
    ) -> io::Result<()> {
        let since = BootTime::now().shifted(-(rewind.as_nanos() as i64));
        let filters = Filters::design(cut, outlet.encoding, self.rate);
        let mut tributary = Box::new(ActiveChannel::new(id, cut, outlet, filters));
        let history = self.history()?;
        if self.lanes.is_empty() {
            self.add_lane()?;
        }
        tributary.cursor = if rewind.is_zero() { history.head() } else { history.block_at(since) };
        if let Some(lane) = self.lanes.iter().min_by(|a, b| a.load.total_cmp(&b.load)) {
            lane.roster.lock().tributaries.push(tributary);
            lane.bell.ring();
        }
        Ok(())
    }

    /// Stops cutting a channel, and returns its ring.
    pub(super) fn remove_channel(&mut self, id: StreamId) -> Option<RingOutput> {
        let take = |lane: &ChannelWorker| {
            lane.roster.lock().tributaries.extract_if(.., |tributary| tributary.id == id).next()
        };
        let tributary = self.lanes.iter().find_map(take)?;
        let emptied: Vec<ChannelWorker> =
            self.lanes.extract_if(.., |lane| lane.roster.lock().tributaries.is_empty()).collect();
        emptied.iter().for_each(|lane| self.unsubscribe(&lane.bell));
        Some(tributary.outlet)
    }

    /// Moves a channel within this receiver.
    pub(super) fn tune_channel(
        &mut self,
        id: StreamId,
        old: ChannelParams,
        cut: ChannelParams,
        encoding: Encoding,
    ) {
        // The integer decimator cannot leave the centre, so its first move takes other filters.
        let spec = |cut| active_channel::spec(cut, encoding, self.rate?);
        let mut refit = (spec(old) != spec(cut)).then(|| Filters::design(cut, encoding, self.rate));
        for lane in &self.lanes {
            let mut roster = lane.roster.lock();
            if let Some(tributary) = roster.tributaries.iter_mut().find(|tributary| tributary.id == id) {
                tributary.cut = cut;
                refit = refit.map(|filters| tributary.refit(filters, GapCause::Restart));
            }
        }
    }

    /// Measures each lane, and has the busiest share its channels if it is near a whole core.
    pub fn balance(&mut self) -> io::Result<()> {
        for lane in &mut self.lanes {
            lane.load = lane.roster.lock().take_load().unwrap_or(lane.load);
        }
        self.lanes.sort_by(|a, b| b.load.total_cmp(&a.load));
        let is_busy =
            |lane: &ChannelWorker| lane.load > BUSY_LANE && lane.roster.lock().tributaries.len() > 1;
        if !self.lanes.first().is_some_and(is_busy) {
            return Ok(());
        }
        let has_room = self.lanes.last().is_some_and(|lightest| lightest.load < BUSY_LANE / 2.0);
        if !has_room && self.lanes.len() < std::thread::available_parallelism()?.get() {
            self.add_lane()?;
        }
        if let [busiest, .., lightest] = &mut self.lanes[..] {
            let share = (busiest.load - lightest.load) / (2.0 * busiest.load);
            let mut roster = busiest.roster.lock();
            let staying = roster.tributaries.len() - (roster.tributaries.len() as f64 * share) as usize;
            let mut leaving = roster.tributaries.split_off(staying);
            drop(roster);
            lightest.roster.lock().tributaries.append(&mut leaving);
            lightest.bell.ring();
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
        let lanes = self.lanes.iter().map(|lane| &*lane.heartbeat);
        [runner_heartbeat, usb_heartbeat, dsp_heartbeat]
            .into_iter()
            .chain(lanes)
            .all(|heartbeat| heartbeat.responds(limit))
    }

    fn add_lane(&mut self) -> io::Result<()> {
        let lane = ChannelWorker::spawn(self.serial, self.history()?, self.rate)?;
        self.with_outlet(HISTORY, |outlet| outlet.subscribe(lane.bell.clone()))??;
        self.lanes.push(lane);
        Ok(())
    }

    fn history(&mut self) -> io::Result<Reader> {
        self.with_outlet(HISTORY, |outlet| outlet.writer.reader())
    }

    /// Acts on a full-rate ring, which is made first if need be.
    fn with_outlet<T>(
        &mut self,
        encoding: Encoding,
        act: impl FnOnce(&mut RingOutput) -> T,
    ) -> io::Result<T> {
        let mut fresh = None;
        if self.files.iter().all(|(made, _)| *made != encoding) {
            let (mut outlet, file) = RingOutput::create(encoding, self.highest_rate)?;
            self.pause.into_iter().for_each(|cause| outlet.pause(cause));
            self.files.push((encoding, file));
            fresh = Some(outlet);
        }
        let outlets = &mut self.shared.outputs.lock().outlets;
        outlets.extend(fresh);
        Ok(act(outlets
            .iter_mut()
            .find(|outlet| outlet.encoding == encoding)
            .ok_or(io::ErrorKind::NotFound)?))
    }

    /// Drops the rings that nobody reads, outside the lock: unmapping takes milliseconds.
    fn prune(&mut self) {
        let unread = |outlet: &mut RingOutput| {
            !(outlet.has_readers() || (self.keeps_history && outlet.encoding == HISTORY))
        };
        let dropped: Vec<RingOutput> = self.shared.outputs.lock().outlets.extract_if(.., unread).collect();
        self.files.retain(|(encoding, _)| dropped.iter().all(|outlet| outlet.encoding != *encoding));
    }
}
