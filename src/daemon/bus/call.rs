//! What the bus hands the control loop: a [`Call`] carries a [`Request`], and takes back an [`Answer`].

use std::os::fd::OwnedFd;

use airspyd_model::{
    Adjustment, BeaconStatus, ChannelParams, ChannelStatistics, Frequency, PowerSpectrum, Refusal, Serial,
    SpectrumRequest, Statistics, StreamId, StreamRequest, TunerRequest, Value,
};
use airspyd_ring::Start;
use tokio::sync::oneshot;

use crate::{
    pool::{Authority, Caller, Lifetime, Permission},
    sim,
};

/// A request whose caller has the right to make it.
pub struct Call {
    pub request: Request,
    pub caller: Caller,
    /// Signals for all that has been published go out before the reply.
    pub reply: Reply,
}

pub type Reply = oneshot::Sender<Result<Answer, Refusal>>;

#[expect(clippy::large_enum_variant, reason = "nearly every one is a call")]
pub enum Incoming {
    Call(Call),
    /// The holder of a lock has left the bus.
    Left(String),
    /// A request was not carried out, and its sender cannot be told. This is the line for the journal.
    Dropped(String),
    /// The bus itself has gone.
    Disconnected,
}

/// What only the control loop can carry out.
#[derive(Debug)]
pub enum Request {
    Reload,
    /// It is answered later, by a thread of its own.
    GetSpectrum(Serial, SpectrumRequest),
    /// Like a spectrum, it is answered later.
    GetChannelStatistics(Serial),
    Station(StationRequest),
}

/// What is asked of the pool, its receivers and its streams.
#[derive(Debug)]
pub enum StationRequest {
    FindDevice(String),
    RankDevices {
        is_passive: bool,
    },
    /// Only the receivers that a tuner of this caller would control.
    RankFreeDevices(Permission),
    OpenStream(StreamRequest),
    OpenTuner(TunerRequest, Permission),
    PreviewChannels(Vec<ChannelParams>),
    ForgetDevice(String),
    Simulate(SimulatedEvent, String),
    SetTransmitter {
        frequency: Frequency,
        decibels: f64,
    },
    Configure {
        serial: Serial,
        settings: Vec<(String, Value)>,
        authority: Authority,
        lifetime: Lifetime,
    },
    Lock(Serial),
    Unlock(Serial),
    Release(Serial, bool),
    Restart(Serial),
    GetStatistics(Serial),
    GetBeacons,
    GetCover(Serial),
    Tune(StreamId, Frequency),
    SetBandwidth(StreamId, Frequency),
    Adjust(StreamId, Adjustment),
    GetRing(StreamId),
    Close(StreamId),
}

/// What can be done to a simulated receiver.
#[derive(Clone, Copy, Debug)]
pub enum SimulatedEvent {
    Unplug,
    Plug,
    Fault(sim::Fault),
    Condition(sim::Condition),
}

pub enum Answer {
    Done,
    Device(Serial),
    /// `None` is sent as the path `/`.
    Devices(Vec<Option<Serial>>),
    Statistics(Statistics),
    ChannelStatistics(Vec<(StreamId, ChannelStatistics)>),
    Beacons(Vec<BeaconStatus>),
    Spectrum(PowerSpectrum),
    Stream {
        id: StreamId,
        ring: OwnedFd,
        wake: OwnedFd,
    },
    Ring {
        ring: OwnedFd,
        number: u32,
        start: Start,
    },
}
