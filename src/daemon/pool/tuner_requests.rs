//! Opening and adjusting tuners. What cannot be served is never refused: the tuner waits, with a reason.

use airspyd_model::{
    Adjustment, ErrorKind, Format, Frequency, Refusal, Role, Serial, StreamId, StreamKind, TunerRequest,
};

use super::{
    Action, Caller, Pool, Stream,
    stream::{DEFAULT_CHANNEL_RATE, check_channel, check_rewind},
    tuner::Tuner,
};

/// For a program that never tunes, when no receiver has a centre yet. Every family can tune there.
const FALLBACK_CENTRE: Frequency = Frequency::from_hz(100_000_000);

/// What a tuner's user may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permission {
    Receive,
    Tune,
}

impl Pool {
    pub fn open_tuner(
        &mut self,
        request: &TunerRequest,
        owner: Caller,
        permission: Permission,
    ) -> Result<StreamId, Refusal> {
        let (options, former) = (&request.stream, request.former);
        check_rewind(options.rewind)?;
        // A program may have opened its receiver before a restart, and only start now. So any serial is expected.
        let named = options.device.as_deref().map(|name| self.find_or_expect(name, true)).transpose()?;
        let moved_to = former.device.filter(|serial| {
            self.receivers.get(serial).is_some_and(|other| request.failover.allows(other.expected_family()))
        });
        let device = named.map(|named| moved_to.unwrap_or(named));
        if let Some(serial) = device.filter(|_| !options.passive) {
            self.abandon_probe(serial);
        }
        let own_rate = device.and_then(|serial| self.receivers[&serial].settings().rate());
        let mut tuner = Tuner {
            centre: options.channel.unwrap_or_else(|| self.first_centre(device)),
            rate: options.rate.or(own_rate).unwrap_or(DEFAULT_CHANNEL_RATE),
            bandwidth: None,
            format: options.format,
            settings: Vec::new(),
            named,
            failover: request.failover,
            may_tune: permission == Permission::Tune && !options.passive,
            is_starting: former.role != Some(Role::Guest),
            is_reopened: options.reopen,
            former_stream: former.id,
            needs_tuning: false,
            refused_settings: Vec::new(),
            over_quota: None,
        };
        let (bandwidth, settings) = (options.bandwidth, request.settings.clone());
        tuner.adjust(&Adjustment { bandwidth, settings, ..Adjustment::default() });
        let checked = check_channel(tuner.window());
        let mut stream = Stream::of_tuner(tuner, device, options, owner);
        self.choose_first_route(&mut stream, false);
        let id =
            checked.and_then(|()| self.add_stream(stream, true)).inspect_err(|_| self.remove_never_seen())?;
        self.update_standbys();
        self.reclaim_control(id, former.role);
        self.serve_request(id);
        self.finish_opening(id, !options.rewind.is_zero());
        Ok(id)
    }

    /// The centre of a tuner that has not been tuned: its receiver's, or that of the first working one.
    fn first_centre(&self, device: Option<Serial>) -> Frequency {
        let receiver = match device {
            Some(serial) => self.receivers.get(&serial),
            None => self.receivers.values().find(|receiver| receiver.is_available(self.now)),
        };
        let centre = receiver.map(|receiver| receiver.settings().frequency());
        centre.filter(|centre| centre.hz() > 0).unwrap_or(FALLBACK_CENTRE)
    }

    /// Gives a tuner that has no ring yet the cheapest route.
    fn choose_first_route(&self, stream: &mut Stream, is_controller: bool) {
        if let Some((tuner, receiver)) = stream.tuner.as_ref().zip(self.receiver_of(stream))
            && !stream.is_placed
        {
            (stream.kind, stream.encoding) = tuner.cheapest_route(receiver, is_controller);
        }
    }

    /// Chooses the first ring, now that the tuner has its receiver and its role.
    fn finish_opening(&mut self, id: StreamId, rewinds: bool) {
        let mut stream = self.streams[&id].clone();
        self.choose_first_route(&mut stream, self.controlled_by(id).is_some());
        if rewinds && stream.kind == StreamKind::WholeBand && stream.encoding.format != Format::Raw {
            stream.kind = StreamKind::CopiedWholeBand;
        }
        if self.check_quota(id, &stream).is_ok() {
            self.streams.insert(id, stream);
        }
        self.update_route(id);
        // The first ring is made for the route as it is now, so no earlier change has to be carried out.
        self.streams.entry(id).and_modify(|stream| (stream.ring, stream.is_resuming) = (0, false));
        self.actions.retain(|action| *action != Action::Reroute(id));
    }

    /// Changes a tuner's window, format or settings.
    pub fn adjust(&mut self, id: StreamId, adjustment: &Adjustment, caller: &Caller) -> Result<(), Refusal> {
        let mut tuner = self.own_tuner(id, caller)?.clone();
        tuner.adjust(adjustment);
        check_channel(tuner.window())?;
        let stream = &self.streams[&id];
        let is_controller = self.role(id, stream) == Some(Role::Controller);
        tuner.needs_tuning |= is_controller && (adjustment.centre.is_some() || adjustment.rate.is_some());
        let changed = Stream { tuner: Some(Box::new(tuner)), ..stream.clone() };
        if changed.window() == stream.window() {
            self.streams.insert(id, changed);
        } else {
            self.replace_stream(id, changed)?;
        }
        if is_controller {
            self.hold_settings(id, &adjustment.settings);
        }
        self.serve_request(id);
        Ok(())
    }

    /// The tuner of a stream that `caller` opened. Nobody else may change it, or take its rings.
    pub fn own_tuner(&self, id: StreamId, caller: &Caller) -> Result<&Tuner, Refusal> {
        let stream = self.stream(id)?;
        if stream.owner.name != caller.name {
            let message = format!("stream {id} belongs to {}; only that program can do this", stream.owner);
            return Err(Refusal::new(ErrorKind::AccessDenied, message));
        }
        stream.tuner.as_deref().ok_or_else(|| {
            Refusal::invalid(format!("stream {id} is not a tuner; use Tune or SetBandwidth, or OpenTuner"))
        })
    }
}
