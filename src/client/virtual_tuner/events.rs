//! What goes into the controller, an [`Event`], and what comes out, an [`Action`].

use std::time::Duration;

use super::{
    desired::{Desired, Revision},
    survey::Survey,
};
use crate::{
    client::Error,
    model::{Frequency, GapCause, Key, SampleRate, Serial, StreamRequest, Value},
};

/// The reader is sending zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Silence {
    Paused(GapCause),
    /// Nothing comes, and the daemon has not said why.
    Unexplained,
}

/// What the reader has noticed.
#[derive(Clone, Debug, Default)]
pub struct ReaderReport {
    pub silence: Option<Silence>,
    /// Samples came that are not of the desired window.
    pub strayed: bool,
    /// The daemon may have restarted, and forgotten the settings.
    pub restarted: bool,
    pub ended: Option<Error>,
}

#[derive(Debug)]
pub enum Event {
    /// Begins a pass: the program has called, the reader has a report, or the wait is over.
    Woken { desired: Desired, report: Option<ReaderReport> },
    /// The answer to [`Action::Survey`].
    Surveyed(Survey),
    /// The last action succeeded.
    Done,
    /// The last action failed.
    Failed(Error),
}

#[derive(Clone, Debug)]
pub enum Action {
    Survey,
    /// Lock a receiver that this tuner does not control yet.
    TakeControl(Serial),
    /// Lock again a receiver that it controls.
    Relock(Serial),
    Unlock(Serial),
    /// Make one of the program's settings, with `hold`.
    Set {
        serial: Serial,
        key: Key,
        value: Value,
        revision: Revision,
    },
    /// Set the centre, and the rate if it is known, with `hold`.
    TuneReceiver {
        serial: Serial,
        centre: Frequency,
        rate: Option<SampleRate>,
    },
    /// Give the reader a new stream.
    Open(StreamRequest),
    /// Move the reader's channel.
    TuneStream(Frequency),
    /// Take the reader's stream away, so that it sends zeros. Needs no answer.
    Close,
    /// The program never tuned, and gets this centre. Needs no answer.
    AdoptCentre(Frequency),
    /// Tell the user. Needs no answer.
    Notify(String),
    /// Ends the pass. The next begins after `retry` at the latest.
    Wait {
        outcome: Outcome,
        retry: Option<Duration>,
    },
}

/// How a pass ended.
#[derive(Clone, Debug)]
pub enum Outcome {
    Served,
    /// The reader sends zeros, or is about to.
    Unserved,
    /// The daemon is not running, or does not answer.
    DaemonAway,
    /// The daemon will not serve this user, or the tuner has failed for good.
    Refused(Error),
}
