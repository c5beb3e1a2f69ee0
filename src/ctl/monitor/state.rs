//! All that the monitor knows. No terminal, clock or bus in here.

use std::collections::{BTreeMap, VecDeque};

use airspyd_client::{Change, Device, StreamInfo};
use airspyd_model::{
    BeaconStatus, ChannelStatistics, Gap, GapCause, SampleRate, Serial, State as DeviceState, Statistics,
};
use airspyd_report::terminal::{impairments, short_name, state_and_reason};
use jiff::civil::Time;
use ratatui::crossterm::event::KeyEvent;

use super::{adjustment::Adjustment, history::History};
use crate::spectrum::trace::Trace;

const MOST_EVENTS: usize = 20;

pub enum Message {
    Key(KeyEvent),
    Resized,
    TerminalGone,
    /// With the name of the process, if it is about a stream.
    Change(Change, String),
    Figures(Figures),
    StreamEvent(Serial, StreamEvent),
    Refused(String),
}

/// What the monitor has to ask for again and again.
#[derive(Default)]
pub struct Figures {
    pub receivers: BTreeMap<Serial, Statistics>,
    /// Those of the selected receiver's channels, by stream.
    pub channels: BTreeMap<u64, ChannelStatistics>,
    pub beacons: Vec<BeaconStatus>,
}

/// What happened on the monitor's own stream.
pub enum StreamEvent {
    Spectrum(Trace),
    Gap(Gap, SampleRate),
    /// Why nothing comes.
    Outage(String),
}

pub enum Action {
    Adjust(Serial, Adjustment),
    Redraw,
    Suspend,
    Quit,
}

#[derive(Default)]
pub enum Mode {
    #[default]
    Watching,
    Help,
    Typing(Prompt, String),
}

#[derive(Clone, Copy)]
pub enum Prompt {
    Frequency,
    Settings,
}

pub struct Event {
    pub time: Time,
    pub text: String,
    pub is_trouble: bool,
}

#[derive(Default)]
pub struct State {
    pub devices: BTreeMap<Serial, Device>,
    /// Each with the name of its reader.
    pub streams: BTreeMap<u64, (StreamInfo, String)>,
    pub figures: Figures,
    pub daemon_is_gone: bool,
    pub events: VecDeque<Event>,
    pub selected: Option<Serial>,
    pub history: History,
    pub outage: Option<String>,
    /// Whether the user has stopped the reading of samples.
    pub is_paused: bool,
    pub zoom: u32,
    pub mode: Mode,
    /// Shown until the next key.
    pub error: Option<String>,
}

impl State {
    pub fn new(selected: Option<Serial>) -> Self {
        Self { selected, zoom: 1, ..Self::default() }
    }

    pub fn update(&mut self, message: Message, now: Time) -> Option<Action> {
        match message {
            Message::Key(key) => return self.press(key),
            Message::TerminalGone => return Some(Action::Quit),
            Message::Resized => {}
            Message::Change(change, reader) => self.apply(change, reader, now),
            Message::Figures(figures) => self.figures = figures,
            Message::StreamEvent(serial, event) if Some(serial) == self.wanted() => {
                self.apply_stream_event(event, now)
            }
            Message::StreamEvent(..) => {}
            Message::Refused(why) => self.error = Some(why),
        }
        None
    }

    /// The receiver whose samples are to be read.
    pub fn wanted(&self) -> Option<Serial> {
        self.selected.filter(|_| !self.is_paused)
    }

    pub fn device(&self) -> Option<&Device> {
        self.devices.get(&self.selected?)
    }

    pub fn streams_of(&self, serial: Serial) -> impl Iterator<Item = &(StreamInfo, String)> {
        self.streams.values().filter(move |(stream, _)| stream.device == serial)
    }

    pub(super) fn select_next(&mut self, direction: isize) {
        let serials = Vec::from_iter(self.devices.keys().copied());
        let place = serials.iter().position(|&serial| Some(serial) == self.selected);
        let next = place.map_or(0, |place| (place as isize + direction).rem_euclid(serials.len() as isize));
        if let Some(&serial) = serials.get(next as usize).filter(|&&serial| Some(serial) != self.selected) {
            (self.selected, self.history, self.outage) = (Some(serial), History::default(), None);
        }
    }

    fn apply(&mut self, change: Change, reader: String, now: Time) {
        match change {
            Change::Device { old, new: device } => {
                self.log_health(now, old.as_deref(), &device);
                if old
                    .is_none_or(|old| (old.state, &old.state_reason) != (device.state, &device.state_reason))
                {
                    let is_well = device.state_reason.is_empty()
                        && matches!(device.state, DeviceState::Idle | DeviceState::Streaming);
                    self.log(
                        now,
                        format!("{} is {}", short_name(&device), state_and_reason(&device)),
                        !is_well,
                    );
                }
                self.selected.get_or_insert(device.serial);
                self.devices.insert(device.serial, *device);
            }
            Change::Stream { new: stream, .. } => drop(self.streams.insert(stream.id, (stream, reader))),
            Change::StreamClosed(stream) => drop(self.streams.remove(&stream.id)),
            Change::DaemonLeft => {
                self.daemon_is_gone = true;
                self.streams.clear();
                self.log(now, "airspyd has stopped".to_owned(), true);
            }
            Change::DaemonReturned => {
                self.daemon_is_gone = false;
                self.devices.clear();
                self.log(now, "airspyd is back".to_owned(), false);
            }
            _ => {}
        }
    }

    fn log_health(&mut self, now: Time, old: Option<&Device>, new: &Device) {
        let (name, impaired) = (short_name(new), impairments(new));
        if old.map(impairments).unwrap_or_default() != impaired {
            self.log(
                now,
                format!("{name} is {}", if impaired.is_empty() { "sound" } else { &impaired }),
                !impaired.is_empty(),
            );
        }
        for beacon in
            new.lost_beacons.iter().filter(|beacon| old.is_none_or(|old| !old.lost_beacons.contains(beacon)))
        {
            self.log(now, format!("the beacon {beacon} is lost"), true);
        }
    }

    fn apply_stream_event(&mut self, event: StreamEvent, now: Time) {
        match event {
            StreamEvent::Spectrum(trace) => {
                self.outage = None;
                self.history.add(trace);
            }
            StreamEvent::Outage(why) => self.outage = Some(why),
            // The monitor's own lag says nothing about the receiver, so it is not logged.
            StreamEvent::Gap(Gap { cause: GapCause::SlowReader, .. }, _) => self.history.add_gap(),
            StreamEvent::Gap(Gap { cause, samples, .. }, rate) => {
                self.history.add_gap();
                self.log(
                    now,
                    format!("gap: {cause}, {:.3} s lost", rate.duration_of(samples).as_secs_f64()),
                    true,
                );
            }
        }
    }

    fn log(&mut self, time: Time, text: String, is_trouble: bool) {
        self.events.truncate(MOST_EVENTS - 1);
        self.events.push_front(Event { time, text, is_trouble });
    }
}
