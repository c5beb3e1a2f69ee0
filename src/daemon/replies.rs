//! [`PendingReplies`] holds each reply back until the call's effects are published, and until the
//! receiver has taken the change.

use std::time::Duration;

use airspyd_model::{BootTime, Refusal, Serial};

use crate::{
    bus::{Answer, Reply},
    pool::Pool,
};

/// How long a reply waits for the receiver to take a change. The change stands either way.
const REPLY_TIMEOUT: Duration = Duration::from_secs(2);

/// What came of a request that was not refused.
pub struct Outcome {
    pub answer: Answer,
    /// The receiver that has yet to take the change.
    pub awaited: Option<Serial>,
}

impl Outcome {
    pub fn done_once_settled(serial: Serial) -> Self {
        Self { answer: Answer::Done, awaited: Some(serial) }
    }
}

impl From<Answer> for Outcome {
    fn from(answer: Answer) -> Self {
        Self { answer, awaited: None }
    }
}

struct Pending {
    outcome: Result<Outcome, Refusal>,
    reply: Reply,
    deadline: BootTime,
}

/// It has at most one reply for each caller, since a caller's calls are served in order.
#[derive(Default)]
pub struct PendingReplies(Vec<Pending>);

impl PendingReplies {
    pub fn add(&mut self, outcome: Result<Outcome, Refusal>, reply: Reply) {
        self.0.push(Pending { outcome, reply, deadline: BootTime::now() + REPLY_TIMEOUT });
    }

    pub fn send_due(&mut self, now: BootTime, pool: &Pool) {
        let is_working =
            |serial| pool.receivers().get(&serial).is_some_and(|receiver| !receiver.is_settled());
        let is_due = |pending: &mut Pending| {
            let awaited = pending.outcome.as_ref().ok().and_then(|outcome| outcome.awaited);
            pending.deadline <= now || !awaited.is_some_and(is_working)
        };
        for Pending { outcome, reply, .. } in self.0.extract_if(.., is_due) {
            let _ = reply.send(outcome.map(|outcome| outcome.answer));
        }
    }

    pub fn deadline(&self) -> Option<BootTime> {
        self.0.iter().map(|pending| pending.deadline).min()
    }
}
