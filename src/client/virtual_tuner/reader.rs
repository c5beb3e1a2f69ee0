//! A [`Reader`] yields one run of a tuner as [`Chunk`]s: samples, or zeros while there are none.
//!
//! It works on its caller's thread, and the ring is its only queue. A caller that is too slow is lapped
//! there, and nobody else notices.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use airspyd_dsp::AdcSynthesizer;
use airspyd_model::{BootTime, ErrorKind, Format, Frequency, Gap, GapCause, SampleRate};
use airspyd_ring::BlockInfo;

use super::{
    desired::{Options, Revision},
    shared::{Input, SharedState, Silence},
};
use crate::{
    Error,
    ring_end::{Polled, RingEnd},
    timeline::{Span, Timeline},
};

/// The longest that it waits for samples before it looks for a new ring, or for the end of the run.
const INPUT_CHECK: Duration = Duration::from_millis(50);
const SHORTEST_ZERO_INTERVAL: Duration = Duration::from_millis(10);
/// Zeros stay this far behind the clock, as samples do, so that the two do not overlap at a resumption.
const ZERO_LAG: Duration = Duration::from_millis(50);
/// Samples this late are taken for lost. Any sooner, zeros would replace samples that are only delayed.
const LATE: Duration = Duration::from_millis(500);
/// How late the first samples may be, for which the receiver has to be started.
const LATE_AT_FIRST: Duration = Duration::from_millis(1500);
/// `airspy_rx` starts first and tunes second, and wants nothing from in between.
const FIRST_TUNING: Duration = Duration::from_millis(100);
/// The most zeros that come at once. More are owed only after a blocked caller or a suspend.
const LONGEST_BURST: Duration = Duration::from_secs(1);
/// No channel's filters remember their input for longer than this over its width.
const FILTER_LENGTH_BY_WIDTH: f64 = 128.0;

/// The next stretch of a run. Chunks follow one another without a hole, except at a flush.
#[derive(Clone, Copy, Debug)]
pub struct Chunk<'a> {
    /// When its first sample was taken, or would have been.
    pub time: BootTime,
    /// Its length; never zero.
    pub samples: u64,
    /// The format that was desired when it was read.
    pub format: Format,
    /// Samples a second; for `raw`, twice the IQ rate.
    pub rate: SampleRate,
    /// How many [flushes](Options::flushes) came before it.
    pub flushes: u64,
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

/// A chunk that does not yet borrow the buffer.
#[derive(Clone, Copy)]
enum Queued {
    /// The block in the buffer, without so many of its first samples.
    Signal(BlockInfo, u64),
    Zeros(Span),
    Dropped(Span, GapCause),
}

/// What lies between the last block that was passed on and the next.
#[derive(Clone, Copy)]
enum Break {
    None,
    /// The ring's own gaps, added up, with the cause of the first.
    Counted(GapCause, u64),
    /// Blocks were left out, or the ring is new, so only the time stamps tell.
    Uncounted,
}

/// One run of a virtual tuner. Dropping it stops the tuner.
pub struct Reader {
    shared: Arc<SharedState>,
    run: Revision,
    latency: Duration,
    zero_interval: Duration,
    /// Until when a program that has not tuned yet is given nothing.
    first_tuning_until: Option<BootTime>,
    ring: Option<RingEnd>,
    /// The ring that takes over, once the present one has been read up to the block with this number.
    next_ring: Option<(RingEnd, u64)>,
    buffer: Vec<u64>,
    format: Format,
    timeline: Timeline,
    /// At most a drop, a burst of zeros and a block.
    queue: VecDeque<Queued>,
    pending_break: Break,
    has_had_signal: bool,
    /// The centre of the last block without unsettled samples, if no samples have gone missing since.
    settled_centre: Option<Frequency>,
    /// When the last block or the present ring came.
    waiting_since: BootTime,
    silence: Option<Silence>,
    /// Makes `raw` from a `cf32` channel.
    synthesizer: AdcSynthesizer,
    codes: Vec<u16>,
    /// The flushes that have been carried out.
    flushes: u64,
    /// Whether there has been a flush since the last block that was passed on.
    is_flushed: bool,
}

