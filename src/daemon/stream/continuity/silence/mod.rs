//! What a late transfer cost.
//!
//! No receiver says that it has lost samples, so the evidence is in two times. A transfer is *late* by
//! how long after its last sample it was seen. It is *overdue* by how long after its first sample it
//! was queued, and then the receiver had nowhere to put that sample. A delay passes, as the backlog
//! is read. A loss stays, and what stays is its length. So after a silence transfers are held, until
//! [`SilenceJudge`] can tell which of these it was:
//!
//! ```text
//! lateness   a delay        the receiver paused     the queue ran out
//!            |\             |‾‾‾‾‾‾‾‾‾              |\
//!            | \            |                       | \______
//!          __|  \____     __|                     __|
//!                           ^ the loss                 ^ the loss, before the first overdue transfer
//! ```

#[cfg(test)]
mod tests;

use std::time::Duration;

use airspyd_model::GapCause;

/// The most transfers that are held for a verdict. The spare buffers last longer.
pub const MOST_HELD: usize = 48;
/// The least lateness among so many transfers is taken to be free of scheduling jitter.
const STRETCH: usize = 6;
/// The jitter that remains in the least lateness of [`STRETCH`] transfers.
const JITTER: Duration = Duration::from_millis(1);

/// The transfers that are kept in flight.
#[derive(Clone, Copy, Debug)]
pub struct Queue {
    pub depth: usize,
    /// How long the samples of one last.
    pub transfer: Duration,
    /// Whether the receiver loses samples when they run out. Only a simulated one does not.
    pub can_overrun: bool,
}

/// A transfer's times against the sample clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timing {
    pub late: Duration,
    /// How long after its first sample it was queued, plus the [margin](Queue::margin).
    pub overdue: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// The first of the transfers follows on from the one before.
    Continuous,
    /// It takes more transfers to tell.
    Undecided,
    Lost(Lost),
}

/// A loss before the first of the transfers, or within the first few.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lost {
    pub cause: GapCause,
    /// So many transfers may straddle it, and are to be left out.
    pub straddling: usize,
    /// The time for which no samples came.
    pub length: Duration,
}

pub struct SilenceJudge {
    pub queue: Queue,
    /// How late the last transfer was.
    late: Duration,
    /// The most that a transfer of the present backlog was overdue without a loss.
    survived: Duration,
}

impl SilenceJudge {
    pub fn new(queue: Queue) -> Self {
        Self { queue, late: Duration::ZERO, survived: Duration::ZERO }
    }

    /// Judges the first of the `held` transfers. Unless the verdict is `Undecided`, the caller must act on it.
    pub fn judge(&mut self, held: &[Timing], margin: Duration) -> Verdict {
        let Some(&Timing { late, overdue }) = held.first() else { return Verdict::Undecided };
        let verdict = if self.queue.can_overrun && overdue > self.survived {
            self.judge_overdue(held, margin)
        } else if self.queue.is_jump(self.late, late) {
            self.judge_jump(held)
        } else {
            Verdict::Continuous
        };
        (self.late, self.survived) = match verdict {
            Verdict::Undecided => return verdict,
            Verdict::Continuous if !overdue.is_zero() => (late, self.survived.max(overdue)),
            Verdict::Continuous => (late, Duration::ZERO),
            Verdict::Lost(_) => Default::default(),
        };
        verdict
    }

    /// The queue had not run out yet, so only a pause of the receiver can have lost samples. After one,
    /// even the transfers that were queued before it come one by one, and all equally late.
    fn judge_jump(&self, held: &[Timing]) -> Verdict {
        let Queue { depth, transfer, .. } = self.queue;
        let floor = least(held);
        if floor <= self.late + transfer || floor + self.queue.span() <= held[0].late {
            return Verdict::Continuous;
        }
        let level = held.chunks_exact(STRETCH).filter(|stretch| least(stretch) <= floor + JITTER / 2).count();
        let is_level = held.len() >= 4 * STRETCH && level >= 3;
        if !is_level && held.len() < MOST_HELD {
            return Verdict::Undecided;
        }
        let in_time = held.iter().take(depth).take_while(|one| one.overdue.is_zero()).count();
        let came_singly =
            held[..in_time].windows(3).any(|three| three.iter().all(|one| one.late < floor + transfer / 2));
        if came_singly && (is_level || floor > self.late + self.queue.span()) {
            Verdict::Lost(Lost { cause: GapCause::Stall, straddling: 1, length: floor })
        } else {
            Verdict::Continuous
        }
    }

    /// The queue ran out. A loss can be too small to see, so one is assumed unless there is proof against it.
    fn judge_overdue(&self, held: &[Timing], margin: Duration) -> Verdict {
        let transfer = self.queue.transfer;
        let length = least(held).min(held[0].overdue);
        let made_up = held[0].overdue - length;
        // An emulated receiver may keep a backlog far beyond a real one's buffer.
        let keeps_backlog = made_up > 3 * transfer + margin;
        if keeps_backlog && length <= 2 * JITTER {
            return Verdict::Continuous;
        }
        if held.len() < 2 * STRETCH {
            return Verdict::Undecided;
        }
        let (earlier, last) = held.split_at(held.len() - STRETCH);
        let is_level = least(last).abs_diff(least(&earlier[earlier.len() - STRETCH..])) <= JITTER;
        // Once a backlog has been read, transfers are no later than the most overdue one so far.
        let mut most_overdue = Duration::ZERO;
        let had_backlog = held.iter().any(|one| {
            most_overdue = most_overdue.max(one.overdue);
            one.late <= most_overdue + transfer
        });
        if !(is_level && had_backlog) && held.len() < MOST_HELD {
            return Verdict::Undecided;
        }
        let is_catching_up = keeps_backlog && !is_level && least(last) + JITTER < least(earlier);
        if is_catching_up || (!had_backlog && self.is_steadily_slow(held)) {
            return Verdict::Continuous;
        }
        // What the receiver had buffered comes before the loss.
        let straddling = (2 + made_up.div_duration_f64(transfer) as usize).min(held.len());
        Verdict::Lost(Lost { cause: GapCause::Overload, straddling, length })
    }

    /// Whether it is the receiver that falls behind the clock, which shows as a shortfall. A thread
    /// that is short of CPU time sees its transfers in bursts.
    fn is_steadily_slow(&self, held: &[Timing]) -> bool {
        let steps = || held.array_windows().map(|[one, next]| (one.late, next.late));
        let in_bursts = steps().filter(|&(one, next)| next + self.queue.transfer / 2 < one).count();
        in_bursts < STRETCH && steps().all(|(one, next)| !self.queue.is_jump(one, next))
    }
}

fn least(transfers: &[Timing]) -> Duration {
    transfers.iter().map(|one| one.late).min().unwrap_or_default()
}

impl Queue {
    /// The safety margin that is added to how overdue a transfer is, given the `uncertainty` of the sample clock.
    pub fn margin(self, uncertainty: Duration) -> Duration {
        JITTER + uncertainty.min(self.span() / 2)
    }

    /// A thread that is held up for longer than this may let the queue run out.
    fn span(self) -> Duration {
        self.transfer * self.depth.saturating_sub(2) as u32
    }

    fn is_jump(self, from: Duration, to: Duration) -> bool {
        to > from + 3 * self.transfer
    }
}
