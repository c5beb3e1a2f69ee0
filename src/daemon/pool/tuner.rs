//! A [`Tuner`] is what the pool keeps for a stream that was opened with `OpenTuner`: the window and the
//! settings that its program wants. The stream's kind and encoding follow from that and from its receiver.

use airspyd_model::{
    Adjustment, ChannelParams, Encoding, Failover, Format, Frequency, Key, Refusal, Role, SampleRate, Serial,
    StreamId, StreamKind, Value,
};

use super::{Pool, Receiver, Stream, placement::Window};

#[derive(Clone, Debug, PartialEq)]
pub struct Tuner {
    pub centre: Frequency,
    pub rate: SampleRate,
    /// The width that the program asked for, which may be more than the rate.
    pub bandwidth: Option<Frequency>,
    pub format: Format,
    /// The settings in the order in which the program made them, each key once.
    pub settings: Vec<(Key, Value)>,
    /// The receiver that the program named. The bias tee applies only there, since others have other antennas.
    pub named: Option<Serial>,
    pub failover: Failover,
    /// Whether the tuner may control a receiver.
    pub may_tune: bool,
    /// Whether the tuner has yet to take control or become a guest.
    pub is_starting: bool,
    /// Whether the tuner was reopened after a restart, and so gives other programs time to come back.
    pub is_reopened: bool,
    /// The stream that the program had before this one.
    pub former_stream: Option<StreamId>,
    /// Whether the tuner controls a receiver that has yet to be tuned to the window.
    pub needs_tuning: bool,
    /// The settings that the controlled receiver cannot take, and why.
    pub refused_settings: Vec<(Key, Refusal)>,
    /// The refusal, if the user's quota has no room for the ring that the window needs.
    pub over_quota: Option<Refusal>,
}

impl Tuner {
    pub fn window(&self) -> ChannelParams {
        let widest = Frequency::from_hz(self.rate.get().into());
        let bandwidth = self.bandwidth.map(|bandwidth| bandwidth.min(widest));
        ChannelParams { centre: Some(self.centre), rate: self.rate, bandwidth }
    }

    pub fn adjust(&mut self, adjustment: &Adjustment) {
        self.centre = adjustment.centre.unwrap_or(self.centre);
        self.rate = adjustment.rate.unwrap_or(self.rate);
        self.bandwidth = adjustment.bandwidth.or(self.bandwidth).filter(|bandwidth| bandwidth.hz() > 0);
        self.format = adjustment.format.unwrap_or(self.format);
        for (key, value) in &adjustment.settings {
            self.settings.retain(|(earlier, _)| earlier != key);
            self.settings.push((*key, value.clone()));
        }
    }

    /// ADC codes cannot be cut to a window, so a channel is `cf32` and the client computes codes from that.
    fn channel_format(&self) -> Format {
        if self.format == Format::Raw { Format::Cf32 } else { self.format }
    }

    /// The tuner as a channel, which any receiver that covers its window can serve.
    pub fn as_channel(&self) -> (StreamKind, Encoding) {
        (StreamKind::Channel(self.window()), Encoding { format: self.channel_format(), gain_db: 0.0 })
    }

    /// The cheapest way to serve the window from `receiver`.
    pub fn cheapest_route(&self, receiver: &Receiver, is_controller: bool) -> (StreamKind, Encoding) {
        let (window, (channel, encoding)) = (self.window(), self.as_channel());
        let Some(Window { tuning, .. }) = receiver.window.filter(|own| own.tuning.centre == self.centre)
        else {
            return (channel, encoding);
        };
        let has_format = self.format != Format::Raw || receiver.expected_family().facts().has_raw_format;
        if tuning.rate == self.rate && self.bandwidth.is_none() && has_format {
            (StreamKind::WholeBand, Encoding { format: self.format, ..encoding })
        } else if is_controller {
            // A channel that follows the receiver's centre needs no mixer, and can use the integer decimator.
            (StreamKind::Channel(ChannelParams { centre: None, ..window }), encoding)
        } else {
            (channel, encoding)
        }
    }
}

impl Pool {
    /// The role of a tuner that names its receiver, once that has been decided.
    pub(super) fn role(&self, id: StreamId, stream: &Stream) -> Option<Role> {
        let tuner = stream.tuner.as_ref().filter(|_| !stream.is_placed)?;
        match self.receiver_of(stream)?.persistent.controller == Some(id) {
            true => Some(Role::Controller),
            false => (!tuner.is_starting).then_some(Role::Guest),
        }
    }

    /// Brings a tuner's kind, encoding and ring in line with its window and its receiver's tuning.
    /// Returns whether any of them changed.
    pub(super) fn update_route(&mut self, id: StreamId) -> bool {
        let stream = &self.streams[&id];
        let Some(tuner) = &stream.tuner else { return false };
        let present = (stream.kind, stream.encoding);
        let is_controller = self.role(id, stream) == Some(Role::Controller);
        // Replacing a ring costs samples, so a guest keeps a channel that still fits its ring.
        let keeps_channel = stream.is_placed || (!is_controller && shares_ring(present, tuner.as_channel()));
        let mut wanted = match self.receiver_of(stream).filter(|_| !keeps_channel) {
            Some(receiver) => tuner.cheapest_route(receiver, is_controller),
            None => tuner.as_channel(),
        };
        // The shared ring has no past, unless it is the history itself. A copy of the history can go on from
        // where the old receiver stopped.
        let can_resume = |receiver: &Receiver| {
            receiver.warm_at().is_some() && wanted.1 != Encoding::of_history(receiver.expected_family())
        };
        if stream.is_resuming
            && wanted.0 == StreamKind::WholeBand
            && self.receiver_of(stream).is_some_and(can_resume)
        {
            wanted.0 = StreamKind::CopiedWholeBand;
        }
        if (present.0, wanted) == (StreamKind::CopiedWholeBand, (StreamKind::WholeBand, present.1)) {
            wanted = present;
        }
        let needs_ring = !shares_ring(present, wanted);
        let changed = || Stream { kind: wanted.0, encoding: wanted.1, ..stream.clone() };
        let over_quota = needs_ring.then(|| self.check_quota(id, &changed()).err()).flatten();
        let changes = over_quota.is_none() && wanted != present;
        let Some(stream) = self.streams.get_mut(&id) else { return false };
        stream.is_resuming = false;
        if changes {
            (stream.kind, stream.encoding) = wanted;
            stream.ring += u32::from(needs_ring);
        }
        stream.tuner.iter_mut().for_each(|tuner| tuner.over_quota.clone_from(&over_quota));
        changes
    }
}

/// Whether a stream can go from one route to the other in the ring that it has.
fn shares_ring(old: (StreamKind, Encoding), new: (StreamKind, Encoding)) -> bool {
    match (old.0, new.0) {
        (StreamKind::Channel(before), StreamKind::Channel(after)) => {
            before.rate == after.rate && old.1 == new.1
        }
        _ => old == new,
    }
}
