//! The [`StreamRouter`] knows every open stream's [`Route`], and connects it to a receiver's outputs.

use std::{collections::BTreeMap, io, os::fd::OwnedFd, sync::Arc, time::Duration};

use super::{receiver_outputs::ReceiverOutputs, ring_output::RingOutput};
use crate::{
    model::{ChannelParams, Encoding, GapCause, Serial, StreamId, StreamKind},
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
    unattached: Option<RingOutput>,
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
        rewind: Duration,
    ) -> io::Result<Opened> {
        let (waker, listener) = wake::pair()?;
        let waker = Arc::new(waker);
        let stream = OpenStream { route, waker: waker.clone(), unattached: None };
        let stream = self.streams.entry(id).or_insert(stream);
        let outputs = route.device.map(|serial| receivers.outputs(serial)).transpose()?;
        let params = match route.kind {
            StreamKind::WholeBand => {
                let outputs = outputs.ok_or(io::ErrorKind::NotFound)?;
                let ring = outputs.subscribe(route.encoding, waker.clone())?;
                return Ok(Opened { ring, wake: listener.into(), waker });
            }
            StreamKind::RewoundWholeBand => {
                let rate = outputs.as_ref().ok_or(io::ErrorKind::NotFound)?.full_rate();
                ChannelParams { centre: None, rate, bandwidth: None }
            }
            StreamKind::Channel(params) => params,
        };
        let (mut output, ring) = RingOutput::create(route.encoding, params.rate)?;
        output.subscribe(waker.clone())?;
        match outputs {
            Some(outputs) => outputs.add_channel(id, params, output, rewind)?,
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
            receivers.outputs(device)?.tune_channel(id, old_params, params, route.encoding);
            return Ok(());
        }
        let output = match old.device {
            Some(old_device) => receivers.outputs(old_device)?.remove_channel(id),
            None => stream.unattached.take(),
        };
        if let Some(mut output) = output {
            output.interrupt(GapCause::Failover, None);
            receivers.outputs(device)?.add_channel(id, params, output, Duration::ZERO)?;
        }
        Ok(())
    }

    pub fn close(&mut self, receivers: &mut impl OutputsBySerial, id: StreamId) {
        let Some(OpenStream { route, waker, .. }) = self.streams.remove(&id) else { return };
        if let Some(Ok(outputs)) = route.device.map(|serial| receivers.outputs(serial)) {
            outputs.remove_channel(id);
            outputs.unsubscribe(&waker);
        }
        waker.hang_up();
    }
}
