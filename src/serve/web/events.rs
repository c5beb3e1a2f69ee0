//! The page's list of [`Events`]. What happens to many readers at once is one event, so that its cause stays in view.

use std::collections::{BTreeSet, VecDeque};

use airspyd_client::{Change, Device, StreamInfo};
use airspyd_model::{GapCause, Key, Serial, State, list};
use airspyd_report::{
    changes,
    doctor::counted,
    settings::{self, is_on},
    terminal::{self, short_name},
};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value as Json, json};

use super::mirror::Mirror;

const EVENTS_KEPT: usize = 50;
/// Changes on one topic that follow each other so closely are one event.
const TOGETHER: SignedDuration = SignedDuration::from_secs(3);

#[derive(PartialEq)]
enum Topic {
    Once,
    Settings(Serial, Vec<Key>),
    Readers(Fate),
}

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Moved { from: Serial, to: Serial },
    OutOfBand(Serial),
    BackInBand,
    Overloaded,
    StoppedReading,
}

struct Event {
    time: Timestamp,
    last_change: Timestamp,
    topic: Topic,
    /// Of an event about readers, this is what is said of a single one.
    subject: String,
    streams: BTreeSet<u64>,
    /// What is said of the readers.
    predicate: String,
    cause: Option<String>,
}

impl Event {
    fn text(&self) -> String {
        let count = self.streams.len() as u64;
        let subject = if count > 1 { &counted(count, "reader") } else { &self.subject };
        format!("{subject}{}{}", self.predicate, self.cause.as_deref().unwrap_or_default())
    }
}

/// Newest first.
#[derive(Default)]
pub struct Events(VecDeque<Event>);

impl Events {
    /// The `station` has taken the change in.
    pub fn note(&mut self, change: &Change, station: &Mirror, now: Timestamp) {
        match change {
            Change::Device { old: Some(old), new } => self.note_device(old, new, now),
            Change::Stream { old, new } => self.note_stream(old.as_ref(), new, station, now),
            Change::StreamClosed(_) => {}
            _ => self.event(Topic::Once, now).subject = changes::as_text(change),
        }
        // A receiver's new state may be told after its readers' moves.
        for event in self.0.iter_mut().filter(|event| now.duration_since(event.last_change) < TOGETHER) {
            if let (Topic::Readers(Fate::Moved { from, to }), None) = (&event.topic, &event.cause) {
                event.cause =
                    station.devices.get(from).and_then(|from| why_left(from, station.devices.get(to)?));
            }
        }
    }

    pub fn json(&self) -> Json {
        self.0.iter().map(|event| json!({ "time": event.time.to_string(), "text": event.text() })).collect()
    }

    fn note_device(&mut self, old: &Device, new: &Device, now: Timestamp) {
        let (name, mut texts) = (terminal::name(new), Vec::new());
        // Starting and stopping is no news, and the page itself causes it.
        if old.state != new.state && !(is_working(old) && is_working(new)) {
            texts.push(terminal::state(new));
        }
        for (impairment, why) in new.impairments.iter().filter(|(one, _)| !old.impairments.contains_key(one))
        {
            texts.push(format!("{name} is {impairment}: {why}"));
        }
        for impairment in old.impairments.keys().filter(|one| !new.impairments.contains_key(one)) {
            texts.push(format!("{name} is no longer {impairment}"));
        }
        for (these, those, news) in [(new, old, "is lost"), (old, new, "is no longer lost")] {
            let beacons = these.lost_beacons.iter().filter(|beacon| !those.lost_beacons.contains(beacon));
            texts.extend(beacons.map(|beacon| format!("{name}: the beacon {beacon} {news}")));
        }
        match new.locked_by_name.as_str() {
            holder if holder == old.locked_by_name => {}
            "" => texts.push(format!("{name} is unlocked")),
            holder => texts.push(format!("{name} is locked by {holder}")),
        }
        for text in texts {
            self.event(Topic::Once, now).subject = text;
        }
        let is_new = |&(key, value): &(Key, _)| old.setting(key.name()).is_some_and(|before| before != value);
        let mut changed = Vec::from_iter(new.keyed_settings().filter(is_new));
        // A preset moves the stages, each step other ones.
        if changed.iter().any(|&(key, value)| {
            matches!(key, Key::LinearityGain | Key::SensitivityGain) && key.is_set(value)
        }) {
            changed.retain(|(key, _)| !matches!(key, Key::LnaGain | Key::MixerGain | Key::VgaGain));
        }
        // The pool tunes a spare all day, and its bands follow from its rate.
        if old.home.is_none() && new.home.is_none() && new.locked_by_name.is_empty() {
            changed.retain(|(key, _)| !matches!(key, Key::Frequency | Key::SampleRate));
        }
        if old.setting(Key::SampleRate.name()) != new.setting(Key::SampleRate.name()) {
            changed.retain(|(key, _)| *key != Key::Bands);
        }
        if !changed.is_empty() && old.family.is_some() {
            let values = list(
                changed.iter().map(|&(key, value)| format!("{key} {}", settings::show(key, value))),
                "and",
            );
            let keys = changed.into_iter().map(|(key, _)| key).collect();
            self.event(Topic::Settings(new.serial, keys), now).subject = format!("{name}: {values}");
        }
    }

