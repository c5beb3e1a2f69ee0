//! A receiver's lines in the journal. Its [`EventLog`] writes one for each change of state or health, and
//! throttles each sort of line apart, so that routine ones cannot crowd out trouble.

use std::{collections::BTreeMap, time::Duration};

use airspyd_log::{Line, Throttle};
use airspyd_model::{BootTime, GapCause, Serial, State, Statistics, StreamId};

use super::{
    clipping_log::ClippingLog,
    outage_log::{Cause, Outage},
    overload_log::OverloadLog,
};
use crate::pool::{Decision, DeviceView, Importance, Origin, Problem, StreamView};

/// When lines have been held back, a state that the journal has not heard of is written once it has lasted this
/// long. The wait doubles each time, so that a receiver which keeps changing cannot fill the journal that way.
const FIRST_CORRECTION_WAIT: Duration = Duration::from_secs(1);
const LONGEST_CORRECTION_WAIT: Duration = Duration::from_secs(64);

/// The sorts of lines that are throttled apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Topic {
    Routine,
    Overload,
    Trouble,
    Health,
    Clipping,
    Outage,
    /// Outages that a client has brought about, by tuning or by taking too much CPU time.
    ClientOutage,
    Decision(Origin),
}

impl Topic {
    /// Lines per interval before they are summarised.
    fn burst(self) -> u32 {
        match self {
            // Every line about overload says much the same.
            Self::Overload => 2,
            Self::ClientOutage | Self::Decision(Origin::Program) => 8,
            // On a busy station a spare can be tuned for call after call, or taken over again and again.
            Self::Outage | Self::Decision(Origin::Station | Origin::Call | Origin::Owner) => 60,
            _ => 16,
        }
    }

    fn tells_state(self) -> bool {
        matches!(self, Self::Routine | Self::Overload | Self::Trouble | Self::Health)
    }
}

/// What a reader of the journal takes away from a receiver's last lines.
#[derive(Clone, PartialEq)]
struct Impression {
    state: State,
    has_trouble: bool,
    health: Vec<String>,
}

impl Impression {
    fn of(view: &DeviceView) -> Self {
        let impairments = view.impairments.keys().map(ToString::to_string);
        let lost = view.lost_beacons.iter().map(|name| format!("without the beacon {name}"));
        Self { state: view.state, has_trouble: has_trouble(view), health: impairments.chain(lost).collect() }
    }
}

pub struct EventLog {
    serial: Serial,
    view: Option<DeviceView>,
    /// An earlier run knew this receiver, and the first line is to say so.
    is_resumed: bool,
    /// Whether the receiver streams only for a probe, which is not worth a line unless it fails.
    is_probing: bool,
    /// What the journal was last told, if a change since then has been held back, and when the last change was.
    outdated: Option<(Impression, BootTime)>,
    correction_wait: Duration,
    overloads: OverloadLog,
    clipping: ClippingLog,
    throttles: BTreeMap<Topic, Throttle>,
    unwritten: Vec<Line>,
}

impl EventLog {
    pub fn new(serial: Serial, is_resumed: bool) -> Self {
        let (view, is_probing, outdated, overloads, clipping, throttles, unwritten) = Default::default();
        let correction_wait = FIRST_CORRECTION_WAIT;
        Self {
            serial,
            view,
            is_resumed,
            is_probing,
            outdated,
            correction_wait,
            overloads,
            clipping,
            throttles,
            unwritten,
        }
    }

    /// Returns false if the line is held back.
    fn add(&mut self, now: BootTime, topic: Topic, line: Line) -> bool {
        let admitted = self.throttles.entry(topic).or_default().admit(now, line, topic.burst());
        admitted.map(|line| self.unwritten.push(line)).is_some()
    }

    /// Takes the receiver as it is now, and whether it has any streams.
    pub fn observe(&mut self, now: BootTime, new: DeviceView, has_streams: bool) {
        let old = self.view.take();
        let mut lines = Vec::from_iter(self.describe_state(old.as_ref(), &new, has_streams));
        lines.extend(describe_health(old.as_ref(), &new).map(|line| (Topic::Health, line)));
        let mut is_told = self.outdated.is_none();
        for (topic, line) in lines {
            is_told &= self.add(now, topic, line);
        }
        let (before, after) = (old.as_ref().map(Impression::of), Impression::of(&new));
        if let Some(before) = before.filter(|before| !is_told && *before != after) {
            self.outdated = Some((self.outdated.take().map_or(before, |(told, _)| told), now));
        }
        self.view = Some(new);
    }

    fn describe_state(
        &mut self,
        old: Option<&DeviceView>,
        new: &DeviceView,
        has_streams: bool,
    ) -> Option<(Topic, Line)> {
        let is_calm =
            |view: &DeviceView| matches!(view.state, State::Idle | State::Streaming) && !has_trouble(view);
        let is_routine = is_calm(new) && old.is_some_and(is_calm);
        let was_probing = self.is_probing;
        let begins_probe = new.is_probing && old.is_some_and(|old| old.state == State::Idle);
        self.is_probing = (was_probing || begins_probe)
            && is_routine
            && !has_streams
            && (new.is_probing || new.state == State::Streaming);
        let is_resumed = std::mem::take(&mut self.is_resumed);
        let mut line = match describe_change(old, new) {
            Some(_) if is_routine && !has_streams && (was_probing || begins_probe) => return None,
            // The start was not mentioned, but now the receiver is in use.
            None if was_probing && has_streams && new.state == State::Streaming => describe_present(new),
            line => line?,
        };
        if is_resumed {
            line.text.insert_str(0, "airspyd was restarted; ");
        }
        let is_shortfall = old.is_some_and(|old| {
            let is_same_stream =
                (old.state, old.epoch) == (State::Streaming, new.epoch) && new.state == old.state;
            is_same_stream && [old, new].iter().any(|view| has_shortfall(view))
        });
        let topic = match (is_routine, is_shortfall) {
            (true, _) => Topic::Routine,
            (_, true) => Topic::Overload,
            _ => Topic::Trouble,
        };
        Some((topic, line))
    }

