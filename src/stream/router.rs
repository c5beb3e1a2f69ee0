//! The [`StreamRouter`] knows every open stream's [`Route`], and owns each receiver's outputs.

use std::{collections::BTreeMap, io, os::fd::OwnedFd, sync::Arc, time::Duration};

use super::{ReceiverOutputs, ring_output::RingOutput};
use crate::{
    model::{ChannelParams, Encoding, GapCause, SampleRate, Serial, StreamId},
    ring::wake::{self, WakeSender},
};

/// Where a stream's samples come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Route {
    pub device: Serial,
    pub encoding: Encoding,
    /// `None` for the receiver's full rate.
    pub channel: Option<ChannelParams>,
}

/// A new stream's two descriptors, and our end of the second.
pub struct Opened {
    pub ring: OwnedFd,
    pub wake: OwnedFd,
    pub waker: Arc<WakeSender>,
}

struct OpenStream {
    route: Route,
    waker: Arc<WakeSender>,
}

#[derive(Default)]
pub struct StreamRouter {
    receivers: BTreeMap<Serial, ReceiverOutputs>,
    streams: BTreeMap<StreamId, OpenStream>,
}

impl StreamRouter {
    /// A receiver's outputs, whose new rings will be sized for `highest_rate`.
    pub fn register(&mut self, serial: Serial, highest_rate: SampleRate) -> &mut ReceiverOutputs {
        let outputs =
            self.receivers.entry(serial).or_insert_with(|| ReceiverOutputs::new(serial, highest_rate));
        outputs.resize(highest_rate);
        outputs
    }

    pub fn outputs(&mut self, serial: Serial) -> io::Result<&mut ReceiverOutputs> {
        self.receivers
            .get_mut(&serial)
            .ok_or_else(|| io::Error::other(format!("there is no receiver {serial}")))
    }

    pub fn receivers(&mut self) -> impl Iterator<Item = (Serial, &mut ReceiverOutputs)> {
        self.receivers.iter_mut().map(|(&serial, outputs)| (serial, outputs))
    }

    /// After an error, [close](Self::close) the stream to undo what was done.
    pub fn open(&mut self, id: StreamId, route: Route, rewind: Duration) -> io::Result<Opened> {
        let (waker, listener) = wake::pair()?;
        let waker = Arc::new(waker);
        self.streams.insert(id, OpenStream { route, waker: waker.clone() });
        let outputs = self.outputs(route.device)?;
        let ring = match route.channel {
            None => outputs.subscribe(route.encoding, waker.clone())?,
            Some(params) => {
                let (mut output, file) = RingOutput::create(route.encoding, params.rate)?;
                output.subscribe(waker.clone())?;
                outputs.add_channel(id, params, output, rewind)?;
                file
            }
        };
        Ok(Opened { ring, wake: listener.into(), waker })
    }

    /// Moves a channel to another frequency or receiver. It keeps its ring.
    pub fn reroute(&mut self, id: StreamId, route: Route) -> io::Result<()> {
        let Some(old) = self.streams.get_mut(&id).map(|stream| std::mem::replace(&mut stream.route, route))
        else {
            return Ok(());
        };
        let Some((old_params, params)) = old.channel.zip(route.channel) else { return Ok(()) };
        if old.device == route.device {
            self.outputs(route.device)?.tune_channel(id, old_params, params, route.encoding);
        } else if let Some(mut output) = self.outputs(old.device)?.remove_channel(id) {
            output.interrupt(GapCause::Failover, None);
            self.outputs(route.device)?.add_channel(id, params, output, Duration::ZERO)?;
        }
        Ok(())
    }

    pub fn close(&mut self, id: StreamId) {
        let Some(OpenStream { route, waker }) = self.streams.remove(&id) else { return };
        if let Ok(outputs) = self.outputs(route.device) {
            outputs.remove_channel(id);
            outputs.unsubscribe(&waker);
        }
        waker.hang_up();
    }
}
