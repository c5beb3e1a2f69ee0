//! The tuner's thread. It performs the controller's actions, and is the only one that waits for the
//! bus, so a frozen daemon holds up neither the zeros nor, for long, the program.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::Duration,
};

use super::{
    controller::Controller,
    desired::Desired,
    events::{Action, Event, Outcome},
    shared::{Input, SharedState},
    survey::Survey,
};
use crate::{
    client::{
        Error,
        blocking::{Client, Tuner},
    },
    model::{BootTime, Key, Serial, Value},
};

/// The daemon lists a stream for a moment after it has been closed.
const STREAMS_REMEMBERED: usize = 16;

pub type Notify = Box<dyn FnMut(&str) + Send>;

pub struct Worker {
    shared: Arc<SharedState>,
    client: Client,
    controller: Controller,
    notify: Notify,
    /// Moves the reader's stream.
    stream: Option<Tuner>,
    own_streams: Vec<u64>,
}

impl Worker {
    pub fn new(shared: Arc<SharedState>, client: Client, controller: Controller, notify: Notify) -> Self {
        Self { shared, client, controller, notify, stream: None, own_streams: Vec::new() }
    }

    /// Returns once the tuner has been dropped, or has failed for good.
    pub fn run(mut self) {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.serve()));
        let Err(error) = outcome.unwrap_or_else(|_| Err(Error::of_panic("the tuner's thread"))) else {
            return;
        };
        // Zeros would pass for a quiet band, so the run ends, and the program is told why.
        (self.notify)(&error.to_string());
        self.shared.fail(error);
        if let Some(serial) = self.controller.controlled_receiver() {
            let _ = self.client.unlock(serial);
        }
    }

    fn serve(&mut self) -> Result<(), Error> {
        let mut retry = None;
        loop {
            let mut state = self.shared.wait_until(retry.unwrap_or(Duration::MAX), |state| {
                state.desired.revision > state.answered || state.report.is_some()
            });
            let (desired, report, is_closed) = (state.desired.clone(), state.report.take(), state.is_closed);
            drop(state);
            self.controller.handle(Event::Woken { desired: desired.clone(), report }, BootTime::now());
            let outcome;
            (outcome, retry) = self.run_pass(&desired);
            self.client.check_intact()?;
            let controls_receiver = self.controller.controlled_receiver().is_some();
            // Other users of the connection would inherit a lock that could not be given back yet.
            let may_end = is_closed && !matches!(outcome, Outcome::DaemonAway);
            self.shared.update(|state| {
                (state.answered, state.outcome) = (desired.revision, outcome);
                state.controls_receiver = controls_receiver;
            });
            if may_end {
                return Ok(());
            }
        }
    }

    fn run_pass(&mut self, desired: &Desired) -> (Outcome, Option<Duration>) {
        loop {
            let event = match self.controller.next_action(BootTime::now()) {
                Action::Wait { outcome, retry } => return (outcome, retry),
                Action::Survey => self.survey().map(Event::Surveyed),
                action => self.perform(action, desired).map(|()| Event::Done),
            };
            self.controller.handle(event.unwrap_or_else(Event::Failed), BootTime::now());
        }
    }

    fn perform(&mut self, action: Action, desired: &Desired) -> Result<(), Error> {
        match action {
            Action::TakeControl(serial) => {
                self.client.call(async |client| client.0.lock_exclusively(serial).await)?
            }
            Action::Relock(serial) => self.client.lock(serial)?,
            Action::Unlock(serial) => self.client.unlock(serial)?,
            Action::Set { serial, key, value, .. } => self.hold(serial, [(key, value)])?,
            Action::TuneReceiver { serial, centre, rate } => {
                let rate = rate.map(|rate| (Key::SampleRate, rate.into()));
                self.hold(serial, [(Key::Frequency, centre.into())].into_iter().chain(rate))?;
            }
            Action::Open(request) => {
                let stream = Box::new(self.client.open(&request)?);
                self.stream = Some(stream.tuner().clone());
                self.note_own_stream();
                self.hand_over(Input::Stream(stream, request.format), desired);
            }
            Action::TuneStream(centre) => {
                if let Some(stream) = &self.stream {
                    stream.tune(centre)?;
                }
            }
            Action::Close => self.hand_over(Input::Zeros, desired),
            Action::AdoptCentre(centre) => {
                self.shared.update(|state| state.desired.centre = state.desired.centre.or(Some(centre)));
            }
            Action::Notify(notice) => (self.notify)(&notice),
            Action::Survey | Action::Wait { .. } => {}
        }
        Ok(())
    }

    fn hold(&self, serial: Serial, settings: impl IntoIterator<Item = (Key, Value)>) -> Result<(), Error> {
        let settings = settings.into_iter().map(|(key, value)| (key.name(), value));
        self.client.configure(serial, &Vec::from_iter(settings.chain([("hold", true.into())])))
    }

    fn survey(&mut self) -> Result<Survey, Error> {
        let tree = self.client.call(async |client| client.tree().await)?;
        // After the daemon's answer, so that a stream that has reopened itself by then is known as ours.
        self.note_own_stream();
        Ok(Survey::new(tree.devices(), &tree.streams(), &self.own_streams))
    }

    fn note_own_stream(&mut self) {
        if let Some(id) = self.stream.as_ref().and_then(Tuner::id)
            && self.own_streams.last() != Some(&id)
        {
            if self.own_streams.len() == STREAMS_REMEMBERED {
                self.own_streams.remove(0);
            }
            self.own_streams.push(id);
        }
    }

    /// The input is for the run of `desired`, which may have ended meanwhile.
    fn hand_over(&self, input: Input, desired: &Desired) {
        let unread = self.shared.update(|state| match state.desired.run == desired.run {
            true => state.new_input.replace(input),
            false => Some(input),
        });
        // Closes the stream outside the lock.
        drop(unread);
    }
}
