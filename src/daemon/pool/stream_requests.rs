//! Opening, tuning and closing streams. A refusal changes nothing.

use airspyd_model::{
    AfterHold, ChannelParams, Choices, Encoding, ErrorKind, Format, Frequency, Refusal, Serial, StreamId,
    StreamKind, StreamRequest,
};

use super::{
    Action, Caller, Lifetime, Pool, Receiver, Stream,
    placement::{Demand, Tuning, Window},
    stream::{LOWEST_RATE, check_channel},
};

/// The DSP thread writes every shared ring, and all readers lose samples if it falls behind. So a receiver
/// has only this many with a digital gain. The channel workers, which can pause a stream, write the rest.
const MOST_SHARED_GAINS: usize = 2;

impl Pool {
    pub fn open(&mut self, request: &StreamRequest, owner: Caller) -> Result<StreamId, Refusal> {
        // A refusal must not leave behind a receiver that was added for this stream.
        self.try_open(request, owner).inspect_err(|_| self.remove_never_seen())
    }

    fn try_open(&mut self, request: &StreamRequest, owner: Caller) -> Result<StreamId, Refusal> {
        let mut stream = Stream::new(request, owner)?;
        let opens_paused = request.wait || request.reopen;
        if stream.is_placed {
            return self.add_stream(stream, opens_paused);
        }
        let serial = self.find_or_expect(request.device.as_deref().unwrap_or_default(), request.reopen)?;
        if !stream.is_passive {
            self.abandon_probe(serial);
        }
        let receiver = self.receiver(serial)?;
        if receiver.is_released() && !opens_paused {
            return Err(receiver.released_refusal());
        }
        check_format(receiver, stream.encoding.format)?;
        stream.device = Some(serial);
        if !opens_paused {
            self.check_named(&stream)?;
        }
        if stream.kind == StreamKind::WholeBand && !self.has_shared_ring(serial, stream.encoding) {
            stream.kind = StreamKind::CopiedWholeBand;
        }
        self.add_stream(stream, opens_paused).inspect(|&id| self.log_if_outside_usable(id))
    }

    /// Refuses a channel that would get nothing from the receiver that it names.
    fn check_named(&self, stream: &Stream) -> Result<(), Refusal> {
        match self.receiver_of(stream).zip(stream.kind.channel()) {
            Some(_) if self.received_part(stream).is_some() => Ok(()),
            Some((receiver, params)) => check_served(receiver, params, stream.takes_part),
            None => Ok(()),
        }
    }

    /// Adds a stream if its user's quota allows, and chooses the receiver of a placed one.
    pub(super) fn add_stream(&mut self, mut stream: Stream, opens_paused: bool) -> Result<StreamId, Refusal> {
        let (id, mut plan) = (StreamId(self.last_stream + 1), None);
        if let Some(params) = stream.placed_channel() {
            let demand = stream.demand(params);
            plan = self.plan_or_refuse(&demand, opens_paused || self.has_part_for(&stream))?;
            stream.device = plan.as_ref().map(|plan| plan.receiver).or_else(|| self.waiting_place(&demand));
        }
        self.check_quota(id, &stream)?;
        self.last_stream = id.0;
        self.streams.insert(id, stream);
        if let Some(plan) = plan {
            self.carry_out_for_request(id, &plan, None);
            self.log_if_outside_usable(id);
        }
        Ok(id)
    }

    /// Puts `changed` in the place of a stream. A placed one goes to a receiver that can serve its new window.
    pub(super) fn replace_stream(&mut self, id: StreamId, mut changed: Stream) -> Result<(), Refusal> {
        let (from, mut plan) = (changed.device, None);
        if let Some(params) = changed.placed_channel() {
            let origin = changed.displaced_from;
            let demand = Demand { stream: Some(id), from, origin, ..changed.demand(params) };
            plan = self.plan_or_refuse(&demand, changed.waits || self.has_part_for(&changed))?;
        }
        changed.relocation = None;
        self.streams.insert(id, changed);
        if let Some(plan) = plan {
            self.carry_out_for_request(id, &plan, from);
        }
        Ok(())
    }

    /// Whether a receiver has a shared ring in this encoding, or room for one.
    fn has_shared_ring(&self, serial: Serial, encoding: Encoding) -> bool {
        let mut with_gain = Vec::new();
        for (_, stream) in self.streams_on(serial) {
            let is_new = stream.encoding.gain_db != 0.0 && !with_gain.contains(&stream.encoding);
            if stream.kind == StreamKind::WholeBand && is_new {
                with_gain.push(stream.encoding);
            }
        }
        encoding.gain_db == 0.0 || with_gain.contains(&encoding) || with_gain.len() < MOST_SHARED_GAINS
    }

    /// Moves a channel. A whole-band stream takes its receiver along, if nobody else would notice.
    pub fn tune(&mut self, id: StreamId, frequency: Frequency, caller: &Caller) -> Result<(), Refusal> {
        match self.plain_stream(id)?.kind.channel() {
            Some(params) => self.change_channel(id, ChannelParams { centre: Some(frequency), ..params }),
            None => self.tune_whole_band(id, frequency, caller),
        }
    }

