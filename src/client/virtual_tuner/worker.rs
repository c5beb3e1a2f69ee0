//! The tuner's thread. It alone waits for the bus, so a frozen daemon holds up neither the zeros nor, for
//! long, the program. It decides nothing: it passes on what is desired, and reopens after a restart.

use std::{
    cell::RefCell,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::Duration,
};

use airspyd_model::{ErrorKind, FormerStream, Role};

use super::{
    desired::{Desired, Options, Revision},
    notices::{Connection, Notices, Notify},
    remote::RemoteTuner,
    shared::{Input, SharedState},
};
use crate::{Error, blocking::Client, link::Link};

/// How soon a call is made again that the daemon refused or did not answer.
const RETRY: Duration = Duration::from_secs(1);

/// Returns once the tuner has been dropped, or has failed for good.
pub fn run(shared: &SharedState, client: &Client, options: Options, notify: Notify) {
    let notices = &RefCell::new(Notices::new(options, notify));
    let serve = async |client: &crate::Client| {
        let (link, former) = (&*client.0, FormerStream::default());
        let mut worker = Worker { shared, link, options, notices, open: None, former, run: None };
        // The user hears of an outage even while a call waits for a frozen daemon.
        let announce_silence = async {
            let mut news = shared.news.subscribe();
            while news.changed().await.is_ok() {
                notices.borrow_mut().announce(shared);
            }
        };
        tokio::select! {
            outcome = worker.serve() => outcome,
            () = announce_silence => Ok(()),
        }
    };
    let outcome = catch_unwind(AssertUnwindSafe(|| client.call(serve)));
    if let Err(error) = outcome.unwrap_or_else(|_| Err(Error::of_panic("the tuner's thread"))) {
        // Zeros would pass for a quiet band, so the run ends, and the program is told why.
        (notices.borrow_mut().notify)(&error.to_string());
        shared.fail(error);
    }
}

/// One run of the tuner, from a start to a stop.
#[derive(Clone, Copy)]
struct Run {
    id: Revision,
    /// Whether a stream has been opened for it yet.
    has_opened: bool,
    /// Whether the daemon has been away during it.
    has_had_outage: bool,
}

struct Worker<'a> {
    shared: &'a SharedState,
    link: &'a Link,
    options: Options,
    notices: &'a RefCell<Notices>,
    /// The stream, and the last revision that the daemon has been told.
    open: Option<(RemoteTuner, Revision)>,
    former: FormerStream,
    run: Option<Run>,
}

