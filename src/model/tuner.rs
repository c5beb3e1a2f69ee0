//! A tuner is a stream that the pool serves by controlling a receiver if it may, and as a channel if not.
//! A program opens one with a [`TunerRequest`], changes it with an [`Adjustment`], and is given a [`Role`].

use super::{Family, Format, Frequency, Key, SampleRate, Serial, StreamId, StreamRequest, Value};

/// What a tuner may do with its receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It holds the receiver's lock, and its frequency, rate and settings are the receiver's.
    Controller,
    /// It gets a window that is cut from the band, and its settings have no effect.
    Guest,
}

impl Role {
    /// The name used on D-Bus.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Controller => "controller",
            Self::Guest => "guest",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        [Self::Controller, Self::Guest].into_iter().find(|role| role.name() == name)
    }
}

/// The receivers that a tuner may move to when its own cannot serve it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Failover {
    /// None: the tuner is tied to the receiver that it named.
    #[default]
    Tied,
    /// Any receiver of this family.
    Family(Family),
    /// Any receiver at all.
    Any,
}

impl Failover {
    /// Whether a tuner may move to a receiver of this family.
    pub fn allows(self, family: Family) -> bool {
        self == Self::Any || self == Self::Family(family)
    }
}

/// The stream that a program had before, from which a new one goes on.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FormerStream {
    pub id: Option<StreamId>,
    pub device: Option<Serial>,
    /// Given only if the stream was ended by a restart of the daemon.
    pub role: Option<Role>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TunerRequest {
    /// Without a device the tuner is a placed channel. Without a channel it takes its receiver's centre.
    pub stream: StreamRequest,
    pub failover: Failover,
    /// In the order in which they were made, which matters among the gains.
    pub settings: Vec<(Key, Value)>,
    pub former: FormerStream,
}

/// What a program changes about its open tuner.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Adjustment {
    pub centre: Option<Frequency>,
    pub rate: Option<SampleRate>,
    /// Zero goes back to the default.
    pub bandwidth: Option<Frequency>,
    pub format: Option<Format>,
    pub settings: Vec<(Key, Value)>,
}
