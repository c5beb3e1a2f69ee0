//! A safe front for tokio's `AsyncFd`.

use std::{
    io,
    os::fd::{AsFd, AsRawFd, RawFd},
};

use tokio::io::{
    Interest,
    unix::{AsyncFd, AsyncFdReadyGuard},
};

/// Something whose descriptor the runtime watches for input.
pub struct Watched<T> {
    /// Declared first, so that it is dropped while the descriptor is still open.
    registration: AsyncFd<RawFd>,
    owner: T,
}

impl<T: AsFd> Watched<T> {
    #[allow(unsafe_code)]
    pub fn new(owner: T) -> io::Result<Self> {
        // SAFETY: a borrowed descriptor stays open while its owner is neither mutated nor dropped.
        // `self` lends the owner out only by shared reference, and drops it after the registration.
        let registration =
            unsafe { AsyncFd::register_with_interest(owner.as_fd().as_raw_fd(), Interest::READABLE) }?;
        Ok(Self { registration, owner })
    }

    pub fn get(&self) -> &T {
        &self.owner
    }

    /// Waits for input, a hang-up or an error. Cancel safe.
    pub async fn ready(&self) -> io::Result<AsyncFdReadyGuard<'_, RawFd>> {
        self.registration.ready(Interest::READABLE | Interest::ERROR).await
    }
}
