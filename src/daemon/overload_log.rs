//! [`OverloadLog`] words what the journal says of a receiver's overload: who is paused, and why.

use std::time::Duration;

use airspyd_log::Line;
use airspyd_model::{BootTime, GapCause, Statistics, StreamId};

use crate::pool::StreamView;

/// While channels stay paused that is said again this often, so that each summary has it.
const REMINDER: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct OverloadLog {
    overloads: u64,
    /// When channels were last said to be paused, unless they have been said to run again.
    paused_at: Option<BootTime>,
}

impl OverloadLog {
    /// The line that is due, if any. `paused` begins with the costliest channel.
    pub fn observe(
        &mut self,
        now: BootTime,
        statistics: &Statistics,
        mut paused: impl Iterator<Item = (StreamId, StreamView)>,
    ) -> Option<Line> {
        let overloads = statistics.gaps.get(&GapCause::Overload).copied().unwrap_or(0);
        let has_grown = std::mem::replace(&mut self.overloads, overloads) < overloads;
        let Some((id, StreamView { frequency, rate, owner, .. })) = paused.next() else {
            let (is_warning, text) = match (has_grown, self.paused_at.take()) {
                (true, _) => (true, "samples were lost for want of CPU time; lower the rate or the load"),
                (false, Some(_)) => (false, "no channel is paused for want of CPU time any more"),
                (false, None) => return None,
            };
            return Some(Line::new(is_warning, text));
        };
        if !has_grown && self.paused_at.is_some_and(|at| now.since(at) < REMINDER) {
            return None;
        }
        self.paused_at = Some(now);
        let rate = rate.map(|rate| format!(" at {rate}")).unwrap_or_default();
        let who = format!("stream {id} ({frequency}{rate}) of pid {}, user {}", owner.pid, owner.uid);
        let who = match statistics.paused_channels {
            0 | 1 => format!("{who} is"),
            count => format!("{count} channels, of which the costliest is {who}, are"),
        };
        let text = format!(
            "{who} paused for want of CPU time; the rest take {:.2} cores. Close channels, or lower their rates",
            statistics.channel_load
        );
        Some(Line::warning(text))
    }
}
