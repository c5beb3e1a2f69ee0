//! A [`Cache`] lets any number of visitors cost the daemon what one does.

use std::time::{Duration, Instant};

use tokio::sync::Mutex;

pub struct Cache<T> {
    lifetime: Duration,
    entry: Mutex<Option<(Instant, T)>>,
}

impl<T: Clone> Cache<T> {
    pub fn new(lifetime: Duration) -> Self {
        Self { lifetime, entry: Mutex::default() }
    }

    /// The value, from `fetch` if the last is too old. Callers wait for one fetch, and share its result.
    pub async fn get(&self, fetch: impl Future<Output = T>) -> T {
        let mut entry = self.entry.lock().await;
        if let Some((_, value)) = entry.as_ref().filter(|(made, _)| made.elapsed() < self.lifetime) {
            return value.clone();
        }
        let value = fetch.await;
        entry.insert((Instant::now(), value)).1.clone()
    }

    pub async fn clear(&self) {
        self.entry.lock().await.take();
    }
}
