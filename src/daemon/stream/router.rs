//! The [`StreamRouter`] knows every open stream's [`Route`], and connects it to a receiver's outputs.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    os::fd::OwnedFd,
    sync::Arc,
    time::Duration,
};

use airspyd_model::{BootTime, Encoding, GapCause, Serial, StreamId, StreamKind, StreamRequest};
use airspyd_ring::wake::{self, WakeSender};

use super::{
    active_channel::LONGEST_RESUME,
    channel_ring::ChannelRing,
    continuity::{LossCounter, Losses},
    mailbox::{ChannelHandle, Commands},
    reader_watch::ReaderWatch,
    receiver_outputs::ReceiverOutputs,
    ring_output::{RingAccess, Subscriber},
};

/// A tuner's ring on its new receiver begins this long before the old receiver's last sample, besides the
/// stream's latency. The reader leaves out what it has had.
const RING_OVERLAP: Duration = Duration::from_millis(50);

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
    reader: ReaderWatch,
    /// Counts the gaps in the stream's present ring, and what it had counted before the stream came.
    counter: (Arc<LossCounter>, Losses),
    /// The gaps in the stream's earlier rings, and between them.
    earlier_losses: Losses,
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
            (StreamKind::Channel(params) | StreamKind::Partial(params), _) => params.rate,
            (_, None) => return Err(io::ErrorKind::NotFound.into()),
            (StreamKind::CopiedWholeBand, Some(outputs)) => outputs.rings.highest_rate,
            (StreamKind::WholeBand, Some(outputs)) => {
                let mut access = outputs.rings.subscribe(encoding, subscriber)?;
                if !rewind.is_zero() {
                    access.start = outputs
                        .rings
                        .start_at(encoding, BootTime::now().earlier_by(rewind))?
                        .unwrap_or(access.start);
                }
                outputs.share_iq();
                let counter = &outputs.rings.shared.gaps.own;
                self.counter = (counter.clone(), counter.get());
                return Ok(access);
            }
        };
        let (mut ring, access) = ChannelRing::create(encoding, rate, subscriber)?;
        self.counter = (ring.losses.clone(), Losses::default());
        match outputs {
            Some(outputs) => outputs.add_channel(ChannelHandle::new(self.id, kind, ring), rewind)?,
            None => {
                ring.pause(GapCause::Unplug);
                self.unattached = Some(ChannelHandle::new(self.id, kind, ring));
            }
        }
        Ok(access)
    }

    fn losses(&self) -> Losses {
        let (now, before, earlier) = (self.counter.0.get(), self.counter.1, self.earlier_losses);
        Losses {
            gaps: earlier.gaps + now.gaps - before.gaps,
            samples: earlier.samples + now.samples - before.samples,
        }
    }

    /// Gives a tuner another ring. On another receiver, that goes on from where the old receiver stopped if it can.
    fn replace_ring(&mut self, receivers: &mut impl OutputsBySerial, route: Route) -> io::Result<()> {
        let left = self.route.device.filter(|_| self.route.device != route.device);
        let stopped = left.and_then(|serial| receivers.outputs(serial).ok()?.rings.end_time());
        let silence = stopped.map(|end| BootTime::now().since(end));
        let rewind = silence
            .filter(|&silence| silence <= LONGEST_RESUME)
            .map(|silence| silence + RING_OVERLAP + self.latency);
        self.earlier_losses = self.losses();
        self.earlier_losses.gaps += u64::from(left.is_some());
        self.detach(receivers);
        self.route = route;
        let subscriber = Subscriber::moved(self.waker.clone(), self.latency);
        self.replaced_ring =
            Some(self.attach(receivers, subscriber, rewind.unwrap_or_default().min(LONGEST_RESUME))?);
        Ok(())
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
    /// How many wake-ups an unread socket takes, once that has been measured.
    wake_capacity: Option<u64>,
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
        let (unattached, replaced_ring, reader, counter, earlier_losses) = Default::default();
        let stream = OpenStream {
            id,
            route,
            latency,
            waker: waker.clone(),
            unattached,
            replaced_ring,
            reader,
            counter,
            earlier_losses,
        };
        let stream = self.streams.entry(id).or_insert(stream);
        // The greeting names the first block, so a shared ring cannot begin anywhere else.
        let rewind = if route.kind == StreamKind::WholeBand { Duration::ZERO } else { rewind };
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
            return stream.replace_ring(receivers, route);
        }
        let old = std::mem::replace(&mut stream.route, route);
        let (Some(_), Some(device)) = (route.kind.channel(), route.device) else { return Ok(()) };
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

    /// A stream's gaps since it was opened.
    pub fn losses(&self, id: StreamId) -> Losses {
        self.streams.get(&id).map(OpenStream::losses).unwrap_or_default()
    }

    /// Looks at every stream's wake socket, and returns the streams whose readers have stopped.
    pub fn unread(&mut self, now: BootTime) -> BTreeSet<StreamId> {
        if !self.streams.is_empty() {
            self.wake_capacity = self.wake_capacity.or_else(|| wake::capacity().ok());
        }
        let capacity = self.wake_capacity.unwrap_or(u64::MAX);
        let has_stopped = |stream: &mut OpenStream| {
            stream.reader.observe(now, stream.waker.counts(), capacity).then_some(stream.id)
        };
        self.streams.values_mut().filter_map(has_stopped).collect()
    }

    pub fn close(&mut self, receivers: &mut impl OutputsBySerial, id: StreamId) {
        if let Some(mut stream) = self.streams.remove(&id) {
            stream.detach(receivers);
            stream.waker.hang_up();
        }
    }
}
