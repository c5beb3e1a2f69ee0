//! A [`Stream`] reads blocks from its ring, reports every missing sample as a gap, and reopens itself
//! after a restart of the daemon.

use std::{collections::VecDeque, sync::Arc};

use airspyd_model::{ErrorKind, Format, Gap, GapCause, SampleRate, StreamRequest};
use airspyd_ring::{BlockInfo, wake::Listener};
use airspyd_runtime::Watched;
use tokio::{runtime::Handle, task::JoinSet};

use super::{
    Block, Error, Event, Tuner,
    link::Link,
    ring_end::{Polled, RingEnd},
};

/// Samples from one receiver or channel. Dropping it closes the stream.
pub struct Stream {
    tuner: Tuner,
    format: Format,
    runtime: Handle,
    state: State,
    buffer: Vec<u64>,
    /// The block in the buffer, with its index as the reader sees it.
    latest: Option<BlockInfo>,
    /// What is added to the ring's indices. `None` until a new ring's first block.
    index_offset: Option<u64>,
    /// Up to two gaps and a block.
    ready: VecDeque<Ready>,
    pause: Option<GapCause>,
    /// Why a restarted daemon would not reopen the stream, until samples come again.
    refusal: Option<Error>,
}

enum State {
    /// The socket is registered with the runtime only once an async read has had to wait.
    Live(RingEnd, Option<Watched<Arc<Listener>>>),
    /// A task of its own, so that a cancelled read loses no progress.
    Recovering(JoinSet<Recovery>),
    Ended(Error),
}

enum Recovery {
    DaemonIsGone,
    Refused(Error),
    Reopened(RingEnd),
    Ended(Error),
}

/// An [`Event`] that does not yet borrow the buffer.
#[derive(Clone, Copy)]
pub(super) enum Ready {
    Samples(BlockInfo),
    Gap(Gap),
    Paused(GapCause),
}

impl Stream {
    pub(super) async fn open(link: Arc<Link>, request: &StreamRequest) -> Result<Self, Error> {
        let (tuner, ring) = Tuner::open(link, request).await?;
        let (format, runtime, state) = (request.format, Handle::current(), State::Live(ring, None));
        let (buffer, latest, index_offset, ready, pause, refusal) = Default::default();
        Ok(Self { tuner, format, runtime, state, buffer, latest, index_offset, ready, pause, refusal })
    }

