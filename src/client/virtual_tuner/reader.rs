//! A [`Reader`] yields one run of a tuner as [`Chunk`]s: samples, or zeros while there are none.
//!
//! It works on its caller's thread, and the ring is its only queue. A caller that is too slow is lapped
//! there, and nobody else notices.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use super::{
    desired::Revision,
    events::{ReaderReport, Silence},
    shared::{Input, SharedState},
    timeline::{Span, Timeline},
};
use crate::{
    client::{Error, Event, blocking::Stream, stream::Ready},
    dsp::AdcSynthesizer,
    model::{BootTime, ErrorKind, Format, Frequency, Gap, GapCause, SampleRate},
    ring::BlockInfo,
};

/// The longest that it waits on a stream before it looks for a new one, or for the end of the run.
const INPUT_CHECK: Duration = Duration::from_millis(50);
/// How often zeros come, unless the latency allows less often.
const ZERO_INTERVAL: Duration = Duration::from_millis(10);
/// `airspy_rx` starts first and tunes second, and wants nothing from in between.
const FIRST_TUNING: Duration = Duration::from_millis(100);
/// The most zeros that come at once. More are owed only after a blocked caller or a suspend.
const LONGEST_BURST: Duration = Duration::from_secs(1);

/// The next stretch of a run. Chunks follow one another without a hole.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Chunk<'a> {
    /// When its first sample was taken, or would have been.
    pub time: BootTime,
    /// Its length; never zero.
    pub samples: u64,
    /// The format that was desired when it was read.
    pub format: Format,
    /// Samples a second; for `raw`, twice the IQ rate.
    pub rate: SampleRate,
    /// What it holds.
    pub content: Content<'a>,
}

/// What a [`Chunk`] holds.
#[derive(Clone, Copy, Debug)]
pub enum Content<'a> {
    /// Samples, aligned for their format.
    Signal(&'a [u8]),
    /// Nothing was received. Give the program silence.
    Zeros,
    /// Samples were thrown away, for the cause `SlowReader` or `Overload`.
    Dropped(GapCause),
}

/// A chunk that does not yet borrow the stream's buffer.
#[derive(Clone, Copy)]
enum Queued {
    Signal(BlockInfo),
    Zeros(Span),
    Dropped(Span, GapCause),
}

/// What lies between the last block that was passed on and the next.
#[derive(Clone, Copy)]
enum Break {
    None,
    /// The stream's own gaps, added up, with the cause of the first.
    Counted(Gap),
    /// Blocks were left out, or the stream is new, so only the time stamps tell.
    Uncounted,
}

/// One run of a virtual tuner. Dropping it stops the tuner.
pub struct Reader {
    shared: Arc<SharedState>,
    run: Revision,
    latency: Duration,
    /// Until when a program that has not tuned yet is given nothing.
    first_tuning_until: Option<BootTime>,
    stream: Option<(Box<Stream>, Format)>,
    format: Format,
    timeline: Timeline,
    /// At most a drop, a burst of zeros and a block.
    queue: VecDeque<Queued>,
    pending_break: Break,
    silence: Option<Silence>,
    /// The centre and rate of the last block that was not of the desired window.
    stray: Option<(Frequency, SampleRate)>,
    /// Makes `raw` from a `cf32` channel.
    synthesizer: AdcSynthesizer,
    codes: Vec<u16>,
}

impl Reader {
    pub(super) fn new(shared: Arc<SharedState>, run: Revision, latency: Duration, was_tuned: bool) -> Self {
        let (state, now) = (shared.state(), BootTime::now());
        let (format, rate) = (state.desired.format, state.desired.output_rate());
        drop(state);
        Self {
            shared,
            run,
            latency,
            first_tuning_until: (!was_tuned).then(|| now + FIRST_TUNING),
            stream: None,
            format,
            timeline: Timeline::new(rate, latency, now),
            queue: VecDeque::with_capacity(3),
            pending_break: Break::None,
            silence: None,
            stray: None,
            synthesizer: AdcSynthesizer::new(),
            codes: Vec::new(),
        }
    }

