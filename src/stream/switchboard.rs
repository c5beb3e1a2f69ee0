//! Every open stream, and the receiver that it is connected to.

use std::{collections::BTreeMap, io, os::fd::OwnedFd, sync::Arc, time::Duration};

use super::{Tap, outlet::Outlet};
use crate::{
    model::{Cut, Encoding, GapCause, SampleRate, Serial, StreamId},
    ring::wake::{self, Bell},
};

/// Where a stream's samples come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Route {
    pub device: Serial,
    pub encoding: Encoding,
    /// `None` for the receiver's full rate.
    pub cut: Option<Cut>,
}

/// A new stream's two descriptors, and our end of the second.
pub struct Opened {
    pub ring: OwnedFd,
    pub wake: OwnedFd,
    pub bell: Arc<Bell>,
}

#[derive(Default)]
pub struct Switchboard {
    taps: BTreeMap<Serial, Tap>,
    lines: BTreeMap<StreamId, (Route, Arc<Bell>)>,
}

impl Switchboard {
    /// A receiver's tap, whose new rings will be sized for `highest_rate`.
    pub fn enrol(&mut self, serial: Serial, highest_rate: SampleRate) -> &mut Tap {
        let tap = self.taps.entry(serial).or_insert_with(|| Tap::new(serial, highest_rate));
        tap.resize(highest_rate);
        tap
    }

    pub fn tap(&mut self, serial: Serial) -> io::Result<&mut Tap> {
        self.taps.get_mut(&serial).ok_or_else(|| io::Error::other(format!("there is no receiver {serial}")))
    }

    pub fn taps(&mut self) -> impl Iterator<Item = (Serial, &mut Tap)> {
        self.taps.iter_mut().map(|(&serial, tap)| (serial, tap))
    }

    /// After an error, [close](Self::close) the stream to undo what was done.
    pub fn open(&mut self, id: StreamId, route: Route, rewind: Duration) -> io::Result<Opened> {
        let (bell, listener) = wake::pair()?;
        let bell = Arc::new(bell);
        self.lines.insert(id, (route, bell.clone()));
        let tap = self.tap(route.device)?;
        let ring = match route.cut {
            None => tap.subscribe(route.encoding, bell.clone())?,
            Some(cut) => {
                let (mut outlet, file) = Outlet::create(route.encoding, cut.rate)?;
                outlet.subscribe(bell.clone())?;
                tap.add_channel(id, cut, outlet, rewind)?;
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
            self.tap(route.device)?.tune_channel(id, old_cut, cut, route.encoding);
        } else if let Some(mut outlet) = self.tap(old.device)?.remove_channel(id) {
            outlet.interrupt(GapCause::Failover, None);
            self.tap(route.device)?.add_channel(id, cut, outlet, Duration::ZERO)?;
        }
        Ok(())
    }

    pub fn close(&mut self, id: StreamId) {
        let Some((route, bell)) = self.lines.remove(&id) else { return };
        if let Ok(tap) = self.tap(route.device) {
            tap.remove_channel(id);
            tap.unsubscribe(&bell);
        }
        bell.hang_up();
    }
}
