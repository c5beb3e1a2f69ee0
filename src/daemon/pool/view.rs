//! Snapshots for D-Bus and the journal: a [`DeviceView`] of each receiver, a [`StreamView`] of each stream.

use std::{collections::BTreeMap, sync::Arc};

use airspyd_model::{
    Band, BootTime, Capabilities, ChannelParams, Family, Format, Frequency, GapCause, Impairment, Layers,
    Refusal, Role, SampleRate, Serial, Settings, State, StreamId,
};

use super::{
    Caller, Pool, Problem, Receiver, Stream,
    control::{check_tuning, is_fast_enough},
    lock::Lock,
    stream_requests::check_served,
    tuner::Tuner,
};

#[derive(Clone, Debug, PartialEq)]
pub struct DeviceView {
    pub alias: String,
    pub port: String,
    pub state: State,
    pub problems: Vec<Problem>,
    /// Each with the evidence for it.
    pub impairments: BTreeMap<Impairment, String>,
    /// The lost beacons that the receiver covers.
    pub lost_beacons: Vec<String>,
    pub home: Option<Frequency>,
    /// Whether the receiver is asked to stream only for a probe.
    pub is_probing: bool,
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
    pub name: Arc<str>,
    pub is_whole_band: bool,
    pub is_placed: bool,
    /// Whether the stream's reader has stopped taking the samples that come.
    pub is_unread: bool,
    pub is_passive: bool,
    pub role: Option<Role>,
    /// How often a tuner's ring has been replaced.
    pub ring: u32,
    /// Why the receiver does not take some of a controller's settings.
    pub refused_settings: Vec<String>,
    /// Why nothing is coming.
    pub pause: Option<GapCause>,
    /// What a partial window receives, if anything of it is missing.
    pub part: Option<Band>,
    /// What is amiss and how to mend it, or empty.
    pub reason: String,
}

