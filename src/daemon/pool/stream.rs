//! A [`Stream`] is what a reader asked for, checked, and the receiver that serves it.

use std::{sync::Arc, time::Duration};

use airspyd_model::{
    CHANNEL_RATES, ChannelParams, Encoding, Failover, Format, Frequency, Refusal, SampleRate, Serial,
    StreamKind, StreamRequest,
};

use super::{lock::Caller, placement::Demand, relocation::Relocation, tuner::Tuner};

pub const DEFAULT_CHANNEL_RATE: SampleRate = SampleRate::literal(48_000);
pub const LOWEST_RATE: SampleRate = SampleRate::literal(*CHANNEL_RATES.start());
pub const HIGHEST_RATE: SampleRate = SampleRate::literal(*CHANNEL_RATES.end());
const NARROWEST: Frequency = Frequency::from_hz(200);
const MOST_GAIN_DB: f64 = 120.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Stream {
    /// The owner is shared with the stream's snapshots, because one is taken at every event.
    pub owner: Arc<Caller>,
    /// The reader's label for the stream, or empty. It is shared likewise.
    pub name: Arc<str>,
    /// `None` only for a channel that waits while no receiver is known at all.
    pub device: Option<Serial>,
    pub encoding: Encoding,
    /// Never `Partial`, which is only how a channel is [served](super::Pool::served_kind) for a time.
    pub kind: StreamKind,
    /// How often a tuner's ring has been replaced.
    pub ring: u32,
    pub(super) tuner: Option<Box<Tuner>>,
    /// Whether the pool chooses the stream's receiver.
    pub(super) is_placed: bool,
    /// A passive stream neither causes a retune nor prevents one.
    pub(super) is_passive: bool,
    /// Whether tuning to a frequency that cannot be served pauses the stream, instead of being refused.
    pub(super) waits: bool,
    /// Whether the stream takes a part of its window, while it cannot have all.
    pub(super) takes_part: bool,
    /// Whether the stream's route is that of a partial window.
    pub(super) is_routed_partially: bool,
    /// Why no receiver serves this placed channel, and what would help.
    pub(super) unserved: Option<String>,
    /// Whether the stream is paused for want of CPU time.
    pub(super) is_overloaded: bool,
    /// Whether the stream's reader has stopped taking samples.
    pub(super) is_unread: bool,
    /// The receiver from which the stream's standby took it over.
    pub(super) displaced_from: Option<Serial>,
    pub(super) relocation: Option<Relocation>,
    /// Whether the stream is a tuner that has just left a receiver in mid-flow, and has no new route yet.
    pub(super) is_resuming: bool,
}

impl Stream {
    /// Checks all that can be checked without a receiver.
    pub(super) fn new(request: &StreamRequest, owner: Caller) -> Result<Self, Refusal> {
        let encoding = encoding(request)?;
        Ok(Self::with_route(request, (kind(request)?, encoding), owner))
    }

    /// A tuner on `device`, or one that the pool places.
    pub(super) fn of_tuner(
        tuner: Tuner,
        device: Option<Serial>,
        request: &StreamRequest,
        owner: Caller,
    ) -> Self {
        let plain = Self::with_route(request, tuner.as_channel(), owner);
        let tuner = Some(Box::new(tuner));
        Self { device, tuner, is_placed: device.is_none(), waits: true, takes_part: true, ..plain }
    }

    fn with_route(request: &StreamRequest, (kind, encoding): (StreamKind, Encoding), owner: Caller) -> Self {
        Self {
            owner: Arc::new(owner),
            name: request.name.as_str().into(),
            device: None,
            encoding,
            kind,
            ring: 0,
            tuner: None,
            is_placed: request.device.is_none() && request.channel.is_some(),
            is_passive: request.passive,
            waits: request.wait,
            takes_part: request.partial,
            is_routed_partially: false,
            unserved: None,
            is_overloaded: false,
            is_unread: false,
            displaced_from: None,
            relocation: None,
            is_resuming: false,
        }
    }

    /// Whether the stream is a placed channel or an untied tuner.
    pub(super) fn can_move(&self) -> bool {
        self.is_placed || self.tuner.as_ref().is_some_and(|tuner| tuner.failover != Failover::Tied)
    }

    /// Whether the stream can be served at its rate by a slower receiver.
    pub(super) fn may_exceed_rate(&self) -> bool {
        self.takes_part && self.window().is_some_and(|params| params.rate <= HIGHEST_RATE)
    }

