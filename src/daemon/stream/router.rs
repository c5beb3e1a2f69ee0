//! The [`StreamRouter`] knows every open stream's [`Route`], and connects it to a receiver's outputs.

use std::{collections::BTreeMap, io, os::fd::OwnedFd, sync::Arc, time::Duration};

use airspyd_model::{Encoding, GapCause, Serial, StreamId, StreamKind, StreamRequest};
use airspyd_ring::wake::{self, WakeSender};

use super::{
    channel_ring::ChannelRing,
    mailbox::{ChannelHandle, Commands},
    receiver_outputs::ReceiverOutputs,
    ring_output::{RingAccess, Subscriber},
};

/// Where a stream's samples come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Route {
    /// `None` for a channel that waits while no receiver is known at all.
    pub device: Option<Serial>,
    pub encoding: Encoding,
    pub kind: StreamKind,
    /// The number of the stream's ring, which rises when a tuner needs another ring.
    pub ring: u32,
}

/// The two descriptors for a new stream's reader, and the daemon's end of the wake socket.
pub struct Opened {
    pub ring: OwnedFd,
    pub wake: OwnedFd,
    pub waker: Arc<WakeSender>,
}

/// Looks up a receiver's outputs by its serial.
pub trait OutputsBySerial {
    fn outputs(&mut self, serial: Serial) -> io::Result<&mut ReceiverOutputs>;
}

struct OpenStream {
    id: StreamId,
    route: Route,
    latency: Duration,
    waker: Arc<WakeSender>,
    /// The stream's channel, while the stream has no receiver.
    unattached: Option<ChannelHandle>,
    /// The ring that has replaced the stream's first ring, kept for the reader to fetch.
    replaced_ring: Option<RingAccess>,
}

impl OpenStream {
    /// Makes or joins the ring that the stream's route needs.
    fn attach(
        &mut self,
        receivers: &mut impl OutputsBySerial,
        subscriber: Subscriber,
        rewind: Duration,
    ) -> io::Result<RingAccess> {
        let Route { device, encoding, kind, .. } = self.route;
        let mut outputs = device.map(|serial| receivers.outputs(serial)).transpose()?;
        let rate = match (kind, outputs.as_deref_mut()) {
            (StreamKind::Channel(params), _) => params.rate,
            (_, None) => return Err(io::ErrorKind::NotFound.into()),
            (StreamKind::CopiedWholeBand, Some(outputs)) => outputs.rings.highest_rate,
            (StreamKind::WholeBand, Some(outputs)) => {
                let access = outputs.rings.subscribe(encoding, subscriber)?;
                outputs.share_iq();
                return Ok(access);
            }
        };
        let (mut ring, access) = ChannelRing::create(encoding, rate, subscriber)?;
        match outputs {
            Some(outputs) => outputs.add_channel(ChannelHandle::new(self.id, kind, ring), rewind)?,
            None => {
                ring.pause(GapCause::Unplug);
                self.unattached = Some(ChannelHandle::new(self.id, kind, ring));
            }
        }
        Ok(access)
    }

    /// Disconnects the stream from its ring.
    fn detach(&mut self, receivers: &mut impl OutputsBySerial) {
        self.unattached = None;
        if let Some(Ok(outputs)) = self.route.device.map(|serial| receivers.outputs(serial)) {
            outputs.close_channel(self.id);
            outputs.rings.unsubscribe(&self.waker);
            if self.route.kind == StreamKind::WholeBand {
                outputs.share_iq();
            }
        }
    }
}

#[derive(Default)]
pub struct StreamRouter {
    streams: BTreeMap<StreamId, OpenStream>,
}

impl StreamRouter {
    /// Opens a stream. After an error, [close](Self::close) the stream to undo what was done.
    pub fn open(
        &mut self,
        receivers: &mut impl OutputsBySerial,
        id: StreamId,
        route: Route,
        &StreamRequest { rewind, latency, .. }: &StreamRequest,
    ) -> io::Result<Opened> {
        let (waker, listener) = wake::pair()?;
        let waker = Arc::new(waker);
        let stream =
            OpenStream { id, route, latency, waker: waker.clone(), unattached: None, replaced_ring: None };
        let stream = self.streams.entry(id).or_insert(stream);
        let access = stream.attach(receivers, Subscriber::new(waker.clone(), latency), rewind)?;
        Ok(Opened { ring: access.file, wake: listener.into(), waker })
    }

    /// Moves a stream to another frequency or receiver. A channel keeps its ring, unless the route's ring is new.
    pub fn reroute(
        &mut self,
        receivers: &mut impl OutputsBySerial,
        id: StreamId,
        route: Route,
    ) -> io::Result<()> {
        let Some(stream) = self.streams.get_mut(&id) else { return Ok(()) };
        if route.ring != stream.route.ring {
            stream.detach(receivers);
            stream.route = route;
            let subscriber = Subscriber::moved(stream.waker.clone(), stream.latency);
            stream.replaced_ring = Some(stream.attach(receivers, subscriber, Duration::ZERO)?);
            return Ok(());
        }
        let old = std::mem::replace(&mut stream.route, route);
        let (StreamKind::Channel(_), Some(device)) = (route.kind, route.device) else { return Ok(()) };
        if old.device == route.device {
            receivers.outputs(device)?.tune_channel(id, route.kind);
            return Ok(());
        }
        let channel = match old.device {
            Some(old_device) => receivers.outputs(old_device)?.remove_channel(id),
            None => stream.unattached.take(),
        };
        if let Some(mut channel) = channel {
            channel.send(Commands {
                kind: Some(route.kind),
                gap: Some(GapCause::Failover),
                ..Commands::default()
            });
            receivers.outputs(device)?.add_channel(channel, Duration::ZERO)?;
        }
        Ok(())
    }

    /// A tuner's present ring and its number. `None` if the tuner still has the ring that it was opened with.
    pub fn replaced_ring(&self, id: StreamId) -> Option<(u32, &RingAccess)> {
        let stream = self.streams.get(&id)?;
        Some((stream.route.ring, stream.replaced_ring.as_ref()?))
    }

    pub fn close(&mut self, receivers: &mut impl OutputsBySerial, id: StreamId) {
        if let Some(mut stream) = self.streams.remove(&id) {
            stream.detach(receivers);
            stream.waker.hang_up();
        }
    }
}
