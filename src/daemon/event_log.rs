//! A receiver's lines in the journal. Its [`EventLog`] writes one for each change of state, and
//! throttles each sort of line apart, so that routine ones cannot crowd out trouble.

use std::collections::BTreeMap;

use airspyd_log::{Line, Throttle};
use airspyd_model::{BootTime, Serial, State, Statistics, StreamId};

use super::overload_log::OverloadLog;
use crate::pool::{Decision, DeviceView, Importance, Origin, Problem, StreamView};

/// The sorts of lines that are throttled apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Topic {
    Routine,
    Overload,
    Trouble,
    Decision(Origin),
}

impl Topic {
    /// Lines per interval before they are summarised.
    fn burst(self) -> u32 {
        match self {
            // Every line about overload says much the same.
            Self::Overload => 2,
            // On a busy station a spare can be tuned for call after call, or taken over again and again.
            Self::Decision(Origin::Station | Origin::Call) => 60,
            _ => 16,
        }
    }
}

pub struct EventLog {
    serial: Serial,
    view: Option<DeviceView>,
    /// An earlier run knew this receiver, and the first line is to say so.
    is_resumed: bool,
    overloads: OverloadLog,
    throttles: BTreeMap<Topic, Throttle>,
    unwritten: Vec<Line>,
}

impl EventLog {
    pub fn new(serial: Serial, is_resumed: bool) -> Self {
        let (view, overloads, throttles, unwritten) = Default::default();
        Self { serial, view, is_resumed, overloads, throttles, unwritten }
    }

    fn add(&mut self, now: BootTime, topic: Topic, line: Line) {
        self.unwritten.extend(self.throttles.entry(topic).or_default().admit(now, line, topic.burst()));
    }

    pub fn observe(&mut self, now: BootTime, new: DeviceView) {
        let is_resumed = std::mem::take(&mut self.is_resumed);
        if let Some(mut line) = describe_change(self.view.as_ref(), &new) {
            if is_resumed {
                line.text.insert_str(0, "airspyd was restarted; ");
            }
            let is_calm = |view: &DeviceView| {
                matches!(view.state, State::Idle | State::Streaming) && !has_trouble(view)
            };
            let is_routine = is_calm(&new) && self.view.as_ref().is_some_and(is_calm);
            let is_shortfall = self.view.as_ref().is_some_and(|old| {
                let is_same_stream =
                    (old.state, old.epoch) == (State::Streaming, new.epoch) && new.state == old.state;
                is_same_stream && [old, &new].iter().any(|view| has_shortfall(view))
            });
            let topic = match (is_routine, is_shortfall) {
                (true, _) => Topic::Routine,
                (_, true) => Topic::Overload,
                _ => Topic::Trouble,
            };
            self.add(now, topic, line);
        }
        self.view = Some(new);
    }

    pub fn decision(&mut self, now: BootTime, Decision { importance, origin, text, .. }: Decision) {
        if importance == Importance::Routine {
            tracing::debug!(serial = %self.serial, "{}: {text}", self.name());
        } else {
            self.add(
                now,
                Topic::Decision(origin),
                Line { is_warning: importance == Importance::Warning, text },
            );
        }
    }

    fn name(&self) -> String {
        self.serial.after_alias(self.view.as_ref().map_or("", |view| &view.alias))
    }

    pub fn trouble(&mut self, now: BootTime, text: String) {
        self.add(now, Topic::Trouble, Line { is_warning: true, text });
    }

    /// Takes the receiver's figures, and its channels that are paused for want of CPU time.
    pub fn note_losses(
        &mut self,
        now: BootTime,
        statistics: &Statistics,
        paused: impl Iterator<Item = (StreamId, StreamView)>,
    ) {
        if let Some(line) = self.overloads.observe(now, statistics, paused) {
            self.add(now, Topic::Overload, line);
        }
    }

    /// Writes the lines that are waiting, and the summaries that are due.
    pub fn flush(&mut self, now: BootTime) {
        let serial = self.serial;
        let summaries = Vec::from_iter(self.throttles.values_mut().filter_map(|lines| lines.summary(now)));
        for Line { is_warning, text } in summaries.into_iter().chain(std::mem::take(&mut self.unwritten)) {
            let name = self.name();
            if is_warning {
                tracing::warn!(%serial, "{name}: {text}");
            } else {
                tracing::info!(%serial, "{name}: {text}");
            }
        }
    }

    /// When the next summary is due.
    pub fn deadline(&self) -> Option<BootTime> {
        self.throttles.values().filter_map(Throttle::deadline).min()
    }
}

fn has_trouble(view: &DeviceView) -> bool {
    view.problems.iter().any(|problem| !matches!(problem, Problem::Caveat(_)))
}

fn has_shortfall(view: &DeviceView) -> bool {
    view.problems.iter().any(|problem| matches!(problem, Problem::Shortfall(_)))
}

/// The line for a change, if it is worth one.
fn describe_change(old: Option<&DeviceView>, new: &DeviceView) -> Option<Line> {
    let was = old.map_or(State::Absent, |old| old.state);
    let (old_problems, old_epoch) = old.map_or((&[][..], new.epoch), |old| (&old.problems, old.epoch));
    if (was, old_problems, old_epoch) == (new.state, &new.problems, new.epoch) {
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
    if !new.problems.is_empty() {
        text = format!("{text}: {}", new.reason());
    }
    let interrupted = was == State::Streaming && new.state == State::Absent;
    Some(Line { is_warning: interrupted || (has_trouble(new) && new.state != State::Released), text })
}

#[cfg(test)]
mod tests {
    use airspyd_model::GapCause;

    use super::*;

    #[test]
    fn overload_leaves_room_for_other_trouble() {
        let (mut event_log, now) = (EventLog::new(Serial::new(1), false), BootTime::from_nanos(1));
        for count in 1..100 {
            let gaps = [(GapCause::Overload, count)].into();
            let mut statistics = Statistics::default();
            statistics.gaps = gaps;
            event_log.note_losses(now, &statistics, std::iter::empty());
        }
        event_log.trouble(now, "wedged".to_owned());
        let lines = &event_log.unwritten;
        assert_eq!((lines.len(), lines[2].text.as_str()), (3, "wedged"));
    }
}