    /// What placement has to know of a new channel with this window.
    pub(super) fn demand(&self, params: ChannelParams) -> Demand {
        Demand { may_exceed_rate: self.may_exceed_rate(), ..Demand::new(params, self.is_passive) }
    }

    /// The receiver that is being prepared for the stream.
    pub(super) fn destination(&self) -> Option<Serial> {
        self.relocation.map(|relocation| relocation.to)
    }

    /// The receiver in whose place `standby` serves the stream, or is about to.
    pub(super) fn displaced_onto(&self, standby: Serial) -> Option<Serial> {
        let coming = self.relocation.filter(|relocation| relocation.to == standby);
        coming
            .and_then(|relocation| relocation.original)
            .or(self.displaced_from.filter(|_| self.device == Some(standby)))
    }

    /// The part of the spectrum that the stream wants, or `None` for the whole band.
    pub fn window(&self) -> Option<ChannelParams> {
        self.tuner.as_ref().map(|tuner| tuner.window()).or(self.kind.channel())
    }

    /// The stream's window, if the pool chooses its receiver.
    pub(super) fn placed_channel(&self) -> Option<ChannelParams> {
        self.window().filter(|_| self.is_placed)
    }
}

fn encoding(request: &StreamRequest) -> Result<Encoding, Refusal> {
    let StreamRequest { format, gain_db, .. } = *request;
    if !(-MOST_GAIN_DB..=MOST_GAIN_DB).contains(&gain_db) {
        return Err(Refusal::invalid(format!(
            "gain-db cannot be {gain_db}; use -{MOST_GAIN_DB} to {MOST_GAIN_DB}"
        )));
    }
    if gain_db != 0.0 && matches!(format, Format::Cf32 | Format::Raw) {
        return Err(Refusal::invalid(format!(
            "gain-db does not apply to {format}; leave it out, or use cs16 or cu8"
        )));
    }
    Ok(Encoding { format, gain_db })
}

fn kind(request: &StreamRequest) -> Result<StreamKind, Refusal> {
    let StreamRequest { channel, rate, bandwidth, rewind, .. } = *request;
    let is_channel = channel.is_some() || rate.is_some() || bandwidth.is_some();
    check_rewind(rewind)?;
    if request.format == Format::Raw && (is_channel || !rewind.is_zero()) {
        return Err(Refusal::invalid(
            "the raw format takes no channel, rate or rewind; use cf32, cs16 or cu8",
        ));
    }
    if !is_channel {
        return Ok(if rewind.is_zero() { StreamKind::WholeBand } else { StreamKind::CopiedWholeBand });
    }
    // The default bandwidth is 0.8 of the rate, so a bandwidth alone asks for 1.25 times itself.
    let roomy = bandwidth.and_then(|width| SampleRate::new(u32::try_from(width.hz().div_ceil(4) * 5).ok()?));
    let rate = rate.unwrap_or(roomy.map_or(DEFAULT_CHANNEL_RATE, |roomy| roomy.max(DEFAULT_CHANNEL_RATE)));
    if request.partial && rate > HIGHEST_RATE {
        return Err(Refusal::invalid(format!("a rate of {rate} is too high; use up to {HIGHEST_RATE}")));
    }
    let params = ChannelParams { centre: channel, rate, bandwidth };
    check_channel(params).map(|()| StreamKind::Channel(params))
}

pub(super) fn check_rewind(rewind: Duration) -> Result<(), Refusal> {
    let longest = Encoding::LONGEST_REWIND;
    if rewind > longest {
        return Err(Refusal::invalid(format!("cannot rewind by {rewind:?}; use up to {longest:?}")));
    }
    Ok(())
}

pub(super) fn check_channel(params: ChannelParams) -> Result<(), Refusal> {
    let (rate, width) = (params.rate, params.width());
    let widest = Frequency::from_hz(rate.get().into());
    if rate < LOWEST_RATE {
        Err(Refusal::invalid(format!(
            "a rate of {rate} is too low; use {LOWEST_RATE} up to the receiver's rate"
        )))
    } else if !(NARROWEST..=widest).contains(&width) {
        Err(Refusal::invalid(format!(
            "a bandwidth of {width} does not fit {rate}; use {NARROWEST} to {widest}"
        )))
    } else {
        Ok(())
    }
}
