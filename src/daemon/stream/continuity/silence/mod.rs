//! Decides whether a late transfer means that samples were lost, and how many.
//!
//! No receiver reports that it has lost samples, so a loss is inferred from two times. A transfer is *late*
//! by the time from its last sample until it was reaped. It is *overdue* by the time from its first sample
//! until it was queued, during which the receiver had no transfer to fill. After a mere delay, lateness
//! returns to zero as the backlog is read. After a loss, lateness stays at the length of the loss. So the
//! transfers after a silence are held until [`SilenceJudge`] can tell these cases apart:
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

/// The most transfers that are held for a verdict. There are more spare buffers than this.
pub const MOST_HELD: usize = 48;
/// The least lateness among this many transfers is taken to be free of scheduling jitter.
const STRETCH: usize = 6;
/// The jitter that remains in the least lateness of [`STRETCH`] transfers.
const JITTER: Duration = Duration::from_millis(1);

/// The transfers that are kept in flight.
#[derive(Clone, Copy, Debug)]
pub struct Queue {
    pub depth: usize,
    /// The duration of the samples in one transfer.
    pub transfer: Duration,
    /// Whether the receiver loses samples when no transfer is queued. Only a simulated receiver does not.
    pub can_overrun: bool,
}

/// A transfer's times against the sample clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timing {
    pub late: Duration,
    /// How long after its first sample the transfer was queued, plus the [margin](Queue::margin).
    pub overdue: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// The first held transfer follows on from the last transfer that was delivered.
    Continuous,
    /// More transfers are needed for a verdict.
    Undecided,
    Lost(Lost),
}

/// A loss before the first held transfer, or within the first few.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lost {
    pub cause: GapCause,
    /// How many transfers may straddle the loss, and are to be left out.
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

    /// Judges a jump in lateness while transfers were still queued, when only a pause of the receiver can
    /// have lost samples. After a pause, even the transfers that were queued before it come one by one, and
    /// all equally late.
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

    /// Judges transfers after the queue ran out. A loss can be too small to measure, so one is assumed unless
    /// it is disproved.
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
        // The samples that the receiver had buffered come before the loss, so their transfers are left out too.
        let straddling = (2 + made_up.div_duration_f64(transfer) as usize).min(held.len());
        Verdict::Lost(Lost { cause: GapCause::Overload, straddling, length })
    }

    /// Whether the lateness grows because the receiver is slow, which is reported as a shortfall. If the USB
    /// thread were short of CPU time instead, it would see its transfers in bursts.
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

    /// The longest hold-up of the USB thread during which the queue is sure not to run out.
    fn span(self) -> Duration {
        self.transfer * self.depth.saturating_sub(2) as u32
    }

    fn is_jump(self, from: Duration, to: Duration) -> bool {
        to > from + 3 * self.transfer
    }
}
