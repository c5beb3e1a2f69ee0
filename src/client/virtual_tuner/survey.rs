//! A [`Survey`] is the daemon's state at one moment, as far as a tuner's decisions depend on it. It
//! answers who else reads a receiver, and which other receiver could serve a window.

use super::desired::{Tuning, Window};
use crate::{
    client::{Device, StreamInfo},
    model::{Band, Family, Frequency, GapCause, Key, SampleRate, Serial, Source, State, Value},
};

#[derive(Clone, Debug, PartialEq)]
pub struct ReceiverInfo {
    pub serial: Serial,
    pub family: Option<Family>,
    pub state: State,
    pub state_reason: String,
    pub is_locked: bool,
    /// Whether nobody has chosen a frequency for it.
    pub is_spare: bool,
    pub keeps_running: bool,
    pub centre: Frequency,
    /// Unknown until the receiver has been seen. The lists of rates and ranges are empty until then.
    pub tuning: Option<Tuning>,
    pub listed_rates: Vec<SampleRate>,
    pub unlisted_rates: Vec<SampleRate>,
    pub ranges: Vec<Band>,
    pub bands: Vec<Band>,
}

impl ReceiverInfo {
    fn of(device: Device) -> Self {
        let bands = match device.setting(Key::Bands.name()) {
            Some(Value::Bands(bands)) => bands.clone(),
            _ => Vec::new(),
        };
        let rate = device.sample_rate.filter(|_| !device.sample_rates.is_empty());
        Self {
            serial: device.serial,
            family: device.family,
            state: device.state,
            is_locked: device.lock_holder().is_some(),
            is_spare: !matches!(device.source(Key::Frequency), Some(Source::File | Source::Set)),
            keeps_running: device.setting(Key::KeepRunning.name()) == Some(&Value::Switch(true)),
            centre: device.frequency,
            tuning: rate.map(|rate| Tuning { centre: device.frequency, rate }),
            state_reason: device.state_reason,
            listed_rates: device.sample_rates,
            unlisted_rates: device.unlisted_sample_rates,
            ranges: device.frequency_ranges,
            bands,
        }
    }

    pub fn is_working(&self) -> bool {
        matches!(self.state, State::Idle | State::Streaming)
    }

    pub fn covers(&self, window: Window) -> bool {
        self.tuning.is_some_and(|tuning| window.fits(tuning))
    }

    /// The rate to run it at for `wanted`: that very rate if it has it, or else the lowest one to
    /// resample from, preferring those that it lists.
    pub fn rate_for(&self, wanted: SampleRate) -> Option<SampleRate> {
        let lowest_enough = |rates: &[SampleRate]| rates.iter().copied().filter(|&rate| rate >= wanted).min();
        let exact = self.unlisted_rates.contains(&wanted).then_some(wanted);
        exact.or_else(|| lowest_enough(&self.listed_rates)).or_else(|| lowest_enough(&self.unlisted_rates))
    }
}

/// Somebody else's stream that is not passive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Peer {
    pub id: u64,
    pub device: Serial,
    pub paused: Option<GapCause>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Survey {
    pub receivers: Vec<ReceiverInfo>,
    pub peers: Vec<Peer>,
    /// The number of the tuner's own stream.
    pub own_stream: Option<u64>,
}

/// Another receiver that could serve a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alternative {
    /// Nobody uses it, so it can be locked and tuned.
    Control(Serial),
    /// It covers the window as it is tuned.
    Share(Serial),
}

/// The kinds of alternative, best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Preference {
    FreeSpare,
    AlreadyCovering,
    FreeWithHome,
    KeptRunning,
}

impl Survey {
    /// `own_streams` are the tuner's, oldest first. The daemon may still list some that it has closed.
    pub fn new(devices: Vec<Device>, streams: &[StreamInfo], own_streams: &[u64]) -> Self {
        let peers = streams.iter().filter(|stream| !stream.passive && !own_streams.contains(&stream.id));
        let peer = |stream: &StreamInfo| Peer { id: stream.id, device: stream.device, paused: stream.paused };
        Self {
            receivers: devices.into_iter().map(ReceiverInfo::of).collect(),
            peers: peers.map(peer).collect(),
            own_stream: own_streams.last().copied(),
        }
    }

    pub fn receiver(&self, serial: Serial) -> Option<&ReceiverInfo> {
        self.receivers.iter().find(|receiver| receiver.serial == serial)
    }

    pub fn peers_on(&self, serial: Serial) -> impl Iterator<Item = &Peer> {
        self.peers.iter().filter(move |peer| peer.device == serial)
    }

    /// How many of the streams on this receiver are older than the tuner's.
    pub fn older_peers(&self, serial: Serial) -> usize {
        self.peers_on(serial).filter(|peer| self.own_stream.is_none_or(|own| peer.id < own)).count()
    }

    /// The best working receiver for `window`, among those that `is_eligible` lets through and that
    /// have its centre in their `bands`.
    pub fn alternative(
        &self,
        window: Window,
        may_tune: bool,
        is_eligible: impl Fn(&ReceiverInfo) -> bool,
    ) -> Option<Alternative> {
        let holds_centre = |bands: &[Band]| bands.iter().any(|band| band.contains(window.centre));
        let offer = |receiver: &ReceiverInfo| {
            let is_free = !receiver.is_locked && self.peers_on(receiver.serial).next().is_none();
            let can_be_tuned = holds_centre(&receiver.ranges) && receiver.rate_for(window.rate).is_some();
            let preference = match (may_tune && is_free && can_be_tuned, receiver.covers(window)) {
                (true, _) if receiver.is_spare && !receiver.keeps_running => Preference::FreeSpare,
                (_, true) => return Some((Preference::AlreadyCovering, Alternative::Share(receiver.serial))),
                (true, _) if receiver.keeps_running => Preference::KeptRunning,
                (true, _) => Preference::FreeWithHome,
                (false, false) => return None,
            };
            Some((preference, Alternative::Control(receiver.serial)))
        };
        let candidates = self.receivers.iter().filter(|receiver| {
            receiver.is_working() && holds_centre(&receiver.bands) && is_eligible(receiver)
        });
        candidates.filter_map(offer).min_by(|a, b| a.0.cmp(&b.0)).map(|(_, alternative)| alternative)
    }
}
