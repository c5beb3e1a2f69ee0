//! [`SharedState`] is where the program's threads, the worker and the reader meet. Nobody holds its lock
//! while waiting for anything.

use std::{
    sync::{Condvar, Mutex, MutexGuard, PoisonError, Weak},
    time::Duration,
};

use airspyd_ring::wake::Listener;
use tokio::sync::watch;

use super::desired::{Desired, Revision};
use crate::{Error, StreamInfo, ring_end::RingEnd};

/// How long a call waits for the daemon. What it asked for is done later all the same.
const CALL_TIMEOUT: Duration = Duration::from_millis(2500);
/// How long a call waits once the daemon is known to be away.
const OUTAGE_CALL_TIMEOUT: Duration = Duration::from_millis(50);

/// What the reader is to read.
pub enum Input {
    Ring(RingEnd),
    Zeros,
}

/// Why the reader is sending zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Silence {
    /// The ring is paused, or the worker has taken it away.
    Announced,
    /// Samples are overdue.
    Unexplained,
}

pub struct TunerState {
    pub desired: Desired,
    /// A change of input that the reader has yet to take.
    pub new_input: Option<Input>,
    pub silence: Option<Silence>,
    /// The wake socket that the reader last found closed. A stream's number would not do, since a daemon
    /// that has lost its state gives the same numbers again.
    pub hung_up: Weak<Listener>,
    /// Why the reader has ended its run, until the user has been told.
    pub read_error: Option<Error>,
    /// The last revision that the worker has dealt with.
    pub answered: Revision,
    /// The error for that revision, if the daemon will not serve this user.
    pub refusal: Option<Error>,
    /// The daemon is not running, or does not answer.
    pub is_daemon_away: bool,
    pub controls_receiver: bool,
    pub stream: Option<StreamInfo>,
    /// The tuner has been dropped.
    pub is_closed: bool,
    /// Why the worker has ended before the tuner was dropped.
    pub failure: Option<Error>,
}

pub struct SharedState {
    state: Mutex<TunerState>,
    /// Wakes the program's threads and the reader.
    changed: Condvar,
    /// Wakes the worker.
    pub news: watch::Sender<()>,
}

impl SharedState {
    pub fn new(desired: Desired) -> Self {
        let state = TunerState {
            answered: desired.revision,
            desired,
            new_input: None,
            silence: None,
            hung_up: Weak::new(),
            read_error: None,
            refusal: None,
            is_daemon_away: false,
            controls_receiver: false,
            stream: None,
            is_closed: false,
            failure: None,
        };
        Self { state: Mutex::new(state), changed: Condvar::new(), news: watch::Sender::new(()) }
    }

    /// No change of the state is left half done by a panic, so a poisoned lock is still good.
    pub fn state(&self) -> MutexGuard<'_, TunerState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the state, and wakes the program's threads and the reader.
    pub fn update<T>(&self, change: impl FnOnce(&mut TunerState) -> T) -> T {
        let result = change(&mut self.state());
        self.changed.notify_all();
        result
    }

    /// Changes the state, and wakes the worker too.
    pub fn tell_worker<T>(&self, change: impl FnOnce(&mut TunerState) -> T) -> T {
        let result = self.update(change);
        self.news.send_replace(());
        result
    }

    /// Makes a new revision of what is desired.
    pub fn revise<T>(&self, change: impl FnOnce(&mut Desired) -> T) -> T {
        self.tell_worker(|state| {
            state.desired.revision += 1;
            change(&mut state.desired)
        })
    }

    /// Gives the reader of `run` its next input, unless that run has ended meanwhile.
    pub fn hand_over(&self, run: Revision, input: Input) {
        // The ring that nobody will read is returned from the closure, and so unmapped outside the lock.
        self.update(|state| {
            if state.desired.run == Some(run) { state.new_input.replace(input) } else { Some(input) }
        });
    }

    /// Ends this run, unless it is over already.
    pub fn end_run(&self, run: Revision) {
        self.tell_worker(|state| {
            state.desired.run.take_if(|present| *present == run)?;
            (state.desired.revision, state.silence) = (state.desired.revision + 1, None);
            state.new_input.take()
        });
    }

    /// Ends any run, and has every later call fail.
    pub fn fail(&self, error: Error) {
        self.update(|state| {
            (state.failure, state.desired.run, state.controls_receiver) = (Some(error), None, false);
            state.new_input.take()
        });
    }

    pub fn wait_until(
        &self,
        timeout: Duration,
        is_ready: impl Fn(&TunerState) -> bool,
    ) -> MutexGuard<'_, TunerState> {
        let waited = self.changed.wait_timeout_while(self.state(), timeout, |state| !is_ready(state));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// Waits for the worker to deal with all that has been asked so far. An absent daemon is no error.
    pub fn await_outcome(&self) -> Result<(), Error> {
        let state = self.state();
        let asked = state.desired.revision;
        let timeout = if state.is_daemon_away { OUTAGE_CALL_TIMEOUT } else { CALL_TIMEOUT };
        drop(state);
        let mut state = self.wait_until(timeout, |state| state.answered >= asked || state.failure.is_some());
        if state.answered < asked {
            state.is_daemon_away = true;
            state.refusal = None;
        }
        state.failure.clone().or(state.refusal.clone()).map_or(Ok(()), Err)
    }
}
