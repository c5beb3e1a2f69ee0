//! Blocking work for an async caller.

use std::{io, thread};

use tokio::sync::oneshot;

/// Does `work` on a thread of its own. Unlike tokio's `spawn_blocking`, it fails if no thread can be
/// started, and does not panic.
pub async fn offload<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let (sender, outcome) = oneshot::channel();
    thread::Builder::new().name(name.to_owned()).spawn(move || drop(sender.send(work())))?;
    outcome.await.map_err(io::Error::other)
}
