//! The [`Governor`] decides, for all receivers together, which channels run.

use std::time::Duration;

use airspyd_model::BootTime;

use super::{ALIKE, Cost, TARGET_LOAD};

/// Channels resume only while the machine would stay below this load on each core.
const RESUME_BELOW: f64 = 0.75;
/// A channel that needs more of a core than this could not catch up after any delay.
const MOST_LOAD_PER_CHANNEL: f64 = 0.9;
/// How long after a pause no channel resumes. The wait doubles whenever resuming overloads the machine again.
const FIRST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(128);
/// If resumed channels have run for this long, the wait after the next pause starts from the shortest again.
const STABLE_AFTER: Duration = Duration::from_secs(30);
/// Lower bound on measured load divided by estimated cost, which is unreliable for a nearly idle worker.
const LEAST_LOAD_PER_COST: f64 = 0.3;

/// The workers' figures since the last measurement. A load is the share of its time that a worker was busy,
/// which includes waiting for a core.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// The sum of the workers' loads.
    pub load: f64,
    /// The sum of the workers' estimated costs.
    pub cost: f64,
    /// The load of a worker that has no time to spare and cannot share its channels.
    pub saturated: Option<f64>,
    /// Whether a worker has paused channels by itself.
    pub has_shed: bool,
}

impl Usage {
    pub fn load_per_cost(self) -> f64 {
        (self.load / self.cost).max(LEAST_LOAD_PER_COST)
    }
}

pub struct Governor {
    wait: Duration,
    /// Until this time, the cost of the running channels may not exceed `sustained`.
    hold_until: BootTime,
    /// The cost that was left running by the last pause.
    sustained: f64,
    /// When channels were last resumed beyond `sustained`.
    last_trial: Option<BootTime>,
}

impl Default for Governor {
    fn default() -> Self {
        Self { wait: FIRST_WAIT, hold_until: BootTime::default(), sustained: 0.0, last_trial: None }
    }
}

impl Governor {
    /// Returns the channels that are to be paused or resumed, in their new state.
    pub fn decide(&mut self, now: BootTime, cores: usize, usage: Usage, channels: &[Cost]) -> Vec<Cost> {
        let running = Cost::of_running(channels.iter().copied());
        if usage.has_shed {
            self.hold(now, running);
            return Vec::new();
        }
        let room = (RESUME_BELOW * cores as f64 - usage.load).max(0.0) / usage.load_per_cost();
        // `load_per_cost` may not hold for a much larger cost, so one step adds at most the running cost and
        // one more channel.
        let paused = channels.iter().filter(|cost| cost.is_paused).map(|cost| cost.cores);
        let room = room.min(running + paused.filter(|&cores| cores > 0.0).fold(f64::INFINITY, f64::min));
        let budget = match usage.saturated {
            Some(load) => {
                self.hold(now, running - (load - TARGET_LOAD) / usage.load_per_cost());
                self.sustained
            }
            None if now >= self.hold_until => running + room,
            // Running channels have been closed, so paused channels can take their place at no risk.
            None if running < self.sustained / ALIKE => self.sustained.min(running + room),
            None => return Vec::new(),
        };
        let may_resume = usage.saturated.is_none();
        let changes = select(channels, budget, |cost| {
            may_resume && cost.cores * usage.load_per_cost() <= MOST_LOAD_PER_CHANNEL
        });
        if now >= self.hold_until && changes.iter().any(|cost| !cost.is_paused) {
            self.last_trial = Some(now);
        }
        changes
    }

    fn hold(&mut self, now: BootTime, sustained: f64) {
        match self.last_trial.take() {
            Some(trial) if now.since(trial) < STABLE_AFTER => self.wait = (2 * self.wait).min(LONGEST_WAIT),
            None if now < self.hold_until + STABLE_AFTER => {}
            _ => self.wait = FIRST_WAIT,
        }
        (self.hold_until, self.sustained) = (now + self.wait, sustained);
    }
}

