//! A [`Decision`] is the journal's line for one thing that the pool did, with its reason.

use std::collections::BTreeMap;

use airspyd_model::{GapCause, Key, Serial, Settings, StreamId, list};

use super::{
    Action, Pool, Receiver,
    health::Grade,
    placement::{Homecoming, Plan, Rule},
    relocation::{Motive, Relocation},
};

/// The most channels whose frequencies one line lists.
const MOST_LISTED: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Importance {
    /// A channel has opened on a receiver that covered it already.
    Routine,
    Notable,
    Warning,
}

/// What brought a decision about. Each origin has its own share of the journal, so that no client can crowd
/// out a failover.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// A receiver was lost or came back, or its gain had to change.
    Station,
    /// A channel was opened, or the last one was closed.
    Call,
    /// Somebody set a setting, or edited the file.
    Owner,
    /// A program changed a setting for as long as it holds the receiver.
    Program,
    /// A client tuned a channel or a receiver, let go of one, or asked for what cannot be served.
    Client,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Decision {
    /// The receiver that the line is about.
    pub receiver: Serial,
    pub importance: Importance,
    pub origin: Origin,
    pub text: String,
}

impl Decision {
    pub(super) fn notable(receiver: Serial, origin: Origin, text: String) -> Self {
        Self { receiver, importance: Importance::Notable, origin, text }
    }
}

/// Channels that went to one receiver together. The plan is the first channel's.
pub struct Move {
    pub plan: Plan,
    /// The receiver on which the channels were stranded.
    pub lost: Option<Serial>,
    pub channels: Vec<StreamId>,
}

impl Move {
    /// A channel that only follows others to their new receiver shares their line.
    pub fn record(moves: &mut Vec<Self>, plan: Plan, lost: Option<Serial>, channel: StreamId) {
        let same_way = moves
            .iter_mut()
            .rev()
            .find(|earlier| (earlier.plan.receiver, earlier.lost) == (plan.receiver, lost));
        match same_way.filter(|_| plan.rule == Rule::Covered) {
            Some(earlier) => earlier.channels.push(channel),
            None => moves.push(Self { plan, lost, channels: vec![channel] }),
        }
    }
}

impl Pool {
    pub(super) fn describe(&self, Move { plan, lost, channels }: &Move) -> Decision {
        let failed = lost.filter(|&lost| lost != plan.receiver).and_then(|lost| self.receivers.get(&lost));
        let what = match failed {
            Some(failed) => {
                format!("failover of {} from {}", self.name_channels(channels), self.as_lost(failed))
            }
            None => format!("placed {}", self.name_channels(channels)),
        };
        let tuned =
            plan.tuning.map(|tuning| format!("{} at {}", tuning.centre, tuning.rate)).unwrap_or_default();
        let original = plan.stands_in_for.and_then(|serial| self.receivers.get(&serial));
        let why = match (plan.rule, original) {
            (Rule::Covered, _) => "it covers that as it is tuned".to_owned(),
            (Rule::Spare | Rule::FreedSpare, Some(original)) => {
                let role = if self.receivers[&plan.receiver].is_standby() { "standby" } else { "spare" };
                format!("as a {role} it takes over from {}, on {tuned}", original.name())
            }
            (Rule::Spare | Rule::FreedSpare, None) => format!("as an unused spare it is tuned to {tuned}"),
            (Rule::Recentred, _) => format!("it is recentred on {tuned}, so that all its channels fit"),
            (Rule::AwayFromHome, _) => {
                format!("it is unused and no spare is free, so it is tuned to {tuned}")
            }
            (Rule::Wait, _) => {
                "no other receiver can serve that, so it waits for this one to come back".to_owned()
            }
        };
        let importance = match (plan.rule, failed) {
            (_, Some(_)) | (Rule::Wait, _) => Importance::Warning,
            (Rule::Covered, None) => Importance::Routine,
            _ => Importance::Notable,
        };
        let origin = match (*lost, plan.rule) {
            (Some(lost), _) => self.origin_of_stranding(lost),
            (None, Rule::Wait) => Origin::Client,
            (None, _) => Origin::Call,
        };
        Decision { receiver: plan.receiver, importance, origin, text: format!("{what}: {why}") }
    }

    pub(super) fn describe_tuner_move(&self, id: StreamId, from: Serial, to: Serial) -> Decision {
        let (owner, lost) = (&self.streams[&id].owner, self.as_lost(&self.receivers[&from]));
        let origin = self.origin_of_stranding(from);
        let importance = if origin == Origin::Station { Importance::Warning } else { Importance::Notable };
        Decision { receiver: to, importance, origin, text: format!("{owner} moves here from {lost}") }
    }

    pub(super) fn describe_move_for_part(&self, id: StreamId, from: Serial, to: Serial) -> Decision {
        let moved = self.describe_tuner_move(id, from, to);
        Decision { text: format!("{}, for a part of its window", moved.text), ..moved }
    }

    pub(super) fn describe_homecoming(
        &self,
        spare: Serial,
        Homecoming { home, channels, .. }: &Homecoming,
    ) -> Decision {
        let (channels, spare) = (self.name_channels(channels), self.receivers[&spare].name());
        let text = format!(
            "return of {channels} from {spare}: this receiver is back, and the spare is needed elsewhere"
        );
        Decision::notable(*home, Origin::Station, text)
    }

