//! What placement knows: a [`Candidate`] for each receiver, and the [`Demand`] of one channel.

use crate::{
    model::{Band, ChannelParams, Frequency, Mode, SampleRate, Serial, State, StreamId},
    pool::lock::Lock,
};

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
    pub fn band(self) -> Band {
        Band::around(self.tuning.centre, self.usable)
    }

    pub fn covers(self, channel: ChannelParams) -> bool {
        channel.rate <= self.tuning.rate && self.band().covers(channel.span(self.tuning.centre))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Availability {
    /// It is delivering samples.
    Streaming,
    /// It can be expected to deliver as soon as it is started.
    Ready,
    /// It may come back by itself.
    Unavailable(State),
    Released,
    /// The file says never to open it.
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
    pub availability: Availability,
    /// As it is tuned now.
    pub window: Window,
    /// Where its owner put it. A spare has none.
    pub home: Option<Window>,
    /// The modes that the pool may choose, the slowest first. Empty if it has never been seen.
    pub modes: Vec<Mode>,
    /// The rate that its owner chose, which the pool never exceeds.
    pub owner_rate: Option<SampleRate>,
    /// Where channels may be placed on it.
    pub bands: Vec<Band>,
    pub lock: Option<Lock>,
    pub stands_in_for: Option<Serial>,
    pub keeps_running: bool,
    /// Somebody has just retuned it, which the channels that this left out may not undo yet.
    pub was_just_retuned: bool,
    /// One of the programs that use it by name, if any does.
    pub named_reader: Option<String>,
    /// The placed channels that it serves, but for passive ones.
    pub channels: Vec<PlacedChannel>,
}

impl Candidate {
    pub fn is_available(&self) -> bool {
        matches!(self.availability, Availability::Streaming | Availability::Ready)
    }

    pub fn allows(&self, channel: ChannelParams) -> bool {
        self.bands.iter().any(|band| band.contains(channel.centre.unwrap_or_default()))
    }

    /// Its placed channels, but for the one that is being moved.
    pub fn other_channels(&self, demand: &Demand) -> impl Iterator<Item = &PlacedChannel> {
        self.channels.iter().filter(|channel| Some(channel.id) != demand.stream)
    }

    pub fn is_unused(&self, demand: &Demand) -> bool {
        self.named_reader.is_none() && self.other_channels(demand).next().is_none()
    }

    /// Whether the pool may retune it for `demand`, as far as its placed channels allow. A lock
    /// that it has only as a stand-in does not count here, since that ends with the standing in.
    pub fn may_retune(&self, demand: &Demand) -> bool {
        let undoes_retune = self.was_just_retuned && demand.is_stranded && demand.from == Some(self.serial);
        self.is_available()
            && self.allows(demand.params)
            && self.named_reader.is_none()
            && matches!(self.lock, None | Some(Lock::StandIn(_)))
            && !demand.is_passive
            && !undoes_retune
    }
}

#[derive(Clone, Debug)]
pub struct Demand {
    pub params: ChannelParams,
    pub is_passive: bool,
    /// The stream, if it is open already.
    pub stream: Option<StreamId>,
    /// The receiver that it is on.
    pub from: Option<Serial>,
    /// It gets no samples there.
    pub is_stranded: bool,
    /// Other stranded channels, which a new tuning should cover too if it can.
    pub companions: Vec<ChannelParams>,
}

impl Demand {
    pub fn new(params: ChannelParams, is_passive: bool) -> Self {
        Self { params, is_passive, stream: None, from: None, is_stranded: false, companions: Vec::new() }
    }

    pub fn frequency(&self) -> Frequency {
        self.params.centre.unwrap_or_default()
    }
}
