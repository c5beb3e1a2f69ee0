//! Opening, tuning and closing streams.

use super::{Action, Pool, Receiver, placement::Search};
use crate::model::{
    ChannelParams, Encoding, ErrorKind, Format, Frequency, Refusal, SampleRate, Serial, StreamId, StreamKind,
    StreamRequest,
};

const DEFAULT_CHANNEL_RATE: SampleRate = SampleRate::literal(48_000);
const LOWEST_RATE: SampleRate = SampleRate::literal(8_000);
const NARROWEST: Frequency = Frequency::from_hz(200);
const MOST_GAIN_DB: f64 = 120.0;

/// Who opened a stream.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Owner {
    /// Its unique bus name.
    pub name: String,
    pub uid: u32,
    pub pid: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Stream {
    pub owner: Owner,
    pub device: Serial,
    pub encoding: Encoding,
    /// `None` for the receiver's full rate.
    pub cut: Option<ChannelParams>,
    /// Whether the pool chose its receiver, and so may choose another.
    pub(super) placed: bool,
    asked_for_channel: bool,
}

impl Stream {
    pub fn kind(&self) -> StreamKind {
        match self.cut {
            None => StreamKind::WholeBand,
            Some(params) if self.asked_for_channel => StreamKind::Channel(params),
            Some(_) => StreamKind::RewoundWholeBand,
        }
    }
}

/// A stream as D-Bus shows it.
#[derive(Clone, Debug, PartialEq)]
pub struct StreamView {
    pub device: Serial,
    pub frequency: Frequency,
    /// Zero, as is the bandwidth, for the full rate of a receiver that has not been seen.
    pub rate: u32,
    pub bandwidth: Frequency,
    pub format: Format,
    pub owner: Owner,
}

impl Pool {
    pub fn open(&mut self, request: &StreamRequest, owner: Owner) -> Result<StreamId, Refusal> {
        let encoding = check_encoding(request)?;
        let cut = check_cut(request)?;
        let asked_for_channel = cut.is_some();
        let placed = request.device.is_none() && request.channel.is_some();
        let (device, retune) = match cut.filter(|_| placed) {
            Some(cut) => self.place_or_refuse(&Search::new(cut))?,
            None => (self.find(request.device.as_deref().unwrap_or_default())?, None),
        };
        let receiver = &self.receivers[&device];
        if receiver.is_released() {
            return Err(receiver.released_refusal());
        }
        check_format(receiver, encoding.format)?;
        let cut =
            if placed && retune.is_some() { cut } else { fit(receiver, cut, !request.rewind.is_zero())? };
        let stream =
            Stream { owner, device, encoding, cut, placed: placed && cut.is_some(), asked_for_channel };
        self.check_quota(&stream)?;
        self.retune(device, retune)?;
        self.streams_opened += 1;
        let id = StreamId(self.streams_opened);
        self.streams.insert(id, stream);
        Ok(id)
    }

    /// Moves a channel. A full-rate stream takes its receiver along, if nobody else would notice.
    pub fn tune(&mut self, id: StreamId, frequency: Frequency, caller: &str) -> Result<(), Refusal> {
        let stream =
            self.streams.get(&id).ok_or_else(|| Refusal::invalid(format!("there is no stream {id}")))?;
        let (present, receiver) = (stream.device, &self.receivers[&stream.device]);
        let Some(cut) = stream.cut.map(|cut| ChannelParams { centre: Some(frequency), ..cut }) else {
            receiver.check_control(caller)?;
            if receiver.locked_by().is_none() && self.has_readers(present, Some(id)) {
                let remedy = "open a channel instead, or set the receiver's frequency for everyone";
                return Err(Refusal::new(
                    ErrorKind::Locked,
                    format!("others read {} too; {remedy}", receiver.name()),
                ));
            }
            return self.retune(present, Some(frequency));
        };
        let (device, retune) = if stream.placed {
            self.place_or_refuse(&Search { moving: Some((id, present)), ..Search::new(cut) })?
        } else {
            check_served(receiver, cut)?;
            (present, None)
        };
        self.retune(device, retune)?;
        self.reroute(id, device, cut);
        Ok(())
    }

    pub(super) fn reroute(&mut self, id: StreamId, device: Serial, cut: ChannelParams) {
        if let Some(stream) = self.streams.get_mut(&id) {
            (stream.device, stream.cut) = (device, Some(cut));
            self.actions.push(Action::Reroute(id));
        }
    }

    pub(super) fn close(&mut self, id: StreamId) {
        self.actions.extend(self.streams.remove(&id).map(|_| Action::End(id)));
    }

    /// Ends streams that were opened before first sight, in a format that the receiver lacks.
    pub(super) fn end_unservable_streams(&mut self, serial: Serial) {
        let receiver = &self.receivers[&serial];
        let unservable = |_: &StreamId, stream: &mut Stream| {
            stream.device == serial && check_format(receiver, stream.encoding.format).is_err()
        };
        self.actions.extend(self.streams.extract_if(.., unservable).map(|(id, _)| Action::End(id)));
    }

