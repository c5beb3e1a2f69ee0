//! A virtual tuner: this frequency at this rate, with zeros through outages.
//!
//! ```text
//! program ──▶ VirtualTuner ──desired──▶ SharedState ◀──▶ Worker ◀── D-Bus ──▶ airspyd
//!    ▲                                   ▲      │ ring                          │
//!    └────── chunks ◀── Reader ──silence─┘      ▼ ◀────────── samples ◀─────────┘
//! ```
//!
//! The daemon's pool decides which receiver serves a tuner, and whether the tuner controls it. The calls
//! of a [`VirtualTuner`] only note what is desired. Its worker thread tells the daemon, now or when that
//! is back, and follows the daemon's signals. A [`Reader`] yields the samples.

mod desired;
mod notices;
mod reader;
mod remote;
mod shared;
mod worker;

use std::{sync::Arc, thread};

pub use desired::{Options, Placement};
pub use reader::{Chunk, Content, Reader};

use airspyd_model::{BootTime, ErrorKind, Format, Frequency, Key, SampleRate, StreamRequest, Value};

use self::{desired::Desired, notices::Notify, shared::SharedState};
use super::{Error, StreamInfo, blocking::Client};

/// Making one changes nothing in the daemon: what it is told takes effect while it runs.
///
/// While it runs, a call returns once the daemon has acted, or after 2.5 s. What cannot be served is no
/// error: it gives zeros and a notice. Calls fail only if the daemon refuses this user, or after a panic
/// in one of the library's threads.
pub struct VirtualTuner {
    shared: Arc<SharedState>,
    options: Options,
}

impl VirtualTuner {
    /// A stopped tuner, for `cf32` at `rate`. `notify` is called on the tuner's thread with lines for
    /// the user, such as why zeros have begun.
    pub fn new(
        client: Client,
        options: Options,
        rate: SampleRate,
        notify: impl FnMut(&str) + Send + 'static,
    ) -> Result<Self, Error> {
        Self::spawn(client, options, Desired::new(rate), Box::new(notify))
    }

    /// Another stopped tuner with the same options, tuning and settings.
    pub fn duplicate(
        &self,
        client: Client,
        notify: impl FnMut(&str) + Send + 'static,
    ) -> Result<Self, Error> {
        let mut desired = self.shared.state().desired.clone();
        desired.run = None;
        Self::spawn(client, self.options, desired, Box::new(notify))
    }

    fn spawn(client: Client, options: Options, desired: Desired, notify: Notify) -> Result<Self, Error> {
        let shared = Arc::new(SharedState::new(desired));
        let workers_share = shared.clone();
        let work = move || worker::run(&workers_share, &client, options, notify);
        thread::Builder::new().name("airspyd-tuner".to_owned()).spawn(work).map_err(|error| {
            Error::new(ErrorKind::Failed, format!("cannot start the tuner's thread: {error}"))
        })?;
        Ok(Self { shared, options })
    }

    /// Labels the stream of every later run.
    pub fn set_name(&self, name: &str) -> Result<(), Error> {
        StreamRequest::check_name(name).map_err(Error::of_refusal)?;
        self.shared.update(|state| name.clone_into(&mut state.desired.name));
        Ok(())
    }

    /// The centre. Until it is tuned it has none, and takes its receiver's when it starts.
    pub fn frequency(&self) -> Option<Frequency> {
        self.shared.state().desired.centre
    }

    /// Tunes the receiver if it controls that, or else moves its channel.
    pub fn tune(&self, centre: Frequency) -> Result<(), Error> {
        self.change(|desired| {
            let is_jump = desired.is_jump(centre);
            desired.tune(centre, BootTime::now());
            if is_jump && self.options.flushes {
                desired.flush();
            }
        })
    }

    /// The IQ rate.
    pub fn rate(&self) -> SampleRate {
        self.shared.state().desired.rate
    }

    /// A rate that the receiver does not have is resampled from a higher one.
    pub fn set_rate(&self, rate: SampleRate) -> Result<(), Error> {
        self.change(|desired| {
            if rate != desired.rate && self.options.flushes {
                desired.flush();
            }
            desired.set_rate(rate);
        })
    }

    /// The width that is kept, if one has been chosen.
    pub fn bandwidth(&self) -> Option<Frequency> {
        self.shared.state().desired.bandwidth
    }

    /// Keeps this width, or the whole rate if that is less. `None` is the daemon's default.
    pub fn set_bandwidth(&self, bandwidth: Option<Frequency>) -> Result<(), Error> {
        self.change(|desired| desired.bandwidth = bandwidth)
    }

    /// How the chunks are encoded. For `raw` from a channel, ADC codes are computed from its IQ.
    pub fn set_format(&self, format: Format) -> Result<(), Error> {
        self.change(|desired| desired.format = format)
    }

    /// The value that was last given to [`set`](Self::set) for this key.
    pub fn setting(&self, key: Key) -> Option<Value> {
        let state = self.shared.state();
        state.desired.settings.iter().find(|setting| setting.key == key).map(|set| set.value.clone())
    }

    /// Holds a setting on any receiver that it controls. The bias tee is for its first receiver only.
    /// Fails if no receiver could take the value.
    pub fn set(&self, key: Key, value: impl Into<Value>) -> Result<(), Error> {
        let value = key.accept(&value.into()).map_err(Error::of_refusal)?;
        self.change(|desired| desired.set(key, value))
    }

    /// Whether its settings have an effect now.
    pub fn controls_receiver(&self) -> bool {
        self.shared.state().controls_receiver
    }

    /// Its stream, as the daemon last described it. It has none while it is stopped, or the daemon is away.
    pub fn stream(&self) -> Option<StreamInfo> {
        self.shared.state().stream.clone()
    }

    /// True from a start to a stop, through any outage.
    pub fn is_running(&self) -> bool {
        self.shared.state().desired.run.is_some()
    }

    /// Begins a run, and ends any earlier one.
    pub fn start(&self) -> Result<Reader, Error> {
        self.end_run();
        let (run, was_tuned) =
            self.shared.revise(|desired| (*desired.run.insert(desired.revision), desired.centre.is_some()));
        let outcome = self.shared.await_outcome();
        let reader = Reader::new(self.shared.clone(), run, self.options, was_tuned);
        // After a refusal the reader is dropped, which ends the run.
        outcome.map(|()| reader)
    }

    /// Ends the run, and returns once its stream is closed and its receiver is unlocked.
    pub fn stop(&self) {
        self.end_run();
        let _ = self.shared.await_outcome();
    }

    fn end_run(&self) {
        let run = self.shared.state().desired.run;
        if let Some(run) = run {
            self.shared.end_run(run);
        }
    }

    fn change(&self, change: impl FnOnce(&mut Desired)) -> Result<(), Error> {
        self.shared.revise(change);
        if self.is_running() {
            self.shared.await_outcome()?;
        }
        self.shared.state().failure.clone().map_or(Ok(()), Err)
    }
}

impl Drop for VirtualTuner {
    fn drop(&mut self) {
        self.end_run();
        self.shared.tell_worker(|state| state.is_closed = true);
    }
}
