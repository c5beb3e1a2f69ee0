//! The socket pair that wakes one reader, and tells each end when the other is gone.
//!
//! The writer holds the [`WakeSender`], and the reader the [`Listener`].

use std::{
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    sync::atomic::{AtomicU64, Ordering},
};

use rustix::{
    event::{PollFd, PollFlags, Timespec},
    io::Errno,
    net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType},
};

use super::Start;

const QUIETLY: SendFlags = SendFlags::DONTWAIT.union(SendFlags::NOSIGNAL);

/// The writer's end.
pub struct WakeSender {
    socket: OwnedFd,
    accepted: AtomicU64,
    refused: AtomicU64,
}

/// How many wake-ups a socket has taken, and how many it has dropped because it was full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WakeCounts {
    pub accepted: u64,
    pub refused: u64,
}

/// The reader's end.
pub struct Listener(OwnedFd);

/// Makes a connected pair.
pub fn pair() -> io::Result<(WakeSender, Listener)> {
    let (sender, listener) =
        net::socketpair(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
    // The smallest buffer there is: one pending byte wakes as well as a thousand.
    net::sockopt::set_socket_send_buffer_size(&sender, 0)?;
    let (accepted, refused) = Default::default();
    Ok((WakeSender { socket: sender, accepted, refused }, Listener(listener)))
}

/// How many wake-ups a socket takes while nobody reads it.
pub fn capacity() -> io::Result<u64> {
    let (sender, _listener) = pair()?;
    while sender.counts().refused == 0 {
        sender.wake();
    }
    Ok(sender.counts().accepted)
}

impl WakeSender {
    /// The first message, which says where the reader begins.
    pub fn greet(&self, Start { block, index }: Start) -> io::Result<()> {
        net::send(&self.socket, [block, index].map(u64::to_le_bytes).as_flattened(), QUIETLY)?;
        Ok(())
    }

    /// Wakes the reader. Never waits: a full buffer means that it has been woken already.
    pub fn wake(&self) {
        let count =
            if net::send(&self.socket, &[1], QUIETLY).is_ok() { &self.accepted } else { &self.refused };
        count.fetch_add(1, Ordering::Relaxed);
    }

    pub fn counts(&self) -> WakeCounts {
        WakeCounts {
            accepted: self.accepted.load(Ordering::Relaxed),
            refused: self.refused.load(Ordering::Relaxed),
        }
    }

    /// Tells the reader that nothing more will come, whoever else holds this end.
    pub fn hang_up(&self) {
        let _ = net::shutdown(&self.socket, net::Shutdown::Both);
    }
}

impl Listener {
    /// Takes what [`WakeSender::greet`] sent.
    pub fn greeting(&self) -> io::Result<Start> {
        let mut words = [[0; 8]; 2];
        match net::recv(&self.0, words.as_flattened_mut(), RecvFlags::DONTWAIT)? {
            (16, _) => Ok(Start { block: u64::from_le_bytes(words[0]), index: u64::from_le_bytes(words[1]) }),
            _ => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    /// Takes the pending wake-ups, without waiting. Look at the ring after this, not before.
    pub fn drain(&self) -> Heard {
        match net::recv(&self.0, &mut [0; 256], RecvFlags::DONTWAIT) {
            Ok((1.., _)) | Err(Errno::INTR) => Heard::Wake,
            Err(Errno::AGAIN) => Heard::Nothing,
            Ok(_) | Err(_) => Heard::HangUp,
        }
    }

    /// Blocks until there is something to drain, a signal comes, or the time is up.
    pub fn wait(&self, timeout: Option<std::time::Duration>) {
        let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout).ok());
        let _ = rustix::event::poll(&mut [PollFd::new(&self.0, PollFlags::IN)], timeout.as_ref());
    }
}

/// What [`Listener::drain`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heard {
    Wake,
    Nothing,
    HangUp,
}

impl AsFd for WakeSender {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl From<OwnedFd> for Listener {
    fn from(socket: OwnedFd) -> Self {
        Self(socket)
    }
}

impl From<Listener> for OwnedFd {
    fn from(listener: Listener) -> Self {
        listener.0
    }
}
