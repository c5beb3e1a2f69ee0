//! What placement knows: a [`Candidate`] for each receiver, and the [`Demand`] of one channel.

use airspyd_model::{
    Band, Capabilities, ChannelParams, ConverterOffset, Family, Frequency, Mode, SampleRate, Serial,
    Settings, State, StreamId,
};

use crate::pool::{health::Grade, lock::Lock};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    pub centre: Frequency,
    pub rate: SampleRate,
}

/// A tuning, and the width that is usable at it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    pub tuning: Tuning,
    pub usable: Frequency,
}

impl Window {
    /// What a receiver covers under `settings`, once it has been seen.
    pub fn of(settings: &Settings, capabilities: Option<&Capabilities>) -> Option<Self> {
        let mode = capabilities?.mode(settings.rate()?)?;
        Some(Self { tuning: Tuning { centre: settings.frequency(), rate: mode.rate }, usable: mode.usable })
    }

    pub fn band(self) -> Band {
        Band::around(self.tuning.centre, self.usable)
    }

    pub fn covers(self, channel: ChannelParams) -> bool {
        channel.rate <= self.tuning.rate && self.band().covers(channel.span(self.tuning.centre))
    }

    /// Whether the channel is covered, or else has as much as a channel of its width can.
    pub fn covers_or_is_centred_on(self, channel: ChannelParams) -> bool {
        self.covers(channel) || channel.is_centred_on(self.tuning.centre)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Availability {
    /// The receiver is delivering samples.
    Streaming,
    /// The receiver can be expected to deliver as soon as it is started.
    Ready,
    /// The receiver may come back by itself.
    Unavailable(State),
    Released,
    /// The configuration file says never to open the receiver.
    Ignored,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlacedChannel {
    pub id: StreamId,
    pub params: ChannelParams,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Candidate {
    pub serial: Serial,
    pub name: String,
    pub family: Family,
    pub availability: Availability,
    /// Whether streams should stop waiting. A receiver that has only just fallen silent is not lost yet.
    pub is_lost: bool,
    /// Whether the receiver has just fallen silent.
    pub is_silent: bool,
    pub grade: Grade,
    pub is_drained: bool,
    pub is_standby: bool,
    /// Whether the receiver's window is only that of a probe.
    pub is_tuned_for_probe: bool,
    pub is_locked_in_file: bool,
    /// What the receiver covers as it is tuned now.
    pub window: Window,
    /// The window that the receiver's owner chose. A spare has none.
    pub home: Option<Window>,
    /// The modes that the pool may choose, the slowest first. Empty until the receiver has been seen.
    pub modes: Vec<Mode>,
    /// The rate that the receiver's owner chose, which the pool never exceeds.
    pub owner_rate: Option<SampleRate>,
    /// The frequencies at which the pool may place channels on the receiver.
    pub bands: Vec<Band>,
    pub converter_offset: ConverterOffset,
    pub lock: Option<Lock>,
    pub stands_in_for: Option<Serial>,
    pub keeps_running: bool,
    /// Whether somebody has just retuned the receiver, so that stranded channels may not tune it back yet.
    pub was_just_retuned: bool,
    /// One of the programs that use the receiver by name, if any. On a standby, this and `channels` count only
    /// the streams that it has taken over.
    pub named_reader: Option<String>,
    /// The placed channels that the receiver serves, except passive ones.
    pub channels: Vec<PlacedChannel>,
    /// The receiver's streams of any kind that are in band and not passive.
    pub listeners: Vec<StreamId>,
    /// Whether the receiver's controller has only just stopped, and may be about to start again.
    pub is_kept_for_controller: bool,
}

impl Candidate {
    pub fn is_available(&self) -> bool {
        matches!(self.availability, Availability::Streaming | Availability::Ready)
    }

    /// Whether the receiver is fit to take the stream, wherever it is tuned.
    pub fn accepts(&self, from: Option<Serial>, is_leaving: bool, worst: Grade) -> bool {
        let is_open = if from == Some(self.serial) { !is_leaving } else { !self.is_drained };
        is_open && self.is_available() && self.grade <= worst
    }

    /// Whether `substitute` would serve this receiver's home better than the receiver does itself.
    pub fn needs_cover_from(&self, substitute: &Self) -> bool {
        let is_worse =
            self.grade.worst_alternative(self.is_drained).is_some_and(|worst| substitute.grade <= worst);
        self.home.is_some()
            && self.availability != Availability::Ignored
            && (!self.is_available() || self.is_silent || is_worse)
    }

    pub fn add_channel(&mut self, channel: PlacedChannel) {
        self.channels.push(channel);
        self.listeners.push(channel.id);
    }

    pub fn allows(&self, channel: ChannelParams) -> bool {
        self.bands.iter().any(|band| band.contains(channel.centre.unwrap_or_default()))
    }

    /// The receiver's placed channels, except the one that is being moved.
    pub fn other_channels(&self, demand: &Demand) -> impl Iterator<Item = &PlacedChannel> {
        self.channels.iter().filter(|channel| Some(channel.id) != demand.stream)
    }

    pub fn is_unused(&self, demand: &Demand) -> bool {
        self.named_reader.is_none() && self.other_channels(demand).next().is_none()
    }

    /// Whether the pool may retune the receiver for `demand`, leaving its placed channels aside. A lock that a
    /// spare has inherited does not count, because retuning the spare ends that lock. Nor does any lock on a standby.
    pub fn may_retune(&self, demand: &Demand) -> bool {
        let undoes_retune = self.was_just_retuned && demand.is_stranded && demand.from == Some(self.serial);
        self.accepts(demand.from, demand.is_leaving, demand.worst)
            && self.allows(demand.params)
            && self.named_reader.is_none()
            && (self.is_standby || matches!(self.lock, None | Some(Lock::StandIn(_))))
            && !demand.is_passive
            && !undoes_retune
    }
}

#[derive(Clone, Debug)]
pub struct Demand {
    pub params: ChannelParams,
    pub is_passive: bool,
    /// Whether a receiver that is slower than the channel will do, if no other can serve it.
    pub may_exceed_rate: bool,
    /// The stream, if it is open already.
    pub stream: Option<StreamId>,
    /// The receiver that the stream is on.
    pub from: Option<Serial>,
    /// The receiver that the stream belongs on: the one that it is on, or the one that its standby stands in for.
    pub origin: Option<Serial>,
    /// The receiver that heard what the stream's own missed, if that is deaf.
    pub witness: Option<Serial>,
    /// Whether the stream gets no samples from its present receiver.
    pub is_stranded: bool,
    /// Whether the stream is to leave its present receiver, though that could go on serving it.
    pub is_leaving: bool,
    /// The worst receiver that will do.
    pub worst: Grade,
    /// Other stranded channels, which a new tuning should cover too if it can.
    pub companions: Vec<ChannelParams>,
}

impl Demand {
    pub fn new(params: ChannelParams, is_passive: bool) -> Self {
        let (stream, from, origin, witness, is_stranded, is_leaving, companions) = Default::default();
        Self {
            params,
            is_passive,
            may_exceed_rate: false,
            stream,
            from,
            origin,
            witness,
            is_stranded,
            is_leaving,
            worst: Grade::Deaf,
            companions,
        }
    }

    /// The most of the channel that a receiver in this mode covers, unless the mode is too slow.
    pub fn narrowed_to(&self, mode: &Mode) -> Option<ChannelParams> {
        let (rate, width) = (self.params.rate.min(mode.rate), self.params.width().min(mode.usable));
        (self.may_exceed_rate || rate == self.params.rate).then_some(ChannelParams {
            rate,
            bandwidth: Some(width),
            ..self.params
        })
    }

    pub fn frequency(&self) -> Frequency {
        self.params.centre.unwrap_or_default()
    }
}