    pub fn decision(&mut self, now: BootTime, Decision { importance, origin, text, .. }: Decision) {
        if importance == Importance::Routine {
            tracing::debug!(serial = %self.serial, "{}: {text}", self.name());
        } else {
            self.add(now, Topic::Decision(origin), Line::new(importance == Importance::Warning, text));
        }
    }

    fn name(&self) -> String {
        self.serial.after_alias(self.view.as_ref().map_or("", |view| &view.alias))
    }

    pub fn trouble(&mut self, now: BootTime, text: String) {
        self.add(now, Topic::Trouble, Line::warning(text));
    }

    pub fn outage(&mut self, now: BootTime, outage: Outage) {
        let is_clients = matches!(outage.cause, Cause::Gap(GapCause::OutOfBand | GapCause::Overload));
        self.add(now, if is_clients { Topic::ClientOutage } else { Topic::Outage }, outage.line());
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
        if let Some(line) = self.clipping.observe(now, statistics) {
            self.add(now, Topic::Clipping, line);
        }
    }

    /// The lines that are waiting and the summaries that are due, or with `is_last` all summaries. After held-back
    /// lines, the last word is the receiver's true state.
    fn due_lines(&mut self, now: BootTime, is_last: bool) -> Vec<Line> {
        let (mut lines, mut has_quoted_state) = (std::mem::take(&mut self.unwritten), false);
        for (topic, throttle) in &mut self.throttles {
            let summary = if is_last { throttle.early_summary(now) } else { throttle.summary(now) };
            has_quoted_state |= summary.is_some() && topic.tells_state();
            lines.extend(summary);
        }
        let Some(view) = &self.view else { return lines };
        let has_settled = |(_, changed): &mut (Impression, BootTime)| {
            has_quoted_state || now.since(*changed) >= self.correction_wait
        };
        let is_outdated =
            self.outdated.take_if(has_settled).is_some_and(|(told, _)| told != Impression::of(view));
        if is_outdated || has_quoted_state {
            let Line { is_warning, text, .. } = describe_present(view);
            let health =
                String::from_iter(Impression::of(view).health.iter().map(|word| format!("; {word}")));
            lines.push(Line::new(is_warning, format!("now {text}{health}")));
            self.correction_wait = (2 * self.correction_wait).min(LONGEST_CORRECTION_WAIT);
        } else if self.throttles.values().all(|throttle| throttle.deadline().is_none()) {
            self.correction_wait = FIRST_CORRECTION_WAIT;
        }
        lines
    }

    /// Writes what is due. The daemon's last call has to say so, or lines that were held back would be lost.
    pub fn flush(&mut self, now: BootTime, is_last: bool) {
        for line in self.due_lines(now, is_last) {
            airspyd_log::write(
                Line { text: format!("{}: {}", self.name(), line.text), ..line },
                Some(self.serial),
            );
        }
    }

    /// When the next summary or correction is due.
    pub fn deadline(&self) -> Option<BootTime> {
        let correction = self.outdated.as_ref().map(|&(_, changed)| changed + self.correction_wait);
        self.throttles.values().filter_map(Throttle::deadline).chain(correction).min()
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
    let mut line = describe_present(new);
    if was == State::Absent && new.state != State::Absent {
        let what = new.capabilities.as_ref().map(|known| format!("{} ({}) ", known.model, known.firmware));
        line.text = format!("found {}on port {}; {}", what.unwrap_or_default(), new.port, line.text);
    } else if was != State::Absent && new.state == State::Absent {
        line.text.replace_range(..State::Absent.name().len(), "unplugged");
        line.is_warning |= was == State::Streaming;
    }
    Some(line)
}

fn describe_present(view: &DeviceView) -> Line {
    let mut text = match (view.state, view.settings.rate()) {
        (State::Streaming, Some(rate)) => {
            format!("streaming {} at {rate}, epoch {}", view.settings.frequency(), view.epoch)
        }
        (state, _) => state.to_string(),
    };
    if !view.problems.is_empty() {
        text = format!("{text}: {}", view.reason());
    }
    Line::new(has_trouble(view) && view.state != State::Released, text)
}

/// A line for each impairment that has begun or ended, and for each beacon that has been lost or found.
fn describe_health(old: Option<&DeviceView>, new: &DeviceView) -> impl Iterator<Item = Line> + use<> {
    let (impairments, lost) =
        old.map(|old| (old.impairments.clone(), old.lost_beacons.clone())).unwrap_or_default();
    let begun = new.impairments.iter().filter(|(impairment, _)| !impairments.contains_key(impairment));
    let mut lines = Vec::from_iter(
        begun.map(|(impairment, evidence)| Line::warning(format!("{impairment}: {evidence}"))),
    );
    let ended = impairments.keys().filter(|impairment| !new.impairments.contains_key(impairment));
    lines.extend(ended.map(|impairment| Line::info(format!("no longer {impairment}"))));
    let gone = new.lost_beacons.iter().filter(|name| !lost.contains(name));
    lines.extend(gone.map(|name| {
        Line::warning(format!("the beacon {name} is lost: no receiver hears it, so nothing moves"))
    }));
    let found = lost.iter().filter(|name| !new.lost_beacons.contains(name));
    lines.extend(found.map(|name| Line::info(format!("the beacon {name} no longer counts as lost"))));
    lines.into_iter()
}

#[cfg(test)]
mod tests {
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
