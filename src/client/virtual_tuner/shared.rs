//! [`SharedState`] is where the program's threads, the tuner's thread and the reader meet. Nobody
//! holds its lock while waiting for anything.

use std::{
    sync::{Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use super::{
    desired::{Desired, Revision},
    events::{Outcome, ReaderReport},
};
use crate::{
    client::{Error, blocking::Stream},
    model::Format,
};

/// How long a call waits for the daemon. What it asked for is done later all the same.
const CALL_TIMEOUT: Duration = Duration::from_millis(2500);
/// The same once the daemon is known to be away.
const OUTAGE_CALL_TIMEOUT: Duration = Duration::from_millis(50);

/// What the reader is to read.
pub enum Input {
    Stream(Box<Stream>, Format),
    Zeros,
}

pub struct TunerState {
    pub desired: Desired,
    /// A change of input that the reader has yet to take.
    pub new_input: Option<Input>,
    /// A report that the controller has yet to take.
    pub report: Option<ReaderReport>,
    /// The last revision that the controller has dealt with, and how that went.
    pub answered: Revision,
    pub outcome: Outcome,
    pub controls_receiver: bool,
    /// The tuner has been dropped.
    pub is_closed: bool,
    /// Why the tuner's thread has ended before that.
    pub failure: Option<Error>,
}

pub struct SharedState {
    state: Mutex<TunerState>,
    changed: Condvar,
}

impl SharedState {
    pub fn new(desired: Desired) -> Self {
        let state = TunerState {
            answered: desired.revision,
            desired,
            new_input: None,
            report: None,
            outcome: Outcome::Served,
            controls_receiver: false,
            is_closed: false,
            failure: None,
        };
        Self { state: Mutex::new(state), changed: Condvar::new() }
    }

    /// No change of the state is left half done by a panic, so a poisoned lock is still good.
    pub fn state(&self) -> MutexGuard<'_, TunerState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the state, and wakes whoever waits for that.
    pub fn update<T>(&self, change: impl FnOnce(&mut TunerState) -> T) -> T {
        let result = change(&mut self.state());
        self.changed.notify_all();
        result
    }

    /// Makes a new revision of what is desired.
    pub fn revise<T>(&self, change: impl FnOnce(&mut Desired) -> T) -> T {
        self.update(|state| {
            state.desired.revision += 1;
            change(&mut state.desired)
        })
    }

    /// Ends this run, unless it is over already.
    pub fn end_run(&self, run: Revision) {
        let unread = self.update(|state| {
            state.desired.run.take_if(|present| *present == run)?;
            state.desired.revision += 1;
            state.new_input.take()
        });
        // Closes the stream outside the lock.
        drop(unread);
    }

    /// Ends any run, and has every later call fail.
    pub fn fail(&self, error: Error) {
        let unread = self.update(|state| {
            (state.failure, state.desired.run, state.controls_receiver) = (Some(error), None, false);
            state.new_input.take()
        });
        // Closes the stream outside the lock.
        drop(unread);
    }

    pub fn wait_until(
        &self,
        timeout: Duration,
        is_ready: impl Fn(&TunerState) -> bool,
    ) -> MutexGuard<'_, TunerState> {
        let waited = self.changed.wait_timeout_while(self.state(), timeout, |state| !is_ready(state));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// Waits for the controller to deal with all that has been asked so far.
    pub fn await_outcome(&self) -> Outcome {
        let state = self.state();
        let asked = state.desired.revision;
        let is_outage = matches!(state.outcome, Outcome::DaemonAway);
        drop(state);
        let timeout = if is_outage { OUTAGE_CALL_TIMEOUT } else { CALL_TIMEOUT };
        let mut state = self.wait_until(timeout, |state| state.answered >= asked || state.failure.is_some());
        if let Some(error) = &state.failure {
            return Outcome::Refused(error.clone());
        }
        if state.answered < asked {
            state.outcome = Outcome::DaemonAway;
        }
        state.outcome.clone()
    }
}
