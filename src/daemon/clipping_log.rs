//! [`ClippingLog`] says when a receiver begins to clip, and when that is over.

use std::time::Duration;

use airspyd_log::Line;
use airspyd_model::{BootTime, Statistics};

/// Clipping is over after so long without, since a transmitter that keyed once will key again.
const QUIET: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct ClippingLog(Option<Episode>);

struct Episode {
    began: BootTime,
    latest: BootTime,
    /// The highest share of clipped samples.
    worst: f64,
}

impl ClippingLog {
    /// The line that is due, if any.
    pub fn observe(&mut self, now: BootTime, statistics: &Statistics) -> Option<Line> {
        let share = statistics.clipping;
        if share > Statistics::TOLERABLE_CLIPPING {
            if let Some(episode) = &mut self.0 {
                (episode.latest, episode.worst) = (now, episode.worst.max(share));
                return None;
            }
            self.0 = Some(Episode { began: now, latest: now, worst: share });
            return Some(Line::warning(format!(
                "clipping {:.2}% of its samples; lower its gain",
                100.0 * share
            )));
        }
        let has_stopped = statistics.level_dbfs.is_none();
        let Episode { began, latest, worst } =
            self.0.take_if(|episode| has_stopped || now.since(episode.latest) >= QUIET)?;
        let seconds = latest.since(began).as_secs_f64().max(1.0);
        Some(Line::info(format!("no more clipping, after {seconds:.0} s of up to {:.2}%", 100.0 * worst)))
    }
}
