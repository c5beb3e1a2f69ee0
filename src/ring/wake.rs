//! The socket pair that wakes one reader, and tells each end when the other is gone.
//!
//! The writer holds the [`WakeSender`], and the reader the [`Listener`].

use std::{
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use rustix::{
    event::{PollFd, PollFlags, Timespec},
    io::Errno,
    net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, sockopt::Timeout},
};

use super::Start;

const QUIETLY: SendFlags = SendFlags::DONTWAIT.union(SendFlags::NOSIGNAL);
/// A receive timeout is a whole number of these, so that it seldom has to be set again.
const TIMEOUT_STEP: Duration = Duration::from_millis(10);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(60);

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
pub struct Listener {
    socket: OwnedFd,
    /// The socket's receive timeout, in [`TIMEOUT_STEP`]s.
    timeout_steps: AtomicU64,
}

/// Makes a connected pair.
pub fn pair() -> io::Result<(WakeSender, Listener)> {
    let (sender, listener) =
        net::socketpair(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
    // The smallest buffer there is: one pending byte wakes as well as a thousand.
    net::sockopt::set_socket_send_buffer_size(&sender, 0)?;
    let (accepted, refused) = Default::default();
    Ok((WakeSender { socket: sender, accepted, refused }, Listener::from(listener)))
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
        match net::recv(&self.socket, words.as_flattened_mut(), RecvFlags::DONTWAIT)? {
            (16, _) => Ok(Start { block: u64::from_le_bytes(words[0]), index: u64::from_le_bytes(words[1]) }),
            _ => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    /// Takes the pending wake-ups, without waiting. Look at the ring after this, not before.
    pub fn drain(&self) -> Heard {
        self.receive(RecvFlags::DONTWAIT)
    }

    /// Waits and drains, in one system call as a rule. It may give up before `timeout`.
    pub fn wait_and_drain(&self, timeout: Duration) -> Heard {
        // The kernel times a socket coarsely, and may be an eighth late. So the last stretch is left to `poll`.
        let steps = (timeout.min(LONGEST_TIMEOUT) * 3 / 4).div_duration_f64(TIMEOUT_STEP) as u32;
        let set_timeout = || {
            net::sockopt::set_socket_timeout(&self.socket, Timeout::Recv, Some(TIMEOUT_STEP * steps)).is_ok()
        };
        if steps >= 2 && (self.timeout_steps.load(Ordering::Relaxed) == u64::from(steps) || set_timeout()) {
            self.timeout_steps.store(steps.into(), Ordering::Relaxed);
            return self.receive(RecvFlags::empty());
        }
        self.wait(Some(timeout));
        self.drain()
    }

    fn receive(&self, flags: RecvFlags) -> Heard {
        match net::recv(&self.socket, &mut [0; 256], flags) {
            Ok((1.., _)) | Err(Errno::INTR) => Heard::Wake,
            Err(Errno::AGAIN) => Heard::Nothing,
            Ok(_) | Err(_) => Heard::HangUp,
        }
    }

    /// Blocks until there is something to drain, a signal comes, or the time is up.
    pub fn wait(&self, timeout: Option<Duration>) {
        let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout).ok());
        let _ = rustix::event::poll(&mut [PollFd::new(&self.socket, PollFlags::IN)], timeout.as_ref());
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
        self.socket.as_fd()
    }
}

impl From<OwnedFd> for Listener {
    fn from(socket: OwnedFd) -> Self {
        Self { socket, timeout_steps: AtomicU64::new(0) }
    }
}

impl From<Listener> for OwnedFd {
    fn from(listener: Listener) -> Self {
        listener.socket
    }
}