    /// Changes a channel's width, and keeps its rate.
    pub fn set_bandwidth(&mut self, id: StreamId, bandwidth: Frequency) -> Result<(), Refusal> {
        let params = self.plain_stream(id)?.kind.channel().ok_or_else(|| {
            Refusal::invalid("a whole-band stream has no bandwidth to set; open a channel instead")
        })?;
        let params = ChannelParams { bandwidth: Some(bandwidth), ..params };
        check_channel(params)?;
        self.change_channel(id, params)
    }

    /// Gives a channel another centre or width, on another receiver if need be.
    fn change_channel(&mut self, id: StreamId, params: ChannelParams) -> Result<(), Refusal> {
        let changed = Stream { kind: StreamKind::Channel(params), ..self.stream(id)?.clone() };
        let from = changed.device;
        if !(changed.is_placed || changed.waits) {
            self.check_named(&changed)?;
        }
        self.replace_stream(id, changed)?;
        if self.stream(id)?.device == from {
            self.actions.push(Action::Reroute(id));
        }
        Ok(())
    }

    fn tune_whole_band(
        &mut self,
        id: StreamId,
        frequency: Frequency,
        caller: &Caller,
    ) -> Result<(), Refusal> {
        let stream = self.stream(id)?;
        let receiver = self.receiver(stream.device.unwrap_or(Serial::new(0)))?;
        if stream.is_passive {
            return Err(Refusal::invalid(
                "a passive stream never retunes its receiver; set the receiver's frequency instead",
            ));
        }
        self.check_control(receiver, &caller.name)?;
        let mut others = self
            .streams_on(receiver.serial)
            .filter(|&(other, stream)| other != id && self.blocks_retune(stream));
        if self.lock_on(receiver).is_none() && others.next().is_some() {
            let remedy = "open a channel instead, or set the receiver's frequency for everyone";
            return Err(Refusal::new(
                ErrorKind::Locked,
                format!("others read {} too; {remedy}", receiver.name()),
            ));
        }
        drop(others);
        let is_holding = receiver.layers().is_held_by_program();
        let lifetime = if is_holding { Lifetime::Held(AfterHold::LeaveBehind) } else { Lifetime::Set };
        self.change(receiver.serial, &Choices::tuning(frequency, None).into(), caller, lifetime)
    }

    pub(super) fn close(&mut self, id: StreamId) {
        if let Some(stream) = self.streams.remove(&id) {
            self.actions.push(Action::End(id));
            self.end_control(id, &stream);
        }
    }

    /// Ends streams that were opened before the receiver was first seen, in a format that it lacks.
    pub(super) fn end_unservable_streams(&mut self, serial: Serial) {
        let receiver = &self.receivers[&serial];
        let unservable = |_: &StreamId, stream: &mut Stream| {
            stream.device == Some(serial)
                && stream.tuner.is_none()
                && check_format(receiver, stream.encoding.format).is_err()
        };
        self.actions.extend(self.streams.extract_if(.., unservable).map(|(id, _)| Action::End(id)));
    }

    pub(super) fn streams_on(&self, serial: Serial) -> impl Iterator<Item = (StreamId, &Stream)> {
        self.streams
            .iter()
            .filter(move |(_, stream)| stream.device == Some(serial))
            .map(|(&id, stream)| (id, stream))
    }

    /// Refuses tuners, since a tuner's program would throw away every block of a window that others had moved.
    fn plain_stream(&self, id: StreamId) -> Result<&Stream, Refusal> {
        let stream = self.stream(id)?;
        if stream.tuner.is_some() {
            return Err(Refusal::invalid(format!(
                "stream {id} is a tuner; its program changes it with Adjust"
            )));
        }
        Ok(stream)
    }

    pub(super) fn receiver_of(&self, stream: &Stream) -> Option<&Receiver> {
        self.receivers.get(&stream.device?)
    }

    pub(super) fn stream(&self, id: StreamId) -> Result<&Stream, Refusal> {
        self.streams.get(&id).ok_or_else(|| Refusal::invalid(format!("there is no stream {id}")))
    }
}

fn check_format(receiver: &Receiver, format: Format) -> Result<(), Refusal> {
    match receiver.capabilities() {
        Some(known) if format == Format::Raw && !known.family.facts().has_raw_format => {
            Err(Refusal::invalid(format!("an {} has no raw format; use cf32, cs16 or cu8", known.model)))
        }
        _ => Ok(()),
    }
}

/// Checks a channel against the receiver that it names, if that has been seen.
pub(super) fn check_served(
    receiver: &Receiver,
    params: ChannelParams,
    takes_part: bool,
) -> Result<(), Refusal> {
    let Some(window @ Window { tuning: Tuning { centre, rate }, .. }) = receiver.window else {
        return Ok(());
    };
    let (name, span) = (receiver.name(), params.span(centre));
    if params.rate > rate && !(takes_part && params.overlap(centre, rate).is_none()) {
        let remedy = format!("use {LOWEST_RATE} to {rate}");
        Err(Refusal::invalid(format!("{name} runs at {rate}, too slowly for {}; {remedy}", params.rate)))
    } else if !params.fits(centre, rate) {
        let remedy = "retune it, or name no receiver and let the pool tune an idle one";
        Err(Refusal::new(
            ErrorKind::NotCovered,
            format!("{name} covers {}, not {span}; {remedy}", window.band()),
        ))
    } else {
        Ok(())
    }
}