    /// A trunking station opens and tunes channels all day, which would crowd out the rest. So only trouble counts.
    fn note_stream(&mut self, old: Option<&StreamInfo>, new: &StreamInfo, station: &Mirror, now: Timestamp) {
        let name = |serial: Serial| station.devices.get(&serial).map_or(serial.to_string(), short_name);
        let was = old.and_then(|old| old.paused);
        let moved =
            old.filter(|old| old.device != new.device && old.frequency == new.frequency && !new.passive);
        let (fate, predicate) = match (moved, new.paused) {
            (Some(&StreamInfo { device: from, .. }), _) => (
                Fate::Moved { from, to: new.device },
                format!(" moved to {} from {}", name(new.device), name(from)),
            ),
            (_, now) if now == was && new.reader_stopped && old.is_none_or(|old| !old.reader_stopped) => {
                (Fate::StoppedReading, " stopped taking samples".to_owned())
            }
            (_, now) if now == was => return,
            (_, Some(GapCause::OutOfBand)) => {
                (Fate::OutOfBand(new.device), format!(" went out of band on {}", name(new.device)))
            }
            (_, Some(GapCause::Overload)) => (Fate::Overloaded, " paused for want of CPU time".to_owned()),
            (_, None) if was == Some(GapCause::OutOfBand) => {
                (Fate::BackInBand, " came back into band".to_owned())
            }
            _ => return,
        };
        let reader =
            if new.name.is_empty() { terminal::program(new.client_pid) } else { format!("\"{}\"", new.name) };
        let event = self.event(Topic::Readers(fate), now);
        (event.subject, event.predicate) = (format!("{reader} on {}", new.frequency), predicate);
        event.streams.insert(new.id);
        let cause = match was.filter(|_| moved.is_some()) {
            Some(GapCause::OutOfBand) => ", which was tuned away",
            Some(GapCause::Stall) => ", which had fallen silent",
            _ => return,
        };
        event.cause.get_or_insert_with(|| cause.to_owned());
    }

    /// The recent event on this topic, or else a new one.
    fn event(&mut self, topic: Topic, now: Timestamp) -> &mut Event {
        let is_open =
            |event: &Event| event.topic == topic && now.duration_since(event.last_change) < TOGETHER;
        let index = self.0.iter().position(is_open).filter(|_| topic != Topic::Once).unwrap_or_else(|| {
            let (subject, streams, predicate, cause) = Default::default();
            self.0.truncate(EVENTS_KEPT - 1);
            self.0.push_front(Event {
                time: now,
                last_change: now,
                topic,
                subject,
                streams,
                predicate,
                cause,
            });
            0
        });
        self.0[index].last_change = now;
        &mut self.0[index]
    }
}

fn is_working(device: &Device) -> bool {
    matches!(device.state, State::Idle | State::Streaming)
}

fn why_left(from: &Device, to: &Device) -> Option<String> {
    if !is_working(from) {
        Some(format!(", which was {}", from.state))
    } else if !from.impairments.is_empty() {
        Some(format!(", which was {}", terminal::impairments(from)))
    } else if is_on(from, Key::Drain) {
        Some(", which was drained".to_owned())
    } else {
        (from.home.is_none() && to.home.is_some()).then(|| format!(", as {} is back", short_name(to)))
    }
}