    /// The next chunk, or `None` if there is none within `timeout`. No outage is an error. It fails with
    /// [`ErrorKind::Closed`] once the tuner has been stopped, or an administrator has closed its stream.
    pub fn read(&mut self, timeout: Duration) -> Result<Option<Chunk<'_>>, Error> {
        let deadline = BootTime::now() + timeout;
        while self.queue.is_empty() {
            let left = deadline.since(BootTime::now());
            self.advance(left)?;
            if left.is_zero() {
                break;
            }
        }
        Ok(self.queue.pop_front().map(|queued| self.chunk(queued)))
    }

    /// Waits for one thing to happen, for no longer than `timeout`.
    fn advance(&mut self, timeout: Duration) -> Result<(), Error> {
        if let Some(until) = self.first_tuning_until {
            let (run, wait) = (self.run, until.since(BootTime::now()).min(timeout));
            let is_tuned =
                self.shared.wait_until(wait, |state| state.desired.tuned_at > run).desired.tuned_at > run;
            self.first_tuning_until.take_if(|until| is_tuned || BootTime::now() >= *until);
            return Ok(());
        }
        self.follow_controller()?;
        let interval = if self.silence.is_some() { self.latency.max(ZERO_INTERVAL) } else { INPUT_CHECK };
        let timeout = timeout.min(interval).min(INPUT_CHECK);
        let wanted = self.format;
        // After a change of format, the old stream is not read until the new one has come.
        let usable = self
            .stream
            .as_mut()
            .filter(|(_, format)| *format == wanted || (*format, wanted) == (Format::Cf32, Format::Raw));
        let ready = match usable {
            Some((stream, _)) => stream.next_within(timeout).inspect_err(|error| {
                self.report(|report| report.ended = Some(error.clone()));
                self.shared.end_run(self.run);
            })?,
            None => {
                drop(self.shared.wait_until(timeout, |state| state.new_input.is_some()));
                None
            }
        };
        match ready {
            Some(Ready::Samples(block)) if self.is_wanted(&block) => self.pass_on(block),
            Some(Ready::Gap(gap)) => self.note_gap(gap),
            // It is over within moments, and the gap after it is filled like any other.
            Some(Ready::Paused(GapCause::Retune)) => {}
            Some(Ready::Paused(cause)) => {
                self.silence = Some(Silence::Paused(cause));
                self.report(|report| report.restarted |= cause == GapCause::Restart);
            }
            Some(Ready::Samples(_)) | None => self.keep_time(),
        }
        Ok(())
    }

    fn follow_controller(&mut self) -> Result<(), Error> {
        let mut state = self.shared.state();
        if state.desired.run != Some(self.run) {
            let failure = state.failure.clone();
            drop(state);
            self.stream = None;
            return Err(
                failure.unwrap_or_else(|| Error::new(ErrorKind::Closed, "the tuner has been stopped"))
            );
        }
        let (input, format, rate) =
            (state.new_input.take(), state.desired.format, state.desired.output_rate());
        drop(state);
        if (format, rate) != (self.format, self.timeline.rate()) {
            (self.format, self.timeline) = (format, Timeline::new(rate, self.latency, BootTime::now()));
        }
        let Some(input) = input else { return Ok(()) };
        (self.pending_break, self.stray) = (Break::Uncounted, None);
        self.timeline.restart_wait(BootTime::now());
        match input {
            Input::Stream(stream, format) => self.stream = Some((stream, format)),
            Input::Zeros => {
                self.stream = None;
                self.fall_silent();
            }
        }
        Ok(())
    }

    /// How many of the program's samples each of the stream's becomes.
    fn upsampling(&self) -> u64 {
        if self.stream.as_ref().is_some_and(|(_, format)| *format != self.format) { 2 } else { 1 }
    }

    /// Whether the block is of the desired window. A whole-band stream goes wherever its receiver is
    /// tuned, and the program must not take another station for its own.
    fn is_wanted(&mut self, block: &BlockInfo) -> bool {
        let (centre, rate) = (block.stamp.frequency, block.stamp.rate);
        let state = self.shared.state();
        let is_in_place = state.desired.centre == Some(centre)
            || (self.timeline.has_had_signal() && state.desired.had_just_left(centre, block.stamp.time));
        drop(state);
        if is_in_place && u64::from(rate.get()) * self.upsampling() == u64::from(self.timeline.rate().get()) {
            self.stray = None;
            return true;
        }
        self.pending_break = Break::Uncounted;
        if self.stray.replace((centre, rate)) != Some((centre, rate)) {
            self.report(|report| report.strayed = true);
        }
        false
    }

    fn note_gap(&mut self, gap: Gap) {
        self.pending_break = match self.pending_break {
            Break::None => Break::Counted(gap),
            Break::Counted(first) => Break::Counted(Gap { samples: first.samples + gap.samples, ..first }),
            Break::Uncounted => Break::Uncounted,
        };
    }

    fn pass_on(&mut self, block: BlockInfo) {
        let time = block.stamp.time;
        match std::mem::replace(&mut self.pending_break, Break::None) {
            Break::None => {}
            Break::Counted(Gap { cause, samples, .. }) => {
                let rest = self.timeline.take_rest_of_break(time, Some(samples * self.upsampling()));
                match cause {
                    GapCause::SlowReader | GapCause::Overload
                        if self.silence.is_none() && rest.samples > 0 =>
                    {
                        self.queue.push_back(Queued::Dropped(rest, cause));
                    }
                    _ => self.queue_zeros(rest),
                }
            }
            Break::Uncounted => {
                let rest = self.timeline.take_rest_of_break(time, None);
                self.queue_zeros(rest);
            }
        }
        if self.silence.take().is_some() {
            self.report(|_| {});
        }
        let samples = block.samples as u64 * self.upsampling();
        self.timeline.note_signal(Span { time, samples }, BootTime::now());
        if samples > 0 {
            self.queue.push_back(Queued::Signal(block));
        }
    }

    fn keep_time(&mut self) {
        let now = BootTime::now();
        if self.timeline.is_late(now) {
            self.fall_silent();
        }
        if self.silence.is_some() {
            let due = self.timeline.take_zeros_due(now);
            self.queue_zeros(due);
        }
    }

    fn fall_silent(&mut self) {
        if self.silence.is_none() {
            self.silence = Some(Silence::Unexplained);
            self.report(|_| {});
        }
    }

    fn queue_zeros(&mut self, Span { time, samples }: Span) {
        let rate = self.timeline.rate();
        let burst = samples.min(rate.samples_in(LONGEST_BURST));
        let excess = samples - burst;
        if excess > 0 {
            self.queue.push_back(Queued::Dropped(Span { time, samples: excess }, GapCause::SlowReader));
        }
        if burst > 0 {
            self.queue
                .push_back(Queued::Zeros(Span { time: time + rate.duration_of(excess), samples: burst }));
        }
    }

    /// Tells the controller whether zeros are being sent, and whatever `add` adds.
    fn report(&self, add: impl FnOnce(&mut ReaderReport)) {
        self.shared.update(|state| {
            if state.desired.run == Some(self.run) {
                let report = state.report.get_or_insert_default();
                report.silence = self.silence;
                add(report);
            }
        });
    }

    fn chunk(&mut self, queued: Queued) -> Chunk<'_> {
        let (format, rate) = (self.format, self.timeline.rate());
        let (Span { time, samples }, content) = match queued {
            Queued::Zeros(span) => (span, Content::Zeros),
            Queued::Dropped(span, cause) => (span, Content::Dropped(cause)),
            Queued::Signal(block) => {
                let span = Span { time: block.stamp.time, samples: block.samples as u64 * self.upsampling() };
                (span, self.signal(block).map_or(Content::Zeros, Content::Signal))
            }
        };
        Chunk { time, samples, format, rate, content }
    }

    /// The samples of the block that the stream read last.
    fn signal(&mut self, block: BlockInfo) -> Option<&[u8]> {
        let (stream, _) = self.stream.as_ref()?;
        let Event::Samples(block) = stream.event(Ready::Samples(block)) else { return None };
        match block.cf32().filter(|_| self.format == Format::Raw) {
            Some(iq) => {
                self.codes.resize(2 * iq.len(), 0);
                self.synthesizer.process(iq, &mut self.codes);
                Some(bytemuck::cast_slice(&self.codes))
            }
            None => Some(block.bytes()),
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.shared.end_run(self.run);
    }
}