/// Selects the cheapest channels that fit the budget, and at least one. Returns those whose state changes.
fn select(channels: &[Cost], budget: f64, may_resume: impl Fn(&Cost) -> bool) -> Vec<Cost> {
    /// Allows for rounding, so that channels fit a budget that is the sum of their own costs.
    const ROUNDING: f64 = 1e-9;
    let handicapped =
        |cost: &Cost| Cost { cores: cost.cores * if cost.is_paused { ALIKE } else { 1.0 }, ..*cost };
    let mut ranked = channels.to_vec();
    ranked.sort_by(|a, b| handicapped(a).rank(&handicapped(b)));
    let (mut spent, mut changes) = (0.0, Vec::new());
    for cost in ranked {
        let fits = spent + cost.cores <= budget + ROUNDING && (!cost.is_paused || may_resume(&cost));
        let runs = fits || spent == 0.0;
        if runs {
            spent += cost.cores;
        }
        if runs == cost.is_paused {
            changes.push(Cost { is_paused: !runs, ..cost });
        }
    }
    changes
}

#[cfg(test)]
mod tests {
    use airspyd_model::StreamId;

    use super::*;

    /// One core, of which other programs leave the share `available`. Only a heavy load reveals that share.
    struct MockCore {
        governor: Governor,
        channels: Vec<Cost>,
        available: f64,
        now: BootTime,
        pauses: usize,
    }

    impl MockCore {
        fn new(costs: impl IntoIterator<Item = f64>) -> Self {
            let cost = |(id, cores)| Cost { id: StreamId(id), cores, is_paused: false };
            let channels = (0..).zip(costs).map(cost).collect();
            Self {
                governor: Governor::default(),
                channels,
                available: 1.0,
                now: BootTime::default(),
                pauses: 0,
            }
        }

        fn running(&self) -> Vec<u64> {
            self.channels.iter().filter(|cost| !cost.is_paused).map(|cost| cost.id.0).collect()
        }

        fn run(&mut self, seconds: u64) {
            for _ in 0..2 * seconds {
                self.now = self.now + Duration::from_millis(500);
                let load = Cost::of_running(self.channels.iter().copied());
                let saturated = (load > self.available).then_some(load - self.available + 1.0);
                let usage = Usage { load, cost: load, saturated, has_shed: false };
                let changes = self.governor.decide(self.now, 1, usage, &self.channels);
                self.pauses += usize::from(changes.iter().any(|cost| cost.is_paused));
                for change in changes {
                    *self.channels.iter_mut().find(|cost| cost.id == change.id).unwrap() = change;
                }
            }
        }
    }

    #[test]
    fn the_costliest_and_newest_are_paused_once_and_come_back_when_there_is_room() {
        let mut station = MockCore::new([0.5, 0.2, 0.2, 0.2, 0.2, 0.2, 0.001]);
        station.run(600);
        assert_eq!((station.running(), station.pauses), (vec![1, 2, 3, 6], 1));
        station.channels.retain(|cost| !(1..=3).contains(&cost.id.0));
        station.run(1);
        assert_eq!((station.running(), station.pauses), (vec![4, 5, 6], 1));
    }

    #[test]
    fn a_cheap_channel_displaces_a_costly_one_but_not_one_of_similar_cost() {
        let mut station = MockCore::new([0.25, 0.25, 0.25, 0.2, 0.02]);
        station.channels[3..].iter_mut().for_each(|cost| cost.is_paused = true);
        station.run(60);
        assert!(station.running().starts_with(&[0, 1]) && station.running().ends_with(&[4]));
        assert_eq!(station.pauses, 1);
    }

    #[test]
    fn resuming_in_vain_is_tried_ever_more_rarely() {
        let mut station = MockCore::new([0.1; 7]);
        station.available = 0.5;
        station.run(600);
        assert!(station.pauses <= 11, "{}", station.pauses);
        station.available = 1.0;
        station.run(LONGEST_WAIT.as_secs() + 1);
        assert_eq!(station.running().len(), 7);
    }

    #[test]
    fn the_last_channel_is_never_paused() {
        let mut station = MockCore::new([3.0, 2.0]);
        station.run(60);
        assert_eq!(station.running(), [1]);
    }
}
