//! Carrying out what callers ask.

use std::{io, time::Duration};

use tokio::sync::oneshot;

use super::control::Daemon;
use crate::{
    bus::{Answer, Call, Request},
    model::{BootTime, ErrorKind, Refusal, Serial, StreamId},
    pool::{Event, Owner},
    stream::Opened,
    watched::Watched,
};

/// How long a reply waits for the receiver to take a change. The change stands either way.
const REPLY_TIMEOUT: Duration = Duration::from_secs(2);

/// A reply that waits until its effects are published. A caller has one at a time.
pub struct Deferred {
    outcome: Result<Answer, Refusal>,
    reply: oneshot::Sender<Result<Answer, Refusal>>,
    /// The receiver that has yet to be told.
    awaited: Option<Serial>,
    deadline: BootTime,
}

impl Deferred {
    pub fn deadline(&self) -> BootTime {
        self.deadline
    }
}

impl Daemon {
    pub(super) fn take(&mut self, Call { request, caller, reply }: Call) {
        let mut awaited = None;
        let outcome = self.carry_out(request, caller, &mut awaited);
        let awaited = awaited.filter(|_| outcome.is_ok());
        self.deferred.push(Deferred { outcome, reply, awaited, deadline: BootTime::now() + REPLY_TIMEOUT });
    }

    pub(super) fn send_due_replies(&mut self, now: BootTime) {
        let at_work =
            |serial| self.pool.receivers().get(&serial).is_some_and(|receiver| !receiver.is_settled());
        let is_due =
            |deferred: &mut Deferred| deferred.deadline <= now || !deferred.awaited.is_some_and(at_work);
        for Deferred { outcome, reply, .. } in self.deferred.extract_if(.., is_due) {
            let _ = reply.send(outcome);
        }
    }

    fn carry_out(
        &mut self,
        request: Request,
        caller: Owner,
        awaited: &mut Option<Serial>,
    ) -> Result<Answer, Refusal> {
        if !matches!(request, Request::Reload) {
            self.check_configured()?;
        }
        let mut awaiting = |serial| *awaited.insert(serial);
        match request {
            Request::FindDevice(name) => return self.pool.find(&name).map(Answer::Device),
            Request::GetStatistics(serial) => {
                let mut statistics =
                    self.router.outputs(serial).map_err(failure("read the statistics"))?.statistics();
                statistics.replugs =
                    self.pool.receivers().get(&serial).map_or(0, |receiver| receiver.replugs());
                return Ok(Answer::Statistics(statistics));
            }
            Request::OpenStream(request) => {
                let id = self.pool.open(&request, caller)?;
                let connected =
                    self.connect(id, request.rewind).inspect_err(|_| self.tell(Event::StreamEnded(id)));
                return connected.map_err(failure("open a stream"));
            }
            Request::Reload => self.reload()?,
            Request::Simulate(mishap, name) => {
                self.source.inflict(awaiting(self.pool.find(&name)?), mishap)?
            }
            Request::Configure { serial, settings, force } => {
                self.pool.configure(awaiting(serial), &settings, &caller.name, force)?;
            }
            Request::Lock(serial) => self.pool.lock(serial, &caller.name)?,
            Request::Unlock(serial) => self.pool.unlock(serial, &caller.name)?,
            Request::Release(serial, released) => self.pool.release(awaiting(serial), released)?,
            Request::Restart(serial) => self.pool.restart(awaiting(serial))?,
            Request::Tune(id, frequency) => {
                self.pool.tune(id, frequency, &caller.name)?;
                self.route(id).map(|route| awaiting(route.device));
            }
            Request::Close(id) => self.tell(Event::StreamEnded(id)),
        }
        Ok(Answer::Done)
    }

    fn connect(&mut self, id: StreamId, rewind: Duration) -> io::Result<Answer> {
        let route = self.route(id).ok_or(io::ErrorKind::NotFound)?;
        let Opened { ring, wake, waker } = self.router.open(id, route, rewind)?;
        let waker = Watched::new(waker)?;
        // A reader never writes, so our end becomes readable only when one end hangs up.
        self.readers.spawn(async move {
            let _ = waker.ready().await;
            id
        });
        Ok(Answer::Stream { id, ring, wake })
    }
}

fn failure(deed: &'static str) -> impl Fn(io::Error) -> Refusal {
    move |error| {
        let remedy = "close other streams, or raise the service's limits on memory and open files";
        Refusal::new(ErrorKind::Failed, format!("airspyd cannot {deed}: {error}; {remedy}"))
    }
}
