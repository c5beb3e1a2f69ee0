//! [`ReceiverOutputs`] is the control loop's side of one receiver's rings and channels. It outlives
//! replugs. [`balance`] shares the machine's CPU time among the channels of all receivers.

use std::{io, sync::Arc, time::Duration};

use airspyd_model::{BootTime, Encoding, Family, GapCause, SampleRate, Serial, Statistics, StreamId};
use airspyd_ring::Reader;

use super::{
    channel_workers::{ChannelWorkers, Usage, cores},
    full_rate_rings::FullRateRings,
    history::Input,
    overload::{Governor, Machine},
    shared::Shared,
};

pub struct ReceiverOutputs {
    pub(super) rings: FullRateRings,
    pub(super) channels: ChannelWorkers,
}

impl ReceiverOutputs {
    pub fn new(serial: Serial, highest_rate: SampleRate) -> Self {
        Self { rings: FullRateRings::new(highest_rate), channels: ChannelWorkers::new(serial) }
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        &self.rings.shared
    }

    /// Sizes the rings made from now on.
    pub fn resize(&mut self, highest_rate: SampleRate) {
        self.rings.highest_rate = highest_rate;
    }

    /// Tells readers why nothing is coming. The next block ends the pause.
    pub fn set_pause(&mut self, pause: Option<GapCause>) {
        self.rings.set_pause(pause);
    }

    /// Keeps a past to rewind into, even while there is no channel.
    pub fn keep_history(&mut self, keep: bool) -> io::Result<()> {
        self.rings.keep_history(keep)
    }

    /// The history, for an [`Analyser`](super::Analyser). It is written only while it is kept or read.
    pub fn read_history(&mut self) -> io::Result<Reader> {
        self.rings.history()
    }

    /// Gives it the history that suits its family, once that is known.
    pub fn set_family(&mut self, family: Family) -> io::Result<()> {
        self.channels.set_history(&mut self.rings, Encoding::of_history(family))
    }

    /// Fits every channel to what the receiver will send from `epoch` on.
    pub fn set_input(&mut self, input: Input, epoch: u64) {
        self.channels.set_input(&self.rings, input, epoch);
    }

    /// Drops what the channel workers have finished with. Returns whether it should be called again soon.
    pub fn collect(&mut self) -> bool {
        self.channels.collect()
    }

    /// The channels that are paused for want of CPU time, the costliest first.
    pub fn overloaded(&self) -> Vec<StreamId> {
        let mut costs = self.channels.costs();
        costs.retain(|cost| cost.is_paused && cost.cores > 0.0);
        costs.sort_by(|a, b| b.rank(a));
        costs.into_iter().map(|cost| cost.id).collect()
    }

    pub fn statistics(&self) -> Statistics {
        let Shared { outputs, gaps, .. } = &**self.shared();
        let meter = outputs.lock().meter.clone();
        let mut statistics = meter.statistics();
        (statistics.gaps, statistics.lost_samples) = (gaps.by_cause(), gaps.lost_samples());
        statistics.channel_load =
            if statistics.level_dbfs.is_some() { self.channels.cpu_load() } else { 0.0 };
        statistics.paused_channels = self.overloaded().len() as u64;
        statistics
    }

    /// Whether every thread that has work made progress within `limit`.
    pub fn responds(&self, limit: Duration) -> bool {
        let Shared { runner_heartbeat, usb_heartbeat, dsp_heartbeat, .. } = &**self.shared();
        let heartbeats = [runner_heartbeat, usb_heartbeat, dsp_heartbeat];
        heartbeats.iter().all(|heartbeat| heartbeat.responds(limit)) && self.channels.respond(limit)
    }
}

/// Measures the workers, pauses or resumes channels, and spreads them over threads. Returns the
/// receivers for which a thread could not be started.
pub fn balance<'a>(
    governor: &mut Governor,
    now: BootTime,
    receivers: impl Iterator<Item = (Serial, &'a mut ReceiverOutputs)>,
) -> Vec<(Serial, io::Error)> {
    let (mut total, mut costs) = (Usage::default(), Vec::new());
    let (mut streaming, mut failures) = (Vec::new(), Vec::new());
    for (serial, outputs) in receivers {
        let Some(usage) = outputs.channels.measure() else { continue };
        let has_moved = outputs.channels.spread(&mut outputs.rings).unwrap_or_else(|error| {
            failures.push((serial, error));
            false
        });
        total = Usage {
            load: total.load + usage.load,
            cost: total.cost + usage.cost,
            saturated: total.saturated.or(usage.saturated.filter(|_| !has_moved)),
            has_shed: total.has_shed || usage.has_shed,
        };
        costs.extend(outputs.channels.costs());
        streaming.push(outputs);
    }
    let Usage { load, saturated, has_shed, .. } = total;
    if saturated.is_some() || costs.iter().any(|cost| cost.is_paused) {
        let machine =
            Machine { cores: cores(), load, load_per_cost: total.load_per_cost(), saturated, has_shed };
        let changes = governor.decide(now, machine, &costs);
        for outputs in streaming {
            outputs.channels.apply(&changes);
            // A failure is reported at the next measurement.
            let _ = outputs.channels.spread(&mut outputs.rings);
        }
    }
    failures
}
