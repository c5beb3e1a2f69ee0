//! The [`StreamRouter`] knows every open stream's [`Route`], and connects it to a receiver's outputs.

use std::{collections::BTreeMap, io, os::fd::OwnedFd, sync::Arc, time::Duration};

use super::{channel_ring::ChannelRing, receiver_outputs::ReceiverOutputs, ring_output::Subscriber};
use crate::{
    model::{Encoding, GapCause, Serial, StreamId, StreamKind},
    ring::wake::{self, WakeSender},
};

/// Where a stream's samples come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Route {
    /// `None` for a channel that waits while no receiver is known at all.
    pub device: Option<Serial>,
    pub encoding: Encoding,
    pub kind: StreamKind,
}

/// How far in the past a stream starts, and how seldom its reader is woken.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub rewind: Duration,
    pub latency: Duration,
}

/// A new stream's two descriptors, and our end of the second.
pub struct Opened {
    pub ring: OwnedFd,
    pub wake: OwnedFd,
    pub waker: Arc<WakeSender>,
}

/// Whoever owns the receivers' outputs.
pub trait OutputsBySerial {
    fn outputs(&mut self, serial: Serial) -> io::Result<&mut ReceiverOutputs>;
}

struct OpenStream {
    route: Route,
    waker: Arc<WakeSender>,
    /// Its ring, while it has no receiver.
    unattached: Option<ChannelRing>,
}

#[derive(Default)]
pub struct StreamRouter {
    streams: BTreeMap<StreamId, OpenStream>,
}

impl StreamRouter {
    /// After an error, [close](Self::close) the stream to undo what was done.
    pub fn open(
        &mut self,
        receivers: &mut impl OutputsBySerial,
        id: StreamId,
        route: Route,
        Timing { rewind, latency }: Timing,
    ) -> io::Result<Opened> {
        let (waker, listener) = wake::pair()?;
        let waker = Arc::new(waker);
        let stream = OpenStream { route, waker: waker.clone(), unattached: None };
        let stream = self.streams.entry(id).or_insert(stream);
        let mut outputs = route.device.map(|serial| receivers.outputs(serial)).transpose()?;
        let rate = match (route.kind, outputs.as_deref_mut()) {
            (StreamKind::Channel(params), _) => params.rate,
            (_, None) => return Err(io::ErrorKind::NotFound.into()),
            (StreamKind::CopiedWholeBand, Some(outputs)) => outputs.rings.highest_rate,
            (StreamKind::WholeBand, Some(outputs)) => {
                let ring =
                    outputs.rings.subscribe(route.encoding, Subscriber::new(waker.clone(), latency))?;
                outputs.channels.share_iq(&outputs.rings);
                return Ok(Opened { ring, wake: listener.into(), waker });
            }
        };
        let (mut output, ring) = ChannelRing::create(route.encoding, rate, waker.clone(), latency)?;
        match outputs {
            Some(ReceiverOutputs { rings, channels }) => {
                channels.add(rings, id, route.kind, output, rewind)?
            }
            None => {
                output.pause(GapCause::Unplug);
                stream.unattached = Some(output);
            }
        }
        Ok(Opened { ring, wake: listener.into(), waker })
    }

    /// Moves a channel to another frequency or receiver. It keeps its ring.
    pub fn reroute(
        &mut self,
        receivers: &mut impl OutputsBySerial,
        id: StreamId,
        route: Route,
    ) -> io::Result<()> {
        let Some(stream) = self.streams.get_mut(&id) else { return Ok(()) };
        let old = std::mem::replace(&mut stream.route, route);
        let (Some(old_params), Some(params), Some(device)) =
            (old.kind.channel(), route.kind.channel(), route.device)
        else {
            return Ok(());
        };
        if old.device == route.device {
            receivers.outputs(device)?.channels.tune(id, old_params, params, route.encoding);
            return Ok(());
        }
        let output = match old.device {
            Some(old_device) => {
                let ReceiverOutputs { rings, channels } = receivers.outputs(old_device)?;
                channels.remove(rings, id)
            }
            None => stream.unattached.take(),
        };
        if let Some(mut output) = output {
            output.continuity.lose(GapCause::Failover);
            let ReceiverOutputs { rings, channels } = receivers.outputs(device)?;
            channels.add(rings, id, route.kind, output, Duration::ZERO)?;
        }
        Ok(())
    }

    pub fn close(&mut self, receivers: &mut impl OutputsBySerial, id: StreamId) {
        let Some(OpenStream { route, waker, .. }) = self.streams.remove(&id) else { return };
        if let Some(Ok(ReceiverOutputs { rings, channels })) =
            route.device.map(|serial| receivers.outputs(serial))
        {
            channels.remove(rings, id);
            rings.unsubscribe(&waker);
            if route.kind == StreamKind::WholeBand {
                channels.share_iq(rings);
            }
        }
        waker.hang_up();
    }
}
