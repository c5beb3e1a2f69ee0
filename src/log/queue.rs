//! The [`Queue`] between the threads that log and the one that writes. When it is full, new entries are
//! left out, and a line in their place says how many.

use std::{
    collections::VecDeque,
    sync::{Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tracing::Level;

use super::OutageFields;

/// Far more than the throttles let through at once.
const CAPACITY: usize = 1024;

#[derive(Debug)]
pub struct Entry {
    pub level: Level,
    /// The receiver that it is about.
    pub serial: Option<String>,
    pub text: String,
    pub outage: Option<OutageFields>,
}

impl Entry {
    pub fn new(level: Level, text: String) -> Self {
        Self { level, serial: None, text, outage: None }
    }
}

/// It does without `parking_lot`, whose table of waiting threads a thread may hold as it panics.
#[derive(Default)]
pub struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    entries: VecDeque<Entry>,
    /// How many entries were left out after the last one that is queued.
    left_out: u64,
    is_writing: bool,
    has_last: bool,
}

impl Queue {
    /// Never waits for the writer.
    pub fn push(&self, entry: Entry) {
        let mut state = self.state();
        if state.has_last {
            return;
        }
        // Once entries are left out, the writer must first catch up, so that one line counts them all.
        if state.left_out > 0 || state.entries.len() >= CAPACITY {
            state.left_out += 1;
        } else {
            state.entries.push_back(entry);
        }
        self.changed.notify_all();
    }

    /// Queues a program's last entry, even if the queue is full. What other threads still log is dropped.
    pub fn push_last(&self, entry: Entry) {
        let mut state = self.state();
        state.entries.push_back(entry);
        (state.has_last, state.left_out) = (true, 0);
        self.changed.notify_all();
    }

    /// Waits for the next entry, and has it written.
    pub fn write_next(&self, write: impl FnOnce(&Entry)) {
        let is_empty = |state: &mut State| state.entries.is_empty() && state.left_out == 0;
        let mut state =
            self.changed.wait_while(self.state(), is_empty).unwrap_or_else(PoisonError::into_inner);
        let entry = state.entries.pop_front().unwrap_or_else(|| {
            let count = std::mem::take(&mut state.left_out);
            let text = format!("{count} lines are missing here, because the log was not being read");
            Entry::new(Level::WARN, text)
        });
        state.is_writing = true;
        drop(state);
        write(&entry);
        self.state().is_writing = false;
        self.changed.notify_all();
    }

    /// Returns whether everything was written in time.
    pub fn await_empty(&self, timeout: Duration) -> bool {
        let is_busy = |state: &mut State| state.is_writing || !state.entries.is_empty() || state.left_out > 0;
        self.changed
            .wait_timeout_while(self.state(), timeout, is_busy)
            .is_ok_and(|(_, wait)| !wait.timed_out())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(text: impl ToString) -> Entry {
        Entry::new(Level::INFO, text.to_string())
    }

    fn next(queue: &Queue) -> String {
        let mut text = String::new();
        queue.write_next(|entry| text.clone_from(&entry.text));
        text
    }

    #[test]
    fn what_does_not_fit_is_counted_in_its_place() {
        let queue = Queue::default();
        (0..CAPACITY + 5).for_each(|number| queue.push(entry(number)));
        assert_eq!(next(&queue), "0");
        queue.push(entry("too soon"));
        assert!(!queue.await_empty(Duration::ZERO));
        assert!((1..CAPACITY).all(|number| next(&queue) == number.to_string()));
        assert!(next(&queue).starts_with("6 lines are missing"));
        queue.push(entry("after"));
        assert_eq!(next(&queue), "after");
        assert!(queue.await_empty(Duration::ZERO));
    }

    #[test]
    fn nothing_follows_the_last_entry() {
        let queue = Queue::default();
        (0..CAPACITY + 5).for_each(|number| queue.push(entry(number)));
        queue.push_last(entry("last"));
        assert!((0..CAPACITY).all(|number| next(&queue) == number.to_string()));
        queue.push(entry("too late"));
        assert_eq!(next(&queue), "last");
        assert!(queue.await_empty(Duration::ZERO));
    }
}