    /// One line for each group of streams that go the same way for the same reason.
    pub(super) fn describe_relocations(&self, moves: &[(StreamId, Relocation)]) -> Vec<Decision> {
        let mut groups = BTreeMap::<_, Vec<StreamId>>::new();
        for &(id, Relocation { to, motive, .. }) in moves {
            groups.entry((to, self.streams[&id].device, motive)).or_default().push(id);
        }
        let describe = |((to, from, motive), ids): ((Serial, Option<Serial>, Motive), Vec<StreamId>)| {
            let from = self.receivers.get(&from?)?;
            let (channels, tuners): (Vec<_>, Vec<_>) =
                ids.into_iter().partition(|id| self.streams[id].is_placed);
            let programs = tuners.iter().take(MOST_LISTED).map(|id| self.streams[id].owner.to_string());
            let what =
                list(programs.chain((!channels.is_empty()).then(|| self.name_channels(&channels))), "and");
            let (verb, importance, why) = match motive {
                Motive::Silence => ("failover", Importance::Warning, "is silent"),
                Motive::Evacuation(_) if from.grade() >= Grade::Recovering => {
                    ("failover", Importance::Warning, "is deaf")
                }
                Motive::Evacuation(_) if from.is_drained() => ("move", Importance::Notable, "is drained"),
                Motive::Evacuation(_) => ("failover", Importance::Warning, "is flaky"),
                Motive::Homecoming => ("return", Importance::Notable, "no longer needs to stand in"),
                Motive::HurriedHomecoming => ("return", Importance::Notable, "is needed elsewhere"),
                Motive::Reserved => ("move", Importance::Notable, "is a standby now"),
            };
            let text = format!("{verb} of {what} from {}, which {why}", from.name());
            Some(Decision { receiver: to, importance, origin: Origin::Station, text })
        };
        groups.into_iter().filter_map(describe).collect()
    }

    /// Says who has changed which of a receiver's settings from `before`, if any.
    pub(super) fn log_settings(
        &mut self,
        serial: Serial,
        before: &Settings,
        origin: Origin,
        who: impl std::fmt::Display,
    ) {
        let Some(after) = self.receivers.get(&serial).map(Receiver::settings) else { return };
        let changed = Vec::from_iter(after.changed_since(Some(before)));
        let shown = after.iter().filter(|(key, value)| changed.contains(key) && key.is_set(value));
        // A preset moves the three stages too, which goes without saying.
        let has_preset = shown.clone().any(|(key, _)| key.is_preset());
        let shown = shown
            .filter(|&(key, _)| !(has_preset && matches!(key, Key::LnaGain | Key::MixerGain | Key::VgaGain)));
        let values = Vec::from_iter(shown.map(|(key, value)| format!("{key} to {}", key.show(value))));
        if !values.is_empty() {
            let text = format!("{who} sets {}", list(values, "and"));
            self.actions.push(Action::Log(Decision::notable(serial, origin, text)));
        }
    }

    pub(super) fn describe_unserved(&self, receiver: Serial, channels: &[StreamId]) -> Decision {
        let why =
            channels.iter().find_map(|id| self.streams.get(id)?.unserved.as_deref()).unwrap_or_default();
        let has_part = |id| self.streams.get(id).is_some_and(|stream| self.pause_of(stream).is_none());
        let what = if channels.iter().all(has_part) { "only a part" } else { "no samples" };
        let text = format!("{what} for {}: {why}", self.name_channels(channels));
        Decision {
            receiver,
            importance: Importance::Warning,
            origin: self.origin_of_stranding(receiver),
            text,
        }
    }

    /// Channels that get nothing from a working receiver are outside its band, because of some client.
    fn origin_of_stranding(&self, serial: Serial) -> Origin {
        let is_working = self.receivers.get(&serial).is_some_and(|receiver| !receiver.is_lost(self.now));
        if is_working { Origin::Client } else { Origin::Station }
    }

    pub(super) fn log_if_outside_usable(&mut self, id: StreamId) {
        let stream = &self.streams[&id];
        if let Some((receiver, warning)) = stream.device.zip(self.outside_usable(stream)) {
            let text = format!("stream {id} of {}: {warning}", stream.owner);
            let (importance, origin) = (Importance::Warning, Origin::Client);
            self.actions.push(Action::Log(Decision { receiver, importance, origin, text }));
        }
    }

    fn as_lost(&self, receiver: &Receiver) -> String {
        let why = match receiver.outage(self.now) {
            None => "tuned elsewhere".to_owned(),
            Some(GapCause::Unplug) => "unplugged".to_owned(),
            Some(GapCause::Stall) => "silent".to_owned(),
            Some(_) if receiver.is_released() => "released".to_owned(),
            Some(_) => receiver.state().to_string(),
        };
        format!("{}, which is {why}", receiver.name())
    }

    fn name_channels(&self, channels: &[StreamId]) -> String {
        let centres = channels.iter().filter_map(|id| self.streams.get(id)?.window()?.centre);
        let mut listed = Vec::from_iter(centres.take(MOST_LISTED).map(|centre| centre.to_string()));
        listed
            .extend((channels.len() > MOST_LISTED).then(|| format!("{} more", channels.len() - MOST_LISTED)));
        format!("the channel{} at {}", if channels.len() == 1 { "" } else { "s" }, list(listed, "and"))
    }
}