impl Reader {
    pub(super) fn new(shared: Arc<SharedState>, run: Revision, options: Options, was_tuned: bool) -> Self {
        let Options { latency, zero_interval, .. } = options;
        let (state, now) = (shared.state(), BootTime::now());
        let (format, rate, flushes) =
            (state.desired.format, state.desired.output_rate(), state.desired.flushes);
        drop(state);
        Self {
            shared,
            run,
            latency,
            zero_interval: zero_interval.unwrap_or(latency.clamp(SHORTEST_ZERO_INTERVAL, INPUT_CHECK)),
            first_tuning_until: (!was_tuned).then(|| now + FIRST_TUNING),
            ring: None,
            next_ring: None,
            buffer: Vec::new(),
            format,
            timeline: Timeline::new(rate, now),
            queue: VecDeque::with_capacity(3),
            pending_break: Break::None,
            has_had_signal: false,
            settled_centre: None,
            waiting_since: now,
            silence: None,
            synthesizer: AdcSynthesizer::new(),
            codes: Vec::new(),
            flushes,
            is_flushed: false,
        }
    }

    /// The next chunk, or `None` if there is none within `timeout`. No outage is an error. It fails with
    /// [`ErrorKind::Closed`] once the tuner has been stopped, or an administrator has closed its stream.
    pub fn read(&mut self, timeout: Duration) -> Result<Option<Chunk<'_>>, Error> {
        let began = Instant::now();
        self.follow_flushes();
        while self.queue.is_empty() {
            let left = timeout.saturating_sub(began.elapsed());
            let has_passed_over = self.advance(left)?;
            if left.is_zero() && !has_passed_over {
                break;
            }
        }
        Ok(self.queue.pop_front().map(|queued| self.chunk(queued)))
    }

    /// How many flushes the program has asked for. Whatever it has kept of chunks with fewer is stale.
    pub fn flushes(&self) -> u64 {
        self.shared.state().desired.flushes
    }

    /// Begins afresh if the program has jumped, as at the start of a run.
    fn follow_flushes(&mut self) {
        let flushes = self.flushes();
        if std::mem::replace(&mut self.flushes, flushes) != flushes {
            self.queue.clear();
            self.restart(self.timeline.rate());
            self.is_flushed = true;
        }
    }

    fn restart(&mut self, rate: SampleRate) {
        self.waiting_since = BootTime::now();
        self.timeline = Timeline::new(rate, self.waiting_since);
        (self.has_had_signal, self.settled_centre) = (false, None);
    }

    /// Waits for one thing to happen, for no longer than `timeout`. Returns whether that was a block of no use.
    fn advance(&mut self, timeout: Duration) -> Result<bool, Error> {
        if let Some(until) = self.first_tuning_until {
            let (run, wait) = (self.run, until.since(BootTime::now()).min(timeout));
            let is_tuned =
                self.shared.wait_until(wait, |state| state.desired.tuned_at > run).desired.tuned_at > run;
            self.first_tuning_until.take_if(|until| is_tuned || BootTime::now() >= *until);
            return Ok(false);
        }
        self.follow_worker()?;
        let interval = if self.silence.is_some() { self.zero_interval } else { INPUT_CHECK };
        let (polled, looked_at) = self.poll(timeout.min(interval)).inspect_err(|error| {
            self.shared.tell_worker(|state| state.read_error = Some(error.clone()));
            self.shared.end_run(self.run);
        })?;
        self.follow_flushes();
        match polled {
            Polled::Block { block, lapped } => {
                [lapped, block.gap].into_iter().flatten().for_each(|gap| self.note_gap(gap));
                if self.is_wanted(&block) {
                    self.pass_on(block);
                    return Ok(false);
                }
                (self.pending_break, self.settled_centre) = (Break::Uncounted, None);
                // The rest of an old ring is of no more use than this block.
                self.next_ring.iter_mut().for_each(|(_, end)| *end = 0);
                // A reader that is catching up has not seen yet what the ring holds for the present.
                self.keep_time(looked_at.min(block.end_time() + self.latency));
                return Ok(true);
            }
            // A retune is over within moments, and the gap after it is filled like any other.
            Polled::Nothing(None | Some(GapCause::Retune)) => {}
            Polled::Nothing(Some(_)) => self.set_silence(Some(Silence::Announced)),
            Polled::HungUp => {
                let socket = self.ring.take().map(|ring| Arc::downgrade(&ring.listener));
                self.shared.tell_worker(|state| state.hung_up = socket.unwrap_or_default());
            }
        }
        self.keep_time(looked_at);
        Ok(false)
    }

    /// What the ring has within `timeout`, and a time at which it had nothing newer.
    fn poll(&mut self, timeout: Duration) -> Result<(Polled, BootTime), Error> {
        let Some(ring) = &mut self.ring else {
            let has_input =
                self.shared.wait_until(timeout, |state| state.new_input.is_some()).new_input.is_some();
            return Ok((Polled::Nothing(None), if has_input { self.waiting_since } else { BootTime::now() }));
        };
        let now = BootTime::now();
        let first = ring.poll(&mut self.buffer)?;
        let is_news = match first {
            Polled::Nothing(pause) => {
                pause.is_some_and(|cause| cause != GapCause::Retune) && self.silence.is_none()
            }
            _ => true,
        };
        if is_news || timeout.is_zero() {
            return Ok((first, now));
        }
        ring.listener.wait(Some(timeout));
        let now = BootTime::now();
        Ok((ring.poll(&mut self.buffer)?, now))
    }

    fn follow_worker(&mut self) -> Result<(), Error> {
        let mut state = self.shared.state();
        if state.desired.run != Some(self.run) {
            let failure = state.failure.clone();
            drop(state);
            (self.ring, self.next_ring) = (None, None);
            return Err(
                failure.unwrap_or_else(|| Error::new(ErrorKind::Closed, "the tuner has been stopped"))
            );
        }
        let (input, format, rate) =
            (state.new_input.take(), state.desired.format, state.desired.output_rate());
        drop(state);
        if (format, rate) != (self.format, self.timeline.rate()) {
            self.format = format;
            self.restart(rate);
        }
        match input {
            // What the old ring holds now comes first, or a reader that is behind would lose it in a move.
            Some(Input::Ring(ring)) => {
                self.next_ring = Some((ring, self.ring.as_ref().map_or(0, |old| old.cursor.head())))
            }
            Some(Input::Zeros) => {
                self.next_ring = None;
                self.switch_to(None);
                self.set_silence(Some(Silence::Announced));
            }
            None => {}
        }
        let position = self.ring.as_ref().map_or(u64::MAX, |old| old.cursor.position());
        if let Some((ring, _)) = self.next_ring.take_if(|(_, end)| position >= *end) {
            self.switch_to(Some(ring));
        }
        Ok(())
    }

    fn switch_to(&mut self, ring: Option<RingEnd>) {
        (self.ring, self.pending_break) = (ring, Break::Uncounted);
        (self.settled_centre, self.waiting_since) = (None, BootTime::now());
    }

    fn ring_format(&self) -> Format {
        self.ring.as_ref().map_or(self.format, |ring| ring.cursor.format())
    }

    /// How many of the program's samples each of the ring's becomes. ADC codes are computed from `cf32`.
    fn upsampling(&self) -> u64 {
        if (self.ring_format(), self.format) == (Format::Cf32, Format::Raw) { 2 } else { 1 }
    }

    /// Whether the block is of the desired window. A shared ring goes wherever its receiver is tuned, and
    /// the program must not take another station for its own.
    fn is_wanted(&self, block: &BlockInfo) -> bool {
        let (centre, rate) = (block.stamp.frequency, block.stamp.rate);
        let state = self.shared.state();
        let is_in_place = state.desired.centre == Some(centre)
            || ((self.has_had_signal || self.is_flushed)
                && state.desired.had_just_left(centre, block.stamp.time));
        drop(state);
        // Unsettled samples are from wherever the receiver was before. They go to the program only if it
        // was there itself and has tuned away, as they would from a receiver of its own.
        let is_own =
            block.stamp.unsettled == 0 || self.settled_centre.is_some_and(|earlier| earlier != centre);
        // After a change of format, the old ring is still read, so that the stream's end is noticed.
        let has_format = self.ring_format() == self.format || self.upsampling() > 1;
        is_in_place
            && is_own
            && has_format
            && u64::from(rate.get()) * self.upsampling() == u64::from(self.timeline.rate().get())
    }

    fn note_gap(&mut self, gap: Gap) {
        // The receiver may have been tuned anywhere during the gap.
        self.settled_centre = None;
        self.pending_break = match self.pending_break {
            Break::None => Break::Counted(gap.cause, gap.samples),
            Break::Counted(cause, samples) => Break::Counted(cause, samples + gap.samples),
            Break::Uncounted => Break::Uncounted,
        };
    }

    fn pass_on(&mut self, block: BlockInfo) {
        let time = block.stamp.time;
        match std::mem::replace(&mut self.pending_break, Break::None) {
            // A run begins with its first sample, unless zeros have begun it.
            _ if !self.has_had_signal && self.timeline.zeros() == 0 => {}
            Break::Counted(cause, samples) if self.has_had_signal => {
                let rest = self.timeline.close_gap(samples * self.upsampling());
                let was_dropped = matches!(cause, GapCause::SlowReader | GapCause::Overload);
                if was_dropped && self.silence.is_none() && rest.samples > 0 {
                    self.queue.push_back(Queued::Dropped(rest, cause));
                } else {
                    self.queue_zeros(rest);
                }
            }
            Break::None if self.has_had_signal => {}
            _ => {
                let rest = self.timeline.close_gap_at(time);
                self.queue_zeros(rest);
            }
        }
        // Without a gap the channel has glided to its new centre, and its filters still hold the old one.
        if std::mem::take(&mut self.is_flushed) && block.gap.is_none() {
            self.timeline.fill(self.filter_length());
        }
        self.set_silence(None);
        (self.has_had_signal, self.waiting_since) = (true, BootTime::now());
        if block.stamp.unsettled == 0 {
            self.settled_centre = Some(block.stamp.frequency);
        }
        let samples = block.samples as u64 * self.upsampling();
        let skipped = self.timeline.admit(Span { time, samples });
        if skipped < samples {
            self.queue.push_back(Queued::Signal(block, skipped));
        }
    }

    fn filter_length(&self) -> u64 {
        let (rate, bandwidth) =
            (f64::from(self.timeline.rate().get()), self.shared.state().desired.bandwidth);
        let width = bandwidth.map_or(rate, |bandwidth| rate.min(bandwidth.hz() as f64));
        (FILTER_LENGTH_BY_WIDTH * rate / width) as u64
    }

    /// Queues the zeros that are due, given that nothing had come by `now`.
    fn keep_time(&mut self, now: BootTime) {
        let patience = self.latency + if self.has_had_signal { LATE } else { LATE_AT_FIRST };
        if self.silence.is_none() && now.since(self.waiting_since) > patience {
            self.set_silence(Some(Silence::Unexplained));
        }
        if self.silence.is_some() {
            let due = self.timeline.zeros_due(now.earlier_by(ZERO_LAG + self.latency));
            let zeros = self.timeline.fill(due);
            self.queue_zeros(zeros);
        }
    }

    fn set_silence(&mut self, silence: Option<Silence>) {
        if std::mem::replace(&mut self.silence, silence) != silence {
            self.shared.tell_worker(|state| {
                if state.desired.run == Some(self.run) {
                    state.silence = silence;
                }
            });
        }
    }

    fn queue_zeros(&mut self, Span { time, samples }: Span) {
        let rate = self.timeline.rate();
        let burst = samples.min(rate.samples_in(LONGEST_BURST));
        let excess = samples - burst;
        if excess > 0 {
            // Only a program that was not reading can be owed so many.
            self.queue.push_back(Queued::Dropped(Span { time, samples: excess }, GapCause::SlowReader));
        }
        if burst > 0 {
            self.queue
                .push_back(Queued::Zeros(Span { time: time + rate.duration_of(excess), samples: burst }));
        }
    }

    fn chunk(&mut self, queued: Queued) -> Chunk<'_> {
        let (format, rate, flushes) = (self.format, self.timeline.rate(), self.flushes);
        let (Span { time, samples }, content) = match queued {
            Queued::Zeros(span) => (span, Content::Zeros),
            Queued::Dropped(span, cause) => (span, Content::Dropped(cause)),
            Queued::Signal(block, skipped) => {
                let bytes = &self.samples_of(block)[skipped as usize * format.bytes_per_sample()..];
                let samples = (bytes.len() / format.bytes_per_sample()) as u64;
                (Span { time: block.stamp.time + rate.duration_of(skipped), samples }, Content::Signal(bytes))
            }
        };
        Chunk { time, samples, format, rate, flushes, content }
    }

    /// The block in the buffer, in the program's format.
    fn samples_of(&mut self, block: BlockInfo) -> &[u8] {
        if self.upsampling() == 1 {
            return &bytemuck::cast_slice(&self.buffer)[..block.samples * self.format.bytes_per_sample()];
        }
        self.codes.resize(2 * block.samples, 0);
        self.synthesizer.process(&bytemuck::cast_slice(&self.buffer)[..block.samples], &mut self.codes);
        bytemuck::cast_slice(&self.codes)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.shared.end_run(self.run);
    }
}