    pub(super) fn has_readers(&self, serial: Serial, besides: Option<StreamId>) -> bool {
        self.streams.iter().any(|(&id, stream)| stream.device == serial && Some(id) != besides)
    }

    pub fn stream_view(&self, stream: &Stream) -> StreamView {
        let receiver = &self.receivers[&stream.device];
        let full_rate = receiver.settings().rate().map_or(0, SampleRate::get);
        let format = stream.encoding.format;
        StreamView {
            device: stream.device,
            frequency: stream.cut.and_then(|cut| cut.centre).unwrap_or(receiver.settings().frequency()),
            rate: stream
                .cut
                .map_or(if format == Format::Raw { 2 * full_rate } else { full_rate }, |cut| cut.rate.get()),
            bandwidth: stream
                .cut
                .map(ChannelParams::width)
                .or(receiver.mode().map(|mode| mode.usable))
                .unwrap_or_default(),
            format,
            owner: stream.owner.clone(),
        }
    }
}

fn check_encoding(request: &StreamRequest) -> Result<Encoding, Refusal> {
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

/// The channel that was asked for, as far as it can be checked without a receiver.
fn check_cut(request: &StreamRequest) -> Result<Option<ChannelParams>, Refusal> {
    let StreamRequest { channel, rate, bandwidth, rewind, .. } = *request;
    let refuse = |message: String| Err(Refusal::invalid(message));
    let is_cut = channel.is_some() || rate.is_some() || bandwidth.is_some();
    if rewind > Encoding::LONGEST_REWIND {
        return refuse(format!("cannot rewind by {rewind:?}; use up to {:?}", Encoding::LONGEST_REWIND));
    }
    if request.format == Format::Raw && (is_cut || !rewind.is_zero()) {
        return refuse(
            "raw is the whole ADC, live; for a channel, rate or rewind use cf32, cs16 or cu8".to_owned(),
        );
    }
    let roomy = bandwidth.and_then(|width| SampleRate::new(u32::try_from(width.hz().div_ceil(4) * 5).ok()?));
    let rate = rate.unwrap_or(roomy.map_or(DEFAULT_CHANNEL_RATE, |roomy| roomy.max(DEFAULT_CHANNEL_RATE)));
    let cut = ChannelParams { centre: channel, rate, bandwidth };
    if rate < LOWEST_RATE {
        return refuse(format!("a rate of {rate} is too low; use {LOWEST_RATE} up to the receiver's rate"));
    }
    let widest = Frequency::from_hz(rate.get().into());
    if !(NARROWEST..=widest).contains(&cut.width()) {
        return refuse(format!(
            "a bandwidth of {} does not fit {rate}; use {NARROWEST} to {widest}",
            cut.width()
        ));
    }
    Ok(is_cut.then_some(cut))
}

fn check_format(receiver: &Receiver, format: Format) -> Result<(), Refusal> {
    match receiver.capabilities() {
        Some(known) if format == Format::Raw && !known.family.has_raw_format() => {
            Err(Refusal::invalid(format!("an {} has no raw format; use cf32, cs16 or cu8", known.model)))
        }
        _ => Ok(()),
    }
}

/// Checks a channel against its receiver. One that is all of the receiver is the full-rate stream,
/// unless it starts in the past: that takes a ring of its own.
fn fit(
    receiver: &Receiver,
    cut: Option<ChannelParams>,
    rewinds: bool,
) -> Result<Option<ChannelParams>, Refusal> {
    let Some(mode) = receiver.mode() else { return Ok(cut) };
    let whole = ChannelParams { centre: None, rate: mode.rate, bandwidth: None };
    let centred = ChannelParams { centre: Some(receiver.settings().frequency()), ..whole };
    match cut {
        Some(cut) if cut != whole && cut != centred => check_served(receiver, cut).map(|()| Some(cut)),
        _ => Ok(rewinds.then_some(whole)),
    }
}

fn check_served(receiver: &Receiver, cut: ChannelParams) -> Result<(), Refusal> {
    let (name, centre) = (receiver.name(), receiver.settings().frequency());
    match receiver.mode().map(|mode| mode.rate) {
        Some(rate) if cut.rate > rate => Err(Refusal::invalid(format!(
            "{name} runs at {rate}, too slowly for {}; use {LOWEST_RATE} to {rate}",
            cut.rate
        ))),
        Some(rate) if !cut.fits(centre, rate) => {
            let (served, span) = (ChannelParams::served(centre, rate), cut.span(centre));
            let remedy = "retune it, or name no receiver and let the pool tune an idle one";
            Err(Refusal::new(ErrorKind::NotCovered, format!("{name} covers {served}, not {span}; {remedy}")))
        }
        _ => Ok(()),
    }
}
