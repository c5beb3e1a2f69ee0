//! A [`Throttle`] lets a burst of journal [`Line`]s through, and after that one summary per interval.

use std::time::Duration;

use airspyd_model::BootTime;

const INTERVAL: Duration = Duration::from_secs(300);

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub is_warning: bool,
    pub text: String,
    /// Set on a line that sums up an outage.
    pub outage: Option<OutageFields>,
}

/// What the journal has of an outage beside its text, for programs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OutageFields {
    pub cause: &'static str,
    pub seconds: f64,
    pub streams: usize,
}

impl Line {
    pub fn new(is_warning: bool, text: impl Into<String>) -> Self {
        Self { is_warning, text: text.into(), outage: None }
    }

    pub fn info(text: impl Into<String>) -> Self {
        Self::new(false, text)
    }

    pub fn warning(text: impl Into<String>) -> Self {
        Self::new(true, text)
    }
}

#[derive(Default)]
pub struct Throttle {
    interval_end: BootTime,
    allowance: u32,
    held_back: Option<(u32, Line)>,
}

impl Throttle {
    /// Returns the line if it is among the first `burst` of its interval.
    pub fn admit(&mut self, now: BootTime, line: Line, burst: u32) -> Option<Line> {
        if now >= self.interval_end && self.held_back.is_none() {
            (self.interval_end, self.allowance) = (now + INTERVAL, burst);
        }
        if self.allowance > 0 {
            self.allowance -= 1;
            return Some(line);
        }
        let (count, is_warning) =
            self.held_back.take().map_or((0, false), |(count, last)| (count, last.is_warning));
        self.held_back = Some((count + 1, Line { is_warning: is_warning || line.is_warning, ..line }));
        None
    }

    /// The summary, once it is due. Single lines resume only after a whole quiet interval.
    pub fn summary(&mut self, now: BootTime) -> Option<Line> {
        (now >= self.interval_end).then(|| self.early_summary(now)).flatten()
    }

    /// The summary of what has been held back so far, for a program that is ending.
    pub fn early_summary(&mut self, now: BootTime) -> Option<Line> {
        let (count, last) = self.held_back.take()?;
        self.interval_end = now + INTERVAL;
        let minutes = INTERVAL.as_secs() / 60;
        Some(Line {
            text: format!("{count} more events in {minutes} minutes; the last: {}", last.text),
            ..last
        })
    }

    /// When the next summary is due.
    pub fn deadline(&self) -> Option<BootTime> {
        self.held_back.is_some().then_some(self.interval_end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BURST: u32 = 16;

    /// The seconds at which lines are written, for events at the given seconds.
    fn written(events: impl Fn(u64) -> bool, seconds: u64) -> Vec<u64> {
        let mut throttle = Throttle::default();
        let mut is_written = |second: &u64| {
            let now = BootTime::from_nanos(second * 1_000_000_000);
            let line = events(*second).then(|| throttle.admit(now, Line::warning(""), BURST));
            line.flatten().or(throttle.summary(now)).is_some()
        };
        (0..seconds).filter(|second| is_written(second)).collect()
    }

    #[test]
    fn a_lasting_fault_costs_one_line_per_interval() {
        let expected: Vec<u64> = (0..u64::from(BURST)).chain([300, 600, 900]).collect();
        assert_eq!(written(|_| true, 1000), expected);
    }

    #[test]
    fn after_a_quiet_interval_every_event_is_written_again() {
        let lines = written(|second| second < 100 || (700..703).contains(&second), 2000);
        assert_eq!(lines[BURST as usize..], [300, 700, 701, 702]);
    }
}
