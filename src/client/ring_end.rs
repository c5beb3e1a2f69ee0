//! A [`RingEnd`] is the reader's end of one stream: its place in the ring, and the wake socket.

use std::{
    os::fd::{AsFd, OwnedFd},
    sync::Arc,
    time::Duration,
};

use airspyd_model::{BootTime, Gap, GapCause};
use airspyd_ring::{
    BlockInfo, Cursor, Next, Reader, Start,
    wake::{Heard, Listener},
};

use super::Error;

/// The daemon takes a reader that never drains its wake socket for one that has stopped. So a reader that is
/// behind, and has no need to wait, still drains the socket after this much of the stream.
const DRAIN_INTERVAL: Duration = Duration::from_millis(200);

pub struct RingEnd {
    pub cursor: Cursor,
    pub listener: Arc<Listener>,
    /// The time stamp from which a block calls for draining the socket, unless that has just been done.
    next_drain: Option<BootTime>,
}

/// What [`RingEnd::poll`] found.
pub enum Polled {
    /// A block, whose samples are now in the buffer, and what this reader lost by being lapped.
    Block { block: BlockInfo, lapped: Option<Gap> },
    /// Nothing yet, and the reason if the daemon gave one.
    Nothing(Option<GapCause>),
    /// The stream has ended, and all of it has been read.
    HungUp,
}

impl RingEnd {
    /// Takes the descriptors of a newly opened stream, and starts where the daemon's greeting says.
    pub fn greeted(ring: OwnedFd, wake: OwnedFd) -> Result<Self, Error> {
        let listener = Arc::new(Listener::from(wake));
        Self::new(ring, listener.greeting().map_err(Error::of_ring)?, listener)
    }

    pub fn new(ring: OwnedFd, start: Start, listener: Arc<Listener>) -> Result<Self, Error> {
        Ok(Self {
            cursor: Cursor::new(Reader::attach(ring.as_fd()).map_err(Error::of_ring)?, start),
            listener,
            next_drain: Some(BootTime::default()),
        })
    }

    /// Never waits. After [`Polled::Nothing`], the wake socket becomes readable when there is news.
    pub fn poll(&mut self, buffer: &mut Vec<u64>) -> Result<Polled, Error> {
        let mut has_hung_up = false;
        loop {
            match self.cursor.next(buffer).map_err(Error::of_ring)? {
                Next::Block { block, lapped } => {
                    let due = *self.next_drain.get_or_insert(block.stamp.time + DRAIN_INTERVAL);
                    if block.stamp.time >= due && self.listener.drain() == Heard::Wake {
                        self.next_drain = None;
                    }
                    return Ok(Polled::Block { block, lapped });
                }
                Next::Nothing(_) if has_hung_up => return Ok(Polled::HungUp),
                // Whatever was heard, the ring is looked at once more.
                Next::Nothing(pause) => match self.listener.drain() {
                    Heard::Wake => self.next_drain = None,
                    Heard::HangUp => has_hung_up = true,
                    Heard::Nothing => return Ok(Polled::Nothing(pause)),
                },
            }
        }
    }
}
