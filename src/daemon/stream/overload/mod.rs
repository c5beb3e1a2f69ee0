//! Decides which channels to pause when there is not enough CPU time for all. Nothing here has a clock or a thread.
//!
//! Channels are ranked by their [`Cost`], which follows from their filters alone. The costliest are paused
//! first, whoever owns them, so costly channels cannot starve cheap ones. Each worker has a [`LagWatch`],
//! which tells it to pause channels before the blocks that it needs are overwritten. The [`Governor`] looks
//! at the whole machine twice a second: it evens out the workers' choices, and lets channels resume.

mod governor;
mod lag;

pub use governor::{Governor, Usage};
pub use lag::LagWatch;

use airspyd_model::StreamId;

/// A worker that must pause channels keeps as many as it can serve in this share of its time.
const TARGET_LOAD: f64 = 0.7;
/// Costs that differ by less than this factor count as equal, so that similar channels never displace each other.
pub const ALIKE: f64 = 1.5;

/// What a channel costs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    pub id: StreamId,
    /// The estimate in cores of a typical desktop processor. The governor scales it by the load that it measures.
    pub cores: f64,
    pub is_paused: bool,
}

impl Cost {
    /// The total cost of the channels that are not paused, in cores.
    pub fn of_running(channels: impl IntoIterator<Item = Self>) -> f64 {
        channels.into_iter().filter(|cost| !cost.is_paused).map(|cost| cost.cores).sum()
    }

    /// The order in which channels are kept running: the cheapest first, and the oldest first among equals.
    pub fn rank(&self, other: &Self) -> std::cmp::Ordering {
        self.cores.total_cmp(&other.cores).then(self.id.cmp(&other.id))
    }
}