#[cfg(test)]
mod tests {
    use airspyd_ring::{Stamp, Start, Writer, wake};

    use super::{super::desired::Desired, *};

    /// Whether a program that tunes to the next station gets the unsettled block that follows `gap`.
    fn gets_unsettled_block(gap: Option<Gap>) -> bool {
        let (rate, [here, there]) = (SampleRate::literal(1000), [100, 200].map(Frequency::from_hz));
        let shared = Arc::new(SharedState::new(Desired::new(rate)));
        shared.update(|state| state.desired.run = Some(1));
        let mut reader = Reader::new(shared.clone(), 1, Options::default(), true);
        let (mut writer, file) = Writer::create(Format::default(), 4096).unwrap();
        let (_sender, listener) = wake::pair().unwrap();
        let ring = RingEnd::new(file, Start { block: 0, index: 0 }, Arc::new(listener)).unwrap();
        shared.hand_over(1, Input::Ring(ring));
        let mut gets = |frequency, unsettled, gap| {
            let time = BootTime::now();
            shared.update(|state| state.desired.tune(frequency, time));
            writer.reserve(10);
            writer.commit(10, Stamp { time, utc_offset: 0, frequency, rate, epoch: 1, unsettled }, gap);
            let is_signal = |chunk: Chunk<'_>| matches!(chunk.content, Content::Signal(_));
            std::iter::from_fn(|| reader.read(Duration::ZERO).unwrap().map(is_signal)).any(|it| it)
        };
        assert!(gets(here, 0, None));
        gets(there, 5, gap)
    }

    #[test]
    fn unsettled_samples_are_not_the_programs_own_after_a_gap() {
        assert!(gets_unsettled_block(None));
        assert!(!gets_unsettled_block(Some(Gap::new(GapCause::SlowReader, 10, true))));
    }
}
