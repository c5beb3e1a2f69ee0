//! What a late transfer cost.
//!
//! No receiver says that it has lost samples. The evidence is each transfer's *lateness*: how long after
//! the sample clock expected it, it was seen. A delay passes, as the backlog is read. A loss stays, and
//! what stays is its length. So the transfers after a silence are held until [`judge`] can tell which
//! of these it was:
//!
//! ```text
//! lateness   a delay        the receiver paused     the queue ran out
//!            |\             |‾‾‾‾‾‾‾‾‾              |\
//!            | \            |                       | \______
//!          __|  \____     __|                     __|
//!                           ^ the loss                 ^ the loss, behind what was queued
//! ```

use std::time::Duration;

use crate::model::GapCause;

/// The most transfers that are held for a verdict. The spare buffers last longer.
pub const MOST_HELD: usize = 48;
/// The least lateness among so many transfers is taken to be free of scheduling jitter.
const STRETCH: usize = 6;
/// What is left of that jitter.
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// The first of the transfers follows on from the one before.
    Continuous,
    /// It takes more transfers to tell.
    Undecided,
    Lost(Lost),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lost {
    pub cause: GapCause,
    /// So many of the transfers come before the loss.
    pub intact: usize,
    /// So many after those may straddle it, and are to be left out.
    pub straddling: usize,
    /// The time for which no samples came.
    pub length: Duration,
}

/// Judges the first of the transfers that are `late` by so much, after one that was late by `previous`.
pub fn judge(queue: Queue, previous: Duration, late: &[Duration]) -> Verdict {
    let Some(&first) = late.first() else { return Verdict::Undecided };
    let is_jump = queue.is_jump(previous, first);
    if first > queue.span() && (is_jump || previous <= queue.span()) {
        judge_long(queue, previous, late)
    } else if is_jump {
        judge_short(queue, previous, late)
    } else {
        Verdict::Continuous
    }
}

/// The queue cannot have run out, so only a pause of the receiver loses samples. It leaves a clean step.
fn judge_short(queue: Queue, previous: Duration, late: &[Duration]) -> Verdict {
    if late.iter().any(|lateness| lateness.abs_diff(late[0]) > 2 * queue.transfer) {
        return Verdict::Continuous;
    }
    if late.len() < 4 * STRETCH {
        return Verdict::Undecided;
    }
    let length = least(late);
    let is_level = late.chunks_exact(STRETCH).all(|stretch| least(stretch) <= length + JITTER / 2);
    if is_level && length > previous + queue.transfer { paused(length) } else { Verdict::Continuous }
}

/// The queue may have run out.
fn judge_long(queue: Queue, previous: Duration, late: &[Duration]) -> Verdict {
    // A receiver's own buffer puts the loss a little behind the last transfer that was queued.
    let reach = queue.depth + 2;
    // The queue runs out anew for each transfer that is later still, and for the last time at the peak.
    let candidates = late.iter().copied().enumerate().take(MOST_HELD - reach - STRETCH);
    let (peak_at, peak) = candidates.clone().max_by_key(|&(_, lateness)| lateness).unwrap_or_default();
    // A transfer's replacement may have been queued as late as the next transfer was seen.
    let near_peak = candidates.filter(|&(_, lateness)| lateness + queue.transfer > peak);
    let last_dry = near_peak.map(|(at, _)| at.saturating_sub(1)).fold(peak_at, usize::max);
    let (first, floor, end) = (late[0], least(late), last_dry + reach);

    // A loss can be too small to see. So it is assumed, unless the queue just lasted, or more has
    // been made up than it holds.
    let may_be_lossless = !queue.can_overrun
        || peak <= queue.span() + queue.transfer
        || peak > least(&late[peak_at..]) + queue.transfer * reach as u32;
    if may_be_lossless && floor <= (2 * JITTER).max((first - queue.span()) / 4) {
        return Verdict::Continuous;
    }
    if late.len() < (end + 2 * STRETCH).min(MOST_HELD) {
        return Verdict::Undecided;
    }
    let (earlier, last) = late.split_at(late.len() - STRETCH);
    if least(last).abs_diff(least(&earlier[earlier.len() - STRETCH..])) > JITTER {
        if late.len() < MOST_HELD {
            return Verdict::Undecided;
        }
        let is_catching_up = may_be_lossless && least(last) + JITTER < least(earlier);
        if is_catching_up || !queue.can_overrun {
            return Verdict::Continuous;
        }
    }

    let (cause, length) = (GapCause::Overload, least(&late[end..]));
    let at_floor = late[..STRETCH].iter().filter(|&&lateness| lateness < floor + queue.transfer).count();
    let had_full_backlog = length + queue.span() <= peak + queue.transfer;
    let has_jumped =
        queue.is_jump(previous, first) || late.windows(2).any(|two| queue.is_jump(two[0], two[1]));
    if first > previous + queue.span() && at_floor >= STRETCH / 2 {
        paused(floor)
    } else if had_full_backlog && !queue.is_jump(first, peak) {
        // The thread may have been stopped with one transfer in hand.
        let intact = queue.depth - 1;
        Verdict::Lost(Lost { cause, intact, straddling: end - intact, length })
    } else if had_full_backlog || has_jumped {
        Verdict::Lost(Lost { cause, intact: 0, straddling: end, length })
    } else {
        // The receiver is steadily slow, which shows as a shortfall.
        Verdict::Continuous
    }
}

fn paused(length: Duration) -> Verdict {
    Verdict::Lost(Lost { cause: GapCause::Stall, intact: 0, straddling: 1, length })
}

fn least(late: &[Duration]) -> Duration {
    late.iter().copied().min().unwrap_or_default()
}

impl Queue {
    /// A transfer that is later than this may have let the queue run out.
    fn span(self) -> Duration {
        self.transfer * self.depth.saturating_sub(2) as u32
    }

    fn is_jump(self, from: Duration, to: Duration) -> bool {
        to > from + 3 * self.transfer
    }
}
