//! Each receiver's story for the journal: a line for every turn that it takes, until they come so
//! thick that one summary per interval says more.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    model::{BootTime, GapCause, Serial, State, Statistics},
    pool::DeviceView,
};

const INTERVAL: Duration = Duration::from_secs(300);
/// Lines per receiver and interval before they are summarised.
const BURST: u32 = 16;
/// Overload is the same news every time.
const OVERLOAD_BURST: u32 = 2;

#[derive(Clone, Debug, PartialEq)]
struct Line {
    is_warning: bool,
    text: String,
}

#[derive(Default)]
struct Throttle {
    interval_end: BootTime,
    allowance: u32,
    held_back: Option<(u32, Line)>,
}

impl Throttle {
    fn admit(&mut self, now: BootTime, line: Line, burst: u32) -> Option<Line> {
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

    /// After a summary, it takes a whole quiet interval to earn single lines again.
    fn summary(&mut self, now: BootTime) -> Option<Line> {
        let (count, last) = self.held_back.take_if(|_| now >= self.interval_end)?;
        self.interval_end = now + INTERVAL;
        let minutes = INTERVAL.as_secs() / 60;
        Some(Line {
            text: format!("{count} more events in {minutes} minutes; the last: {}", last.text),
            ..last
        })
    }
}

#[derive(Default)]
struct Story {
    view: Option<DeviceView>,
    /// An earlier run knew this receiver, and the first line is to say so.
    is_resumed: bool,
    overloads: u64,
    /// Readers come and go all day, and overload lasts. Neither may use up the lines that trouble needs.
    routine: Throttle,
    overload: Throttle,
    trouble: Throttle,
    unwritten: Vec<Line>,
}

#[derive(Default)]
pub struct EventLog(BTreeMap<Serial, Story>);

impl EventLog {
    /// Goes on with the stories of the receivers that an earlier run saved.
    pub fn resuming(serials: impl Iterator<Item = Serial>) -> Self {
        Self(serials.map(|serial| (serial, Story { is_resumed: true, ..Story::default() })).collect())
    }

    pub fn observe(&mut self, serial: Serial, now: BootTime, new: DeviceView) {
        let story = self.0.entry(serial).or_default();
        let is_resumed = std::mem::take(&mut story.is_resumed);
        if let Some(mut line) = turn(story.view.as_ref(), &new) {
            if is_resumed {
                line.text.insert_str(0, "airspyd was restarted; ");
            }
            let is_calm = |view: &DeviceView| {
                matches!(view.state, State::Idle | State::Streaming) && view.reason.is_empty()
            };
            let is_routine = is_calm(&new) && story.view.as_ref().is_some_and(is_calm);
            let is_shortfall = story.view.as_ref().is_some_and(|old| {
                let is_same_stream =
                    (old.state, old.epoch) == (State::Streaming, new.epoch) && new.state == old.state;
                is_same_stream && [old, &new].iter().any(|view| view.reason.starts_with("shortfall"))
            });
            story.unwritten.extend(match (is_routine, is_shortfall) {
                (true, _) => story.routine.admit(now, line, BURST),
                (_, true) => story.overload.admit(now, line, OVERLOAD_BURST),
                _ => story.trouble.admit(now, line, BURST),
            });
        }
        story.view = Some(new);
    }

    pub fn trouble(&mut self, serial: Serial, now: BootTime, text: String) {
        let story = self.0.entry(serial).or_default();
        story.unwritten.extend(story.trouble.admit(now, Line { is_warning: true, text }, BURST));
    }

    pub fn note_losses(&mut self, serial: Serial, now: BootTime, statistics: &Statistics) {
        let overloads = statistics.gaps.get(&GapCause::Overload).copied().unwrap_or(0);
        let story = self.0.entry(serial).or_default();
        if std::mem::replace(&mut story.overloads, overloads) < overloads {
            let text = "samples were lost for want of CPU time; lower the rate or the load".to_owned();
            story.unwritten.extend(story.overload.admit(
                now,
                Line { is_warning: true, text },
                OVERLOAD_BURST,
            ));
        }
    }

    pub fn write_out(&mut self, now: BootTime) {
        for (serial, story) in &mut self.0 {
            let summaries =
                [&mut story.routine, &mut story.overload, &mut story.trouble].map(|lines| lines.summary(now));
            for Line { is_warning, text } in summaries.into_iter().flatten().chain(story.unwritten.drain(..))
            {
                let alias = story.view.as_ref().map_or("", |view| &view.alias);
                let name = if alias.is_empty() { serial.to_string() } else { format!("{alias} ({serial})") };
                if is_warning {
                    tracing::warn!(%serial, "{name}: {text}");
                } else {
                    tracing::info!(%serial, "{name}: {text}");
                }
            }
        }
    }

    /// When the next summary is due.
    pub fn deadline(&self) -> Option<BootTime> {
        let throttles = self.0.values().flat_map(|story| [&story.routine, &story.overload, &story.trouble]);
        throttles.filter(|throttle| throttle.held_back.is_some()).map(|throttle| throttle.interval_end).min()
    }
}

/// The line for a change, if it is worth one.
fn turn(old: Option<&DeviceView>, new: &DeviceView) -> Option<Line> {
    let was = old.map_or(State::Absent, |old| old.state);
    let (old_reason, old_epoch) = old.map_or(("", new.epoch), |old| (old.reason.as_str(), old.epoch));
    if (was, old_reason, old_epoch) == (new.state, &new.reason, new.epoch) {
        return None;
    }
    let mut text = match (new.state, new.settings.rate()) {
        (State::Absent, _) if was != State::Absent => "unplugged".to_owned(),
        (State::Streaming, Some(rate)) => {
            format!("streaming {} at {rate}, epoch {}", new.settings.frequency(), new.epoch)
        }
        (state, _) => state.to_string(),
    };
    if was == State::Absent && new.state != State::Absent {
        let what = new.capabilities.as_ref().map(|known| format!("{} ({}) ", known.model, known.firmware));
        text = format!("found {}on port {}; {text}", what.unwrap_or_default(), new.port);
    }
    if !new.reason.is_empty() {
        text = format!("{text}: {}", new.reason);
    }
    let interrupted = was == State::Streaming && new.state == State::Absent;
    Some(Line { is_warning: interrupted || (!new.reason.is_empty() && new.state != State::Released), text })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which lines are written, for events at the given seconds.
    fn written(events: impl Fn(u64) -> bool, seconds: u64) -> Vec<u64> {
        let mut throttle = Throttle::default();
        let mut is_written = |second: &u64| {
            let now = BootTime::from_nanos(second * 1_000_000_000);
            let line = events(*second)
                .then(|| throttle.admit(now, Line { is_warning: true, text: String::new() }, BURST));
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
    fn overload_leaves_room_for_other_trouble() {
        let (mut event_log, serial, now) = (EventLog::default(), Serial::new(1), BootTime::from_nanos(1));
        for count in 1..100 {
            let gaps = [(GapCause::Overload, count)].into();
            event_log.note_losses(serial, now, &Statistics { gaps, ..Statistics::default() });
        }
        event_log.trouble(serial, now, "wedged".to_owned());
        let lines = &event_log.0[&serial].unwritten;
        assert_eq!((lines.len(), lines[2].text.as_str()), (3, "wedged"));
    }

    #[test]
    fn after_a_quiet_interval_every_event_is_written_again() {
        let lines = written(|second| second < 100 || (700..703).contains(&second), 2000);
        assert_eq!(lines[BURST as usize..], [300, 700, 701, 702]);
    }
}
