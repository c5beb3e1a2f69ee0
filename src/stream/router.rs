//! Every open stream, and the receiver that it is connected to.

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
    pub cut: Option<ChannelParams>,
}

/// A new stream's two descriptors, and our end of the second.
pub struct Opened {
    pub ring: OwnedFd,
    pub wake: OwnedFd,
    pub bell: Arc<WakeSender>,
}

#[derive(Default)]
pub struct StreamRouter {
    receivers: BTreeMap<Serial, ReceiverOutputs>,
    lines: BTreeMap<StreamId, (Route, Arc<WakeSender>)>,
}

impl StreamRouter {
    /// A receiver's outputs, whose new rings will be sized for `highest_rate`.
    pub fn enrol(&mut self, serial: Serial, highest_rate: SampleRate) -> &mut ReceiverOutputs {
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
        let (bell, listener) = wake::pair()?;
        let bell = Arc::new(bell);
        self.lines.insert(id, (route, bell.clone()));
        let outputs = self.outputs(route.device)?;
        let ring = match route.cut {
            None => outputs.subscribe(route.encoding, bell.clone())?,
            Some(cut) => {
                let (mut outlet, file) = RingOutput::create(route.encoding, cut.rate)?;
                outlet.subscribe(bell.clone())?;
                outputs.add_channel(id, cut, outlet, rewind)?;
                file
            }
        };
        Ok(Opened { ring, wake: listener.into(), bell })
    }

    /// Moves a channel to another frequency or receiver. It keeps its ring.
    pub fn reroute(&mut self, id: StreamId, route: Route) -> io::Result<()> {
        let Some(old) = self.lines.get_mut(&id).map(|(old, _)| std::mem::replace(old, route)) else {
            return Ok(());
        };
        let Some((old_cut, cut)) = old.cut.zip(route.cut) else { return Ok(()) };
        if old.device == route.device {
            self.outputs(route.device)?.tune_channel(id, old_cut, cut, route.encoding);
        } else if let Some(mut outlet) = self.outputs(old.device)?.remove_channel(id) {
            outlet.interrupt(GapCause::Failover, None);
            self.outputs(route.device)?.add_channel(id, cut, outlet, Duration::ZERO)?;
        }
        Ok(())
    }

    pub fn close(&mut self, id: StreamId) {
        let Some((route, bell)) = self.lines.remove(&id) else { return };
        if let Ok(outputs) = self.outputs(route.device) {
            outputs.remove_channel(id);
            outputs.unsubscribe(&bell);
        }
        bell.hang_up();
    }
}
