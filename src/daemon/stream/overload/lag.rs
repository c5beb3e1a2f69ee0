//! The [`LagWatch`] notices that a worker is too slow ever to catch up.

use std::time::Duration;

use airspyd_model::BootTime;

use super::TARGET_LOAD;

/// From this lag on, the worker's speed is measured.
const WATCH_FROM: Duration = Duration::from_millis(100);
/// From this lag on, a slow worker must pause channels. The history lasts about twice as long.
const ACT_FROM: Duration = Duration::from_millis(300);
const WINDOW: Duration = Duration::from_millis(50);
/// A worker that is no faster than this, relative to real time, is not catching up.
const TOO_SLOW: f64 = 1.05;

#[derive(Default)]
pub struct LagWatch {
    /// When the present window began, and the duration of the samples that were processed since.
    window: Option<(BootTime, Duration)>,
    /// The worker's speed in the previous window, relative to real time.
    earlier_speed: Option<f64>,
}

impl LagWatch {
    /// Notes that a block which lasts `span` is done, with `lag` of samples still waiting. If the worker must
    /// pause channels, returns the share of its work that it can keep.
    pub fn observe(&mut self, now: BootTime, span: Duration, lag: Duration) -> Option<f64> {
        if lag < WATCH_FROM {
            *self = Self::default();
            return None;
        }
        let (began, done) = self.window.map_or((now, Duration::ZERO), |(began, done)| (began, done + span));
        self.window = Some((began, done));
        if now.since(began) < WINDOW {
            return None;
        }
        self.window = Some((now, Duration::ZERO));
        // The faster of two windows counts, because a single hold-up says nothing about the load.
        let speed = done.div_duration_f64(now.since(began));
        let speed = self.earlier_speed.replace(speed)?.max(speed);
        (lag >= ACT_FROM && speed < TOO_SLOW).then(|| {
            *self = Self::default();
            TARGET_LOAD * speed
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs a worker whose nth block of 5 ms needs `takes(n)` ms. Returns the first verdict and the lag then.
    fn first_verdict(takes: impl Fn(u32) -> f64) -> Option<(f64, Duration)> {
        let (mut watch, span, mut now) = (LagWatch::default(), Duration::from_millis(5), Duration::ZERO);
        (1..10_000).find_map(|block| {
            now = now.max(span * block) + Duration::from_secs_f64(takes(block) / 1e3);
            let lag = now - span * block;
            Some((watch.observe(BootTime::default() + now, span, lag)?, lag))
        })
    }

    #[test]
    fn any_lasting_overload_is_met_before_the_history_runs_out() {
        for load in [1.02, 1.5, 6.0, 30.0] {
            let (share, lag) = first_verdict(|_| 5.0 * load).unwrap();
            assert!((share * load - TARGET_LOAD).abs() < 0.01 && lag < Duration::from_millis(500), "{load}");
        }
    }

    #[test]
    fn a_hold_up_pauses_nothing() {
        assert_eq!(first_verdict(|block| if block % 500 == 0 { 450.0 } else { 3.5 }), None);
        assert_eq!(first_verdict(|block| if matches!(block, 10 | 12) { 200.0 } else { 3.5 }), None);
    }
}