impl Worker<'_> {
    async fn serve(&mut self) -> Result<(), Error> {
        let (mut news, mut presence) = (self.shared.news.subscribe(), self.link.presence.clone());
        loop {
            news.mark_unchanged();
            presence.mark_unchanged();
            self.link.check_intact()?;
            self.check_stream().await;
            let (desired, is_closed) = self.shared.update(|state| (state.desired.clone(), state.is_closed));
            let result = self.reconcile(&desired).await;
            self.answer(&desired, &result);
            if is_closed {
                return Ok(());
            }
            let must_retry = result.is_err() && self.link.daemon().is_ok();
            let has_stream = self.open.is_some();
            let signalled = async {
                if let Some((remote, _)) = &mut self.open {
                    remote.changed().await;
                }
            };
            tokio::select! {
                _ = news.changed() => {}
                _ = presence.changed() => {}
                () = signalled, if has_stream => {}
                () = tokio::time::sleep(RETRY), if must_retry => {}
            }
        }
    }

    /// Makes the daemon agree with what is desired.
    async fn reconcile(&mut self, desired: &Desired) -> Result<(), Error> {
        if self.run.map(|run| run.id) != desired.run {
            self.run = desired.run.map(|id| Run { id, has_opened: false, has_had_outage: false });
            self.former.role = None;
            self.notices.borrow_mut().follow_run(desired.run);
            if let Some((remote, _)) = self.open.take() {
                // Whatever the answer, the stream ends with its wake socket.
                let _ = remote.close().await;
            }
        }
        let Some(run) = self.run else { return Ok(()) };
        let (remote, sent) = match self.open.take() {
            Some(open) => self.open.insert(open),
            None => {
                let remote = self.open_stream(run, desired).await?;
                self.open.insert((remote, desired.revision))
            }
        };
        if *sent < desired.revision {
            remote.adjust(&desired.changes_since(*sent)).await?;
            *sent = desired.revision;
        }
        while remote.has_new_ring() {
            self.shared.hand_over(run.id, Input::Ring(remote.fetch_ring().await?));
        }
        let status = remote.status()?;
        self.former =
            FormerStream { id: Some(remote.id), device: Some(status.stream.device), role: status.role };
        self.set_connection(Connection::Open(status));
        Ok(())
    }

    /// Lets go of a stream that has ended, with its daemon or by an administrator's hand.
    async fn check_stream(&mut self) {
        let (Some((remote, _)), Some(run)) = (&self.open, &mut self.run) else { return };
        let is_daemon_there = self.link.daemon().is_ok_and(|daemon| daemon.is_same_run(&remote.daemon));
        let has_hung_up = self.shared.state().hung_up.as_ptr() == Arc::as_ptr(&remote.listener);
        if is_daemon_there && !has_hung_up {
            return;
        }
        let was_closed = is_daemon_there && remote.daemon.ping().await.is_ok();
        self.open = None;
        if was_closed {
            (self.notices.borrow_mut().notify)("the stream was closed by an administrator");
            self.shared.end_run(run.id);
        } else {
            run.has_had_outage = true;
            self.shared.hand_over(run.id, Input::Zeros);
            self.set_connection(Connection::DaemonAway);
        }
    }

    async fn open_stream(&mut self, run: Run, desired: &Desired) -> Result<RemoteTuner, Error> {
        let mut request = desired.request(self.options);
        (request.former, request.stream.reopen) = (self.former, run.has_had_outage);
        request.stream.rewind = if run.has_opened { Duration::ZERO } else { self.options.rewind };
        let open = async {
            let daemon = self.link.daemon()?;
            // A call that timed out is still carried out. Calls are served in order, so by the answer to
            // this one, the stream that it opened has been dropped, and does not stand in the way.
            if run.has_had_outage {
                daemon.ping().await?;
            }
            RemoteTuner::open(daemon, &request).await
        };
        let (remote, ring) = open.await.inspect_err(|error| {
            self.shared.hand_over(run.id, Input::Zeros);
            if error.kind() == ErrorKind::NotRunning {
                self.run = Some(Run { has_had_outage: true, ..run });
                self.set_connection(Connection::DaemonAway);
            }
        })?;
        self.run = Some(Run { has_opened: true, ..run });
        let centre = remote.status()?.stream.frequency;
        self.shared.update(|state| state.desired.centre = state.desired.centre.or(Some(centre)));
        self.shared.hand_over(run.id, Input::Ring(ring));
        Ok(remote)
    }

    /// Tells the user, and then the program, how it went.
    fn answer(&self, desired: &Desired, result: &Result<(), Error>) {
        use ErrorKind::{AccessDenied, Failed, LimitsExceeded, NotRunning};
        let error = result.as_ref().err();
        if let Some(error) = error.filter(|error| error.kind() != NotRunning) {
            self.set_connection(Connection::Refused(error.to_string()));
        }
        let is_final = |error: &&Error| matches!(error.kind(), AccessDenied | LimitsExceeded | Failed);
        self.notices.borrow_mut().announce(self.shared);
        let status = self.open.as_ref().and_then(|(remote, _)| remote.status().ok());
        self.shared.update(|state| {
            state.stream = status.map(|status| status.stream);
            state.answered = desired.revision;
            state.refusal = error.filter(is_final).cloned();
            state.is_daemon_away = error.is_some_and(|error| error.kind() == NotRunning);
            state.controls_receiver = self.former.role == Some(Role::Controller);
        });
    }

    fn set_connection(&self, connection: Connection) {
        self.notices.borrow_mut().connection = connection;
    }
}