    /// Waits for the next event, through any unplug or restart. Cancel safe.
    ///
    /// The ring holds 640 ms. A reader that falls further behind loses samples, and is told how many.
    pub async fn read(&mut self) -> Result<Event<'_>, Error> {
        tokio::task::coop::consume_budget().await;
        loop {
            match self.step(RingEnd::poll)? {
                Some(ready) => return Ok(self.event(ready)),
                None => self.wait().await?,
            }
        }
    }

    /// The rate of the latest block. After a gap, that is the rate at which the gap is counted.
    pub fn sample_rate(&self) -> Option<SampleRate> {
        self.latest.map(|block| block.stamp.rate)
    }

    /// Why the daemon refused to reopen the stream after a restart, if that is why it is paused. The
    /// stream keeps trying.
    pub fn refusal(&self) -> Option<&Error> {
        self.refusal.as_ref()
    }

    /// What moves the stream, and describes it.
    pub fn tuner(&self) -> &Tuner {
        &self.tuner
    }

    /// The next event, if there is one without waiting. `poll` is the way to ask the ring.
    pub(super) fn step(
        &mut self,
        poll: fn(&mut RingEnd, &mut Vec<u64>) -> Result<Polled, Error>,
    ) -> Result<Option<Ready>, Error> {
        if self.ready.is_empty() {
            let ring = match &mut self.state {
                State::Live(ring, _) => ring,
                State::Recovering(_) => return Ok(None),
                State::Ended(error) => return Err(error.clone()),
            };
            match poll(ring, &mut self.buffer)? {
                Polled::Block { block, lapped } => self.accept(block, lapped),
                Polled::Nothing(pause) => self.note_pause(pause),
                Polled::HungUp => self.recover(|tuner| async move {
                    let closed = "the stream was closed by an administrator, or the receiver turned out to lack its format";
                    match tuner.was_closed().await {
                        true => Recovery::Ended(Error::new(ErrorKind::Closed, closed)),
                        false => Recovery::DaemonIsGone,
                    }
                }),
            }
        }
        Ok(self.ready.pop_front())
    }

    pub(super) fn event(&self, ready: Ready) -> Event<'_> {
        match ready {
            Ready::Samples(info) => {
                let bytes =
                    &bytemuck::cast_slice(&self.buffer)[..info.samples * self.format.bytes_per_sample()];
                Event::Samples(Block { info, format: self.format, bytes })
            }
            Ready::Gap(gap) => Event::Gap(gap),
            Ready::Paused(cause) => Event::Paused(cause),
        }
    }

    /// What to wait on, unless the stream is being reopened.
    pub(super) fn ring(&mut self) -> Option<&mut RingEnd> {
        if let State::Live(ring, _) = &mut self.state { Some(ring) } else { None }
    }

    /// Returns when [`step`](Self::step) is worth calling again. Cancel safe.
    pub(super) async fn wait(&mut self) -> Result<(), Error> {
        match &mut self.state {
            State::Live(ring, registered @ None) => {
                *registered = Some(Watched::new(ring.listener.clone()).map_err(Error::of_ring)?);
            }
            State::Live(_, Some(socket)) => socket.ready().await.map_err(Error::of_ring)?.clear_ready(),
            State::Recovering(task) => match task.join_next().await {
                Some(Ok(Recovery::DaemonIsGone)) => {
                    self.note_pause(Some(GapCause::Restart));
                    self.reopen(None);
                }
                Some(Ok(Recovery::Refused(error))) => {
                    let is_uncovered = error.kind() == ErrorKind::NotCovered;
                    self.pause = None;
                    self.note_pause(Some(if is_uncovered {
                        GapCause::OutOfBand
                    } else {
                        GapCause::Unavailable
                    }));
                    self.reopen(Some(error));
                }
                Some(Ok(Recovery::Reopened(ring))) => {
                    (self.state, self.index_offset) = (State::Live(ring, None), None)
                }
                Some(Ok(Recovery::Ended(error))) => self.state = State::Ended(error),
                Some(Err(task)) if task.is_panic() => {
                    self.state = State::Ended(Error::of_panic("the stream's reopening"));
                }
                _ => {
                    self.state =
                        State::Ended(Error::new(ErrorKind::Failed, "the client's runtime has shut down"))
                }
            },
            State::Ended(_) => {}
        }
        Ok(())
    }

    fn reopen(&mut self, last_refusal: Option<Error>) {
        self.refusal = last_refusal.clone();
        self.recover(|tuner| async move {
            match tuner.reopen(last_refusal).await {
                Ok(ring) => Recovery::Reopened(ring),
                Err(error) if !tuner.is_intact() => Recovery::Ended(error),
                Err(error) => match error.kind() {
                    ErrorKind::AccessDenied => Recovery::Ended(error),
                    ErrorKind::NotRunning => Recovery::DaemonIsGone,
                    _ => Recovery::Refused(error),
                },
            }
        });
    }

    fn recover<F: Future<Output = Recovery> + Send + 'static>(&mut self, task: impl FnOnce(Tuner) -> F) {
        let mut tasks = JoinSet::new();
        tasks.spawn_on(task(self.tuner.clone()), &self.runtime);
        self.state = State::Recovering(tasks);
    }

    fn note_pause(&mut self, pause: Option<GapCause>) {
        if let Some(cause) = pause.filter(|_| pause != self.pause) {
            self.pause = pause;
            self.ready.push_back(Ready::Paused(cause));
        }
    }

    fn accept(&mut self, block: BlockInfo, lapped: Option<Gap>) {
        let (offset, gaps) = match (self.index_offset, self.latest) {
            (Some(offset), _) => (offset, [lapped, block.gap]),
            // What the ring lost before this reader came is not this reader's loss.
            (None, None) => (0, [lapped, lapped.and(block.gap)]),
            (None, Some(last)) => {
                let samples = block.stamp.rate.samples_in(block.stamp.time.since(last.end_time()));
                let offset = last.end_index().wrapping_add(samples).wrapping_sub(block.index);
                (offset, [Some(Gap::new(GapCause::Restart, samples, false)), None])
            }
        };
        let mut block = block;
        block.index = block.index.wrapping_add(offset);
        (self.index_offset, self.latest, self.pause) = (Some(offset), Some(block), None);
        self.refusal = None;
        self.ready.extend(gaps.into_iter().flatten().map(Ready::Gap).chain([Ready::Samples(block)]));
    }
}
