//! Keeps the audio that waits for a player within bounds, though its clock is not the receiver's.
//!
//! [`Pacing`] watches that backlog. It trims the audio's speed to hold it near a target, by too little to be
//! heard, which takes up any drift between two crystals. If the player stalls or is far too slow,
//! audio is dropped instead.

use std::time::Duration;

/// Enough for the player not to run dry between two blocks on a busy machine.
pub const TARGET_BACKLOG: Duration = Duration::from_millis(100);
const LONGEST_BACKLOG: Duration = Duration::from_millis(300);
/// 1000 ppm, which is under two cents of pitch, and ten times the error of a poor crystal.
const MOST_SPEED_UP: f64 = 1e-3;
/// Players read in bursts, so the backlog is averaged over this time.
const AVERAGING: Duration = Duration::from_secs(2);

pub struct Pacing {
    mean_backlog_seconds: f64,
    is_dropping: bool,
}

impl Default for Pacing {
    fn default() -> Self {
        Self { mean_backlog_seconds: TARGET_BACKLOG.as_secs_f64(), is_dropping: false }
    }
}

impl Pacing {
    /// Whether to play audio of this `length`, with so much waiting already. Dropping goes on until the
    /// backlog is back at its target, since one long cut is less heard than many short ones.
    pub fn admits(&mut self, length: Duration, backlog: Duration) -> bool {
        let weight = length.div_duration_f64(AVERAGING).min(1.0);
        self.mean_backlog_seconds += weight * (backlog.as_secs_f64() - self.mean_backlog_seconds);
        self.is_dropping =
            if self.is_dropping { backlog > TARGET_BACKLOG } else { backlog + length > LONGEST_BACKLOG };
        !self.is_dropping
    }

    /// How much faster than real time the audio should be made, as a fraction.
    pub fn speed_up(&self) -> f64 {
        MOST_SPEED_UP * (self.mean_backlog_seconds / TARGET_BACKLOG.as_secs_f64() - 1.0).clamp(-1.0, 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLOCK_SECONDS: f64 = 0.02;

    #[derive(Debug, Default)]
    struct Outcome {
        dropped_blocks: u32,
        underruns: u32,
        longest_backlog: f64,
    }

    /// Six hours into a player whose clock is so many ppm fast, and which reads 40 ms at a time.
    fn play(player_ppm: f64) -> Outcome {
        let (mut pacing, mut outcome) = (Pacing::default(), Outcome::default());
        let (mut backlog, mut owed) = (TARGET_BACKLOG.as_secs_f64(), 0.0);
        for _ in 0..6 * 3600 * 50 {
            let length = BLOCK_SECONDS / (1.0 + pacing.speed_up());
            match pacing.admits(Duration::from_secs_f64(length), Duration::from_secs_f64(backlog)) {
                true => backlog += length,
                false => outcome.dropped_blocks += 1,
            }
            outcome.longest_backlog = outcome.longest_backlog.max(backlog);
            owed += BLOCK_SECONDS * (1.0 + player_ppm * 1e-6);
            if owed >= 0.04 {
                outcome.underruns += u32::from(backlog < 0.04);
                (backlog, owed) = ((backlog - 0.04).max(0.0), owed - 0.04);
            }
        }
        outcome
    }

    #[test]
    fn drift_between_crystals_costs_no_audio() {
        for ppm in [-500.0, -50.0, 0.0, 50.0, 500.0] {
            let outcome = play(ppm);
            assert_eq!((outcome.dropped_blocks, outcome.underruns), (0, 0), "at {ppm} ppm");
        }
    }

    #[test]
    fn a_player_that_is_far_too_slow_or_stalled_loses_audio_and_gains_no_delay() {
        for ppm in [-20_000.0, -1e6] {
            let outcome = play(ppm);
            assert!(outcome.dropped_blocks > 0 && outcome.longest_backlog < 0.301, "{outcome:?}");
        }
    }
}