/// How a stream is being served, for the journal's account of outages.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Service {
    Flowing,
    /// Nothing is amiss, but its receiver has yet to deliver.
    Starting,
    Interrupted(Interruption),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interruption {
    Gap(GapCause),
    /// Samples come, but they hold only noise.
    Deaf {
        since: BootTime,
    },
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
            impairments: self.describe_impairments(receiver),
            lost_beacons: receiver
                .window
                .map(|window| self.health.lost_beacons(window.band()))
                .unwrap_or_default(),
            home: receiver.home.map(|home| home.tuning.centre),
            is_probing: self.health.is_probing(receiver.serial),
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
        let role = self.role(id, stream);
        let refused = tuner.filter(|_| role == Some(Role::Controller)).map(|tuner| &tuner.refused_settings);
        let pause = self.pause_of(stream);
        let reason = match pause {
            Some(GapCause::Overload) => Some(OVERLOADED.to_owned()),
            Some(_) => self.why_paused(stream, role),
            None if self.received_part(stream).is_some() => self.why_partial(stream, role),
            None => self.outside_usable(stream),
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
            name: stream.name.clone(),
            is_whole_band: channel.is_none(),
            is_placed: stream.is_placed,
            is_unread: stream.is_unread && pause.is_none(),
            is_passive: stream.is_passive,
            role,
            ring: stream.ring,
            refused_settings: refused.into_iter().flatten().map(|(_, refusal)| refusal.to_string()).collect(),
            pause,
            part: self.received_part(stream).filter(|_| pause.is_none() && reason.is_some()),
            reason: reason.unwrap_or_default(),
        }
    }

    pub(super) fn pause_of(&self, stream: &Stream) -> Option<GapCause> {
        let Some(receiver) = self.receiver_of(stream) else { return Some(GapCause::Unplug) };
        let is_over_quota = stream.tuner.as_ref().is_some_and(|tuner| tuner.over_quota.is_some());
        let is_out_of_band =
            is_over_quota || !(self.is_in_band(stream) || self.received_part(stream).is_some());
        let own = is_out_of_band
            .then_some(GapCause::OutOfBand)
            .or(stream.is_overloaded.then_some(GapCause::Overload));
        receiver.outage(self.now).or(own)
    }

    /// How a stream is being served. A passive stream that is out of band has lost nothing that it had a claim to.
    pub fn service(&self, stream: &Stream) -> Service {
        let Some(serial) = stream.device else {
            return Service::Interrupted(Interruption::Gap(GapCause::Unplug));
        };
        match (self.interruption(serial), self.pause_of(stream)) {
            (_, Some(GapCause::OutOfBand)) if stream.is_passive => Service::Starting,
            (_, Some(cause)) => Service::Interrupted(Interruption::Gap(cause)),
            (Some(interruption), None) => Service::Interrupted(interruption),
            (None, None) if self.receivers[&serial].warm_at().is_some() => Service::Flowing,
            (None, None) => Service::Starting,
        }
    }

    /// What keeps a receiver from serving any of its streams.
    pub fn interruption(&self, serial: Serial) -> Option<Interruption> {
        let receiver = self.receivers.get(&serial)?;
        let gap = receiver.outage(self.now).or(receiver.is_silent().then_some(GapCause::Stall));
        gap.map(Interruption::Gap)
            .or(self.health.deaf_since(serial).map(|since| Interruption::Deaf { since }))
    }

    pub fn rate_and_usable_bandwidth(&self, serial: Serial) -> Result<(SampleRate, Frequency), Refusal> {
        let receiver = self.receiver(serial)?;
        let window = receiver.window_under(receiver.settings());
        Ok((window.tuning.rate, window.usable))
    }

    /// What a stream that has a level to measure occupies: a channel, or the window of a tuner.
    pub fn measured_band(&self, stream: &Stream) -> Option<Band> {
        let (window, params) = (self.receiver_of(stream)?.window?, stream.window()?);
        let span = self.received_part(stream).unwrap_or(params.span(window.tuning.centre));
        Some(if stream.kind.channel().is_some() { span } else { window.band() })
            .filter(|_| self.pause_of(stream).is_none())
    }

    fn why_partial(&self, stream: &Stream, role: Option<Role>) -> Option<String> {
        let (missing, receiver) = (self.missing_part(stream)?, self.receiver_of(stream)?);
        let why = match self.is_in_band(stream) {
            true => {
                let (name, rate) = (receiver.name(), receiver.window?.tuning.rate);
                Some(format!("{name} runs at up to {rate}; ask for a lower rate"))
            }
            false => self.why_paused(stream, role),
        };
        Some(why.map_or(missing.clone(), |why| format!("{missing}: {why}")))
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
                None => {
                    check_served(receiver, stream.window()?, stream.takes_part).err().map(|it| it.message)
                }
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
                    Ok(()) if is_controller && !is_fast_enough(receiver, tuner) => {
                        "it runs no faster, so ask for a lower rate".to_owned()
                    }
                    Ok(()) if is_controller => "an administrator has retuned it, so tune again".to_owned(),
                    Ok(()) => "it is kept for another program for a moment".to_owned(),
                },
            },
        };
        let (held, covered, name) = (receiver.window?.tuning, receiver.window?.band(), receiver.name());
        Some(format!(
            "{} at {} does not fit {name}, which is held on {} at {} and covers {covered}; {remedy}",
            tuner.centre, tuner.rate, held.centre, held.rate
        ))
    }

    /// A warning for a channel that is served, but not from the clean part of the band. One that names its receiver
    /// and has its centre needs none, as it gets what the receiver gives.
    pub(super) fn outside_usable(&self, stream: &Stream) -> Option<String> {
        let (receiver, params) = (self.receiver_of(stream)?, stream.kind.channel()?);
        let (centre, usable) = (receiver.window?.tuning.centre, receiver.window?.band());
        let span = params.span(centre);
        let remedy = match params.is_centred_on(centre) {
            true => stream.is_placed.then_some("ask for less bandwidth")?,
            false => "tune the receiver closer",
        };
        (!usable.covers(span) && self.is_in_band(stream)).then(|| {
            format!(
                "{span} reaches outside the usable bandwidth: {} covers {usable}, so it is weaker and may carry \
                 aliases; {remedy}, or raise the receiver's rate",
                receiver.name()
            )
        })
    }
}
