//! [`balance`] shares the machine's CPU time among the channels of all receivers.

use std::io;

use airspyd_model::{BootTime, Serial};

use super::ReceiverOutputs;
use crate::stream::{
    channel_set::Work,
    channel_worker::ChannelWorker,
    mailbox::Commands,
    overload::{Cost, Governor, Usage},
};

/// A worker with more load than this shares its channels with another worker.
const BUSY: f64 = 0.6;
/// Channels move only between workers whose loads differ by more than this.
const UNEVEN: f64 = 0.15;
/// A worker with more load than this has no time to spare.
const SATURATED: f64 = 0.95;
/// Busy time beyond this multiple of a worker's CPU time counts as a hold-up of the thread, and not as load.
const MOST_SLOWDOWN: u32 = 5;

/// Measures the workers, pauses or resumes channels, and spreads the channels over threads. Returns the
/// receivers for which a thread could not be started.
pub fn balance<'a>(
    governor: &mut Governor,
    now: BootTime,
    receivers: impl Iterator<Item = (Serial, &'a mut ReceiverOutputs)>,
) -> Vec<(Serial, io::Error)> {
    let (mut total, mut costs) = (Usage::default(), Vec::new());
    let (mut streaming, mut failures) = (Vec::new(), Vec::new());
    for (serial, outputs) in receivers {
        let Some(usage) = outputs.measure() else { continue };
        let has_moved = outputs.spread().unwrap_or_else(|error| {
            failures.push((serial, error));
            false
        });
        total.load += usage.load;
        total.cost += usage.cost;
        total.saturated = total.saturated.or(usage.saturated.filter(|_| !has_moved));
        total.has_shed |= usage.has_shed;
        costs.extend(outputs.costs());
        streaming.push(outputs);
    }
    if total.saturated.is_some() || costs.iter().any(|cost| cost.is_paused) {
        let changes = governor.decide(now, cores(), total, &costs);
        for outputs in streaming {
            outputs.apply(&changes);
            // A failure is reported at the next measurement.
            let _ = outputs.spread();
        }
    }
    failures
}

impl ReceiverOutputs {
    /// What the workers did since the last call. `None` if no samples came.
    fn measure(&mut self) -> Option<Usage> {
        let mut usage = Usage::default();
        self.cpu_load = 0.0;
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
            self.cpu_load += if elapsed.is_zero() { 0.0 } else { cpu.div_duration_f64(elapsed) };
        }
        (usage.cost > 0.0).then(|| {
            self.load_per_cost = usage.load_per_cost();
            usage
        })
    }

    /// Pauses and resumes this receiver's channels as `changes` says.
    fn apply(&mut self, changes: &[Cost]) {
        for worker in &mut self.workers {
            for channel in &mut worker.channels {
                if let Some(change) = changes.iter().find(|change| change.id == channel.id) {
                    channel.send(Commands { is_paused: Some(change.is_paused), ..Commands::default() });
                }
            }
            worker.mailbox.flag();
        }
    }

    /// Moves channels from busy workers to others, without changing their output. Returns whether any moved.
    pub(super) fn spread(&mut self) -> io::Result<bool> {
        let load_per_cost = self.load_per_cost;
        let load_of = |worker: &ChannelWorker| load_per_cost * worker.cost();
        let mut has_moved = false;
        for _ in 0..self.workers.len() {
            self.sort_busiest_first();
            let busiest = &self.workers[0];
            let running = busiest.costs().filter(|cost| !cost.is_paused).count();
            if load_of(busiest) <= BUSY || running < 2 {
                break;
            }
            let has_room = self.workers.last().is_some_and(|lightest| load_of(lightest) < BUSY / 2.0);
            if !has_room && self.workers.len() < cores() {
                self.add_worker()?;
            }
            let [busiest, .., lightest] = &mut self.workers[..] else { break };
            let difference = busiest.cost() - lightest.cost();
            if difference * load_per_cost < UNEVEN {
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
                    to_move -= cores;
                    has_moved = true;
                    self.awaits_returns = true;
                }
            }
        }
        if has_moved {
            self.workers.iter_mut().for_each(|worker| worker.times_saturated = 0);
        }
        Ok(has_moved)
    }
}

/// The number of cores that the daemon may use now.
fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
