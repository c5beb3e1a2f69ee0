//! Where the program's threads, the keeper and the pump meet. Nobody holds it for long.

use std::{
    sync::{Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use airspyd::{
    Format, GapCause,
    client::{Error, blocking::Stream},
};

use crate::wishes::{Revision, Wishes};

/// How long a call waits for the daemon. What it asked for is done later all the same.
const PATIENCE: Duration = Duration::from_millis(2500);
const MOST_ALARMS: usize = 32;

/// A panic has been reported to the program already, and leaves nothing here half done.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What became of the wishes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Served,
    /// The window lies outside the band that somebody else has chosen.
    OutOfBand,
    /// The receiver cannot be tuned there.
    Untunable,
    /// The daemon or the receiver is away, or does not answer.
    Outage,
    Refused,
}

/// What the pump tells the keeper.
pub enum Alarm {
    /// Zeros have begun, and why if that is known.
    Silence(Option<GapCause>),
    Resumed,
    /// The daemon may have forgotten the settings.
    Restarted,
    /// The samples are not of the window that was asked for.
    Strayed,
    Ended(Error),
}

/// What the pump is to read.
pub enum Feed {
    Stream(Box<Stream>, Format),
    Zeros,
}

pub struct Papers {
    pub wishes: Wishes,
    /// A change of feed that the pump has yet to take.
    pub feed: Option<Feed>,
    pub alarms: Vec<Alarm>,
    /// The last revision that the keeper has dealt with, and how that went.
    pub answer: (Revision, Outcome),
    pub closed: bool,
}

pub struct Desk {
    papers: Mutex<Papers>,
    changed: Condvar,
}

impl Desk {
    pub fn new(wishes: Wishes) -> Self {
        let answer = (wishes.revision, Outcome::Served);
        let papers = Papers { wishes, feed: None, alarms: Vec::new(), answer, closed: false };
        Self { papers: Mutex::new(papers), changed: Condvar::new() }
    }

    pub fn papers(&self) -> MutexGuard<'_, Papers> {
        lock(&self.papers)
    }

    /// Changes the papers, and wakes whoever waits for that.
    pub fn write<T>(&self, change: impl FnOnce(&mut Papers) -> T) -> T {
        let result = change(&mut self.papers());
        self.changed.notify_all();
        result
    }

    /// Makes a new revision of the wishes.
    pub fn wish<T>(&self, change: impl FnOnce(&mut Wishes) -> T) -> T {
        self.write(|papers| {
            papers.wishes.revision += 1;
            change(&mut papers.wishes)
        })
    }

    /// Ends this run, unless it is over already.
    pub fn end(&self, run: Revision) {
        self.wish(|wishes| wishes.run.take_if(|present| *present == run));
    }

    pub fn raise(&self, alarm: Alarm) {
        self.write(|papers| {
            if papers.alarms.len() == MOST_ALARMS {
                papers.alarms.remove(0);
            }
            papers.alarms.push(alarm);
        });
    }

    pub fn wait_until(&self, timeout: Duration, ready: impl Fn(&Papers) -> bool) -> MutexGuard<'_, Papers> {
        let waited = self.changed.wait_timeout_while(self.papers(), timeout, |papers| !ready(papers));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// Waits for the keeper to deal with the wishes so far. In an outage that is known, it hardly waits.
    pub fn outcome(&self) -> Outcome {
        let (asked, patience) = {
            let papers = self.papers();
            (
                papers.wishes.revision,
                if papers.answer.1 == Outcome::Outage { PATIENCE / 50 } else { PATIENCE },
            )
        };
        let mut papers = self.wait_until(patience, |papers| papers.answer.0 >= asked);
        if papers.answer.0 < asked {
            papers.answer.1 = Outcome::Outage;
        }
        papers.answer.1
    }
}
