//! A [`RingEnd`] is the reader's end of one stream: its place in the ring, and the wake socket.

use std::{
    os::fd::{AsFd, OwnedFd},
    sync::Arc,
};

use airspyd_model::{Gap, GapCause};
use airspyd_ring::{
    BlockInfo, Cursor, Next, Reader, Start,
    wake::{Heard, Listener},
};

use super::Error;

pub struct RingEnd {
    pub cursor: Cursor,
    pub listener: Arc<Listener>,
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
        })
    }

    /// Never waits. After [`Polled::Nothing`], the wake socket becomes readable when there is news.
    pub fn poll(&mut self, buffer: &mut Vec<u64>) -> Result<Polled, Error> {
        let mut has_hung_up = false;
        loop {
            match self.cursor.next(buffer).map_err(Error::of_ring)? {
                Next::Block { block, lapped } => return Ok(Polled::Block { block, lapped }),
                Next::Nothing(_) if has_hung_up => return Ok(Polled::HungUp),
                // Whatever was heard, the ring is looked at once more.
                Next::Nothing(pause) => match self.listener.drain() {
                    Heard::Wake => {}
                    Heard::HangUp => has_hung_up = true,
                    Heard::Nothing => return Ok(Polled::Nothing(pause)),
                },
            }
        }
    }
}
