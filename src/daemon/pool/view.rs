//! Snapshots for D-Bus and the journal: a [`DeviceView`] of each receiver, a [`StreamView`] of each stream.

use std::sync::Arc;

use airspyd_model::{
    Capabilities, ChannelParams, Family, Format, Frequency, GapCause, Layers, Role, SampleRate, Serial,
    Settings, State, StreamId,
};

use super::{
    Caller, Pool, Problem, Receiver, Stream, control::check_tuning, lock::Lock,
    stream_requests::check_served, tuner::Tuner,
};

#[derive(Clone, Debug, PartialEq)]
pub struct DeviceView {
    pub alias: String,
    pub port: String,
    pub state: State,
    pub problems: Vec<Problem>,
    pub lock: Option<Lock>,
    /// Whether the configuration file has a section for the receiver.
    pub is_configured: bool,
    pub is_locked_in_file: bool,
    pub is_ignored: bool,
    pub stands_in_for: Option<Serial>,
    pub epoch: u64,
    pub settings: Settings,
    pub layers: Layers,
    pub capabilities: Option<Capabilities>,
    pub expected_family: Family,
}

impl DeviceView {
    /// What is amiss and how to mend it, or empty.
    pub fn reason(&self) -> String {
        Vec::from_iter(self.problems.iter().map(Problem::to_string)).join("; ")
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct StreamView {
    pub device: Option<Serial>,
    pub frequency: Frequency,
    /// `None`, and the bandwidth zero, for the whole band of a receiver that has not been seen.
    pub rate: Option<SampleRate>,
    pub bandwidth: Frequency,
    pub format: Format,
    pub owner: Arc<Caller>,
    pub is_whole_band: bool,
    pub is_passive: bool,
    pub role: Option<Role>,
    /// How often a tuner's ring has been replaced.
    pub ring: u32,
    /// Why the receiver does not take some of a controller's settings.
    pub refused_settings: Vec<String>,
    /// Why nothing is coming.
    pub pause: Option<GapCause>,
    /// What is amiss and how to mend it, or empty.
    pub reason: String,
}

const OVERLOADED: &str = "it is among the costliest channels, and there is not the CPU time for all; \
                          close channels, or lower their rates";

impl Pool {
    pub fn device_view(&self, receiver: &Receiver) -> DeviceView {
        let state = receiver.state();
        DeviceView {
            alias: receiver.alias().to_owned(),
            port: receiver
                .plug()
                .filter(|_| state != State::Absent)
                .map(|plug| plug.port.clone())
                .unwrap_or_default(),
            state,
            problems: receiver.problems(),
            lock: self.lock_on(receiver),
            is_configured: receiver.profile.is_some(),
            is_locked_in_file: receiver.is_locked_in_file(),
            is_ignored: receiver.is_ignored(),
            stands_in_for: receiver.persistent.stands_in_for,
            epoch: receiver.persistent.epoch,
            settings: receiver.settings().clone(),
            layers: receiver.layers().clone(),
            capabilities: receiver.capabilities().cloned(),
            expected_family: receiver.expected_family(),
        }
    }

    pub fn stream_view(&self, id: StreamId) -> StreamView {
        let stream = &self.streams[&id];
        let (receiver, tuner) = (self.receiver_of(stream), stream.tuner.as_deref());
        let (channel, format) = (stream.kind.channel(), stream.encoding.format);
        let centre = || Some(receiver?.settings().frequency());
        let full_rate = || Some(format.rate_at(receiver?.settings().rate()?));
        let is_out_of_band =
            !self.is_in_band(stream) || tuner.is_some_and(|tuner| tuner.over_quota.is_some());
        let role = self.role(id, stream);
        let refused = tuner.filter(|_| role == Some(Role::Controller)).map(|tuner| &tuner.refused_settings);
        let pause = match receiver {
            Some(receiver) => receiver.outage(self.now).or(is_out_of_band.then_some(GapCause::OutOfBand)),
            None => Some(GapCause::Unplug),
        };
        let (pause, reason) = match pause {
            Some(_) => (pause, self.why_paused(stream, role)),
            None if stream.is_overloaded => (Some(GapCause::Overload), Some(OVERLOADED.to_owned())),
            None => (None, self.outside_usable(stream)),
        };
        StreamView {
            device: stream.device,
            frequency: stream.window().and_then(|params| params.centre).or_else(centre).unwrap_or_default(),
            rate: channel.map(|params| params.rate).or_else(full_rate),
            bandwidth: channel
                .map(ChannelParams::width)
                .or_else(|| Some(receiver?.window?.usable))
                .unwrap_or_default(),
            format,
            owner: stream.owner.clone(),
            is_whole_band: channel.is_none(),
            is_passive: stream.is_passive,
            role,
            ring: stream.ring,
            refused_settings: refused.into_iter().flatten().map(|(_, refusal)| refusal.to_string()).collect(),
            pause,
            reason: reason.unwrap_or_default(),
        }
    }

    fn why_paused(&self, stream: &Stream, role: Option<Role>) -> Option<String> {
        if let Some(refusal) = stream.tuner.as_ref().and_then(|tuner| tuner.over_quota.as_ref()) {
            return Some(refusal.to_string());
        }
        if stream.unserved.is_some() {
            return stream.unserved.clone();
        }
        let receiver = self.receiver_of(stream)?;
        match (receiver.outage(self.now), receiver.state_problem()) {
            (Some(_), Some(problem)) => {
                Some(format!("{} is {}: {problem}", receiver.name(), receiver.state()))
            }
            (Some(GapCause::Unplug), None) => Some(format!("{} is absent; plug it in", receiver.name())),
            (Some(GapCause::Unavailable), None) => Some(format!("{} is being released", receiver.name())),
            (Some(_), None) => Some(format!("{} does not start; check its cable and power", receiver.name())),
            (None, _) if stream.is_placed => {
                Some("it waits for a spare, whose channels are going home".to_owned())
            }
            (None, _) => match &stream.tuner {
                Some(tuner) => self.why_out_of_band(tuner, receiver, role),
                None => check_served(receiver, stream.window()?).err().map(|refusal| refusal.message),
            },
        }
    }

    fn why_out_of_band(&self, tuner: &Tuner, receiver: &Receiver, role: Option<Role>) -> Option<String> {
        let is_controller = role == Some(Role::Controller);
        let listener = || self.streams_on(receiver.serial).find(|(_, other)| self.is_listener(other));
        let remedy = match self.lock_on(receiver).filter(|_| !is_controller) {
            Some(lock @ Lock::Program(_)) => format!("close {lock}, which controls it, or add a receiver"),
            Some(lock) => format!("it is locked by {lock}, so unlock it, or add a receiver"),
            None if !tuner.may_tune => "this program may not retune it".to_owned(),
            None => match listener().filter(|_| !is_controller) {
                Some((_, other)) => {
                    format!("close {}, which receives from it, or add a receiver", other.owner)
                }
                None => match check_tuning(receiver, tuner) {
                    Err(refusal) => return Some(refusal.message),
                    Ok(()) if is_controller => "an administrator has retuned it, so tune again".to_owned(),
                    Ok(()) => "it is kept for another program for a moment".to_owned(),
                },
            },
        };
        let (held, name) = (receiver.window?.tuning, receiver.name());
        Some(format!(
            "{} at {} does not fit {name}, which is held on {} at {}; {remedy}",
            tuner.centre, tuner.rate, held.centre, held.rate
        ))
    }

    /// A warning for a channel off the centre that is served, but not from the clean part of the band.
    pub(super) fn outside_usable(&self, stream: &Stream) -> Option<String> {
        let (receiver, params) = (self.receiver_of(stream)?, stream.kind.channel()?);
        let (centre, usable) = (receiver.window?.tuning.centre, receiver.window?.band());
        let span = params.span(centre);
        let is_off_centre = params.centre.is_some_and(|own| own != centre);
        (is_off_centre && !usable.covers(span) && self.is_in_band(stream)).then(|| {
            format!(
                "{span} reaches outside the usable bandwidth of {}, {usable}, so it is weaker and may carry \
                 aliases; tune the receiver closer, or raise its rate",
                receiver.name()
            )
        })
    }
}
