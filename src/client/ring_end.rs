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
    has_hung_up: bool,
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
            has_hung_up: false,
        })
    }

    /// Never waits. After [`Polled::Nothing`], the wake socket becomes readable when there is news.
    pub fn poll(&mut self, buffer: &mut Vec<u64>) -> Result<Polled, Error> {
        loop {
            let polled = self.look(buffer)?;
            // Whatever was heard, the ring is looked at once more.
            if !matches!(polled, Polled::Nothing(_)) || !self.note(self.listener.drain()) {
                return Ok(polled);
            }
        }
    }

    /// As [`poll`](Self::poll), for a caller that follows [`Polled::Nothing`] with [`wait`](Self::wait). Together
    /// they take one system call for each wake-up, and not three.
    pub fn look(&mut self, buffer: &mut Vec<u64>) -> Result<Polled, Error> {
        Ok(match self.cursor.next(buffer).map_err(Error::of_ring)? {
            Next::Block { block, lapped } => {
                if block.stamp.time >= *self.next_drain.get_or_insert(block.stamp.time + DRAIN_INTERVAL) {
                    self.note(self.listener.drain());
                }
                Polled::Block { block, lapped }
            }
            Next::Nothing(_) if self.has_hung_up => Polled::HungUp,
            Next::Nothing(pause) => Polled::Nothing(pause),
        })
    }

    /// Returns when there may be news, and no later than after `timeout`.
    pub fn wait(&mut self, timeout: Duration) {
        self.note(self.listener.wait_and_drain(timeout));
    }

    /// Returns whether anything was heard.
    fn note(&mut self, heard: Heard) -> bool {
        match heard {
            Heard::Wake => self.next_drain = None,
            Heard::HangUp => self.has_hung_up = true,
            Heard::Nothing => return false,
        }
        true
    }
}
