//! A [`Stream`] hands a tuner's chunks to `readStream`, in pieces of whatever size the program asks for.

use std::{
    mem::MaybeUninit,
    time::{Duration, Instant},
};

use airspyd_client::{
    Error,
    virtual_tuner::{Content, Reader},
};
use airspyd_model::{BootTime, Format, GapCause, SampleRate};

/// A working stream never has nothing for this much longer than its latency.
const OVERDUE: Duration = Duration::from_millis(50);

/// As in `bridge.h`.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(i32)]
pub enum Status {
    Samples,
    Timeout,
    Overflow,
    Closed,
}

/// As in `bridge.h`.
#[repr(C)]
pub struct Read {
    pub status: Status,
    samples: usize,
    time_ns: i64,
}

impl Read {
    fn without_samples(status: Status, time: BootTime) -> Self {
        Self { status, samples: 0, time_ns: time.as_nanos() as i64 }
    }
}

/// The part of a chunk that the program has not had yet.
#[derive(Clone, Copy)]
struct Rest {
    /// The time of the chunk's first sample.
    time: BootTime,
    rate: SampleRate,
    samples: usize,
    done: usize,
    is_zeros: bool,
}

/// The program's buffer, and what a read has put into it so far.
struct Filling<'a> {
    out: &'a mut [MaybeUninit<u8>],
    bytes_per_sample: usize,
    samples: usize,
    /// The time and the rate of the first sample.
    first: Option<(BootTime, SampleRate)>,
}

impl Filling<'_> {
    fn room(&self) -> usize {
        self.out.len() / self.bytes_per_sample - self.samples
    }

    fn clear(&mut self) {
        (self.samples, self.first) = (0, None);
    }

    /// Takes what fits of a chunk with these `bytes`, and returns what is left of it.
    fn take(&mut self, mut rest: Rest, bytes: &[u8]) -> Option<Rest> {
        let (size, count) = (self.bytes_per_sample, (rest.samples - rest.done).min(self.room()));
        let out = &mut self.out[self.samples * size..][..count * size];
        if rest.is_zeros {
            out.fill(MaybeUninit::new(0));
        } else {
            out.write_copy_of_slice(&bytes[rest.done * size..][..out.len()]);
        }
        if count > 0 {
            self.first.get_or_insert((rest.time + rest.rate.duration_of(rest.done as u64), rest.rate));
        }
        (self.samples, rest.done) = (self.samples + count, rest.done + count);
        (rest.done < rest.samples).then_some(rest)
    }
}

#[derive(Default)]
pub struct Stream {
    format: Format,
    run: Option<Run>,
}

/// A stream from its activation on.
struct Run {
    reader: Reader,
    latency: Duration,
    rest: Option<Rest>,
    /// The samples of the chunk that has a rest.
    bytes: Vec<u8>,
    flushes: u64,
    /// When an overflow began that the program has yet to be told of.
    overflow: Option<BootTime>,
    /// The middle of the last read, before which the next is not stamped. The daemon corrects its clock
    /// between blocks, so a block can begin before the last short read of the previous one.
    earliest_stamp: BootTime,
    /// The end of the last read, and its rate unless there has been none.
    end: (BootTime, Option<SampleRate>),
    /// The zeros that were given in place of timeouts. As many samples are left out, so that the count keeps time.
    advanced: usize,
}

impl Stream {
    pub fn inactive(format: Format) -> Self {
        Self { format, run: None }
    }

    /// The reader has no sample from before `earliest`.
    pub fn activate(&mut self, reader: Reader, latency: Duration, earliest: BootTime) {
        let (rest, bytes, overflow, earliest_stamp, advanced) = Default::default();
        let (flushes, end) = (reader.flushes(), (earliest, None));
        self.run =
            Some(Run { reader, latency, rest, bytes, flushes, overflow, earliest_stamp, end, advanced });
    }

    pub fn deactivate(&mut self) {
        self.run = None;
    }

    pub fn is_active(&self) -> bool {
        self.run.is_some()
    }

    pub fn bytes_per_sample(&self) -> usize {
        self.format.bytes_per_sample()
    }

    /// Fills `out`, if that can be done within `timeout`, and otherwise its start.
    pub fn read(&mut self, out: &mut [MaybeUninit<u8>], timeout: Duration) -> Read {
        let mut filling = Filling { out, bytes_per_sample: self.bytes_per_sample(), samples: 0, first: None };
        let Some(run) = &mut self.run else {
            return Read::without_samples(Status::Timeout, BootTime::default());
        };
        let is_open = run.fill(&mut filling, timeout).is_ok();
        if let Some((time, rate)) = filling.first {
            return run.stamp(time, filling.samples, rate);
        }
        match run.overflow.take() {
            Some(time) => Read::without_samples(Status::Overflow, time),
            None if !is_open => Read::without_samples(Status::Closed, BootTime::default()),
            None if filling.room() == 0 => Read::without_samples(Status::Samples, run.end.0),
            None if timeout >= run.latency + OVERDUE => run.give_one_zero(&mut filling),
            None => Read::without_samples(Status::Timeout, BootTime::default()),
        }
    }
}

impl Run {
    /// Returns early at an overflow, since one time stamp has to hold for every sample of a read.
    fn fill(&mut self, filling: &mut Filling<'_>, timeout: Duration) -> Result<(), Error> {
        let began = Instant::now();
        loop {
            // The program may tune on another thread while this one waits.
            self.follow_flushes(self.reader.flushes(), filling);
            self.rest = self.rest.and_then(|rest| filling.take(rest, &self.bytes));
            if filling.room() == 0 || self.overflow.is_some() {
                return Ok(());
            }
            // A buffer that cannot be filled in time is no reason to hold back what has come.
            let left = timeout.saturating_sub(began.elapsed());
            let is_hopeless = |(_, rate): (BootTime, SampleRate)| {
                rate.duration_of(filling.room() as u64) > left + self.latency + OVERDUE
            };
            let wait = if filling.first.is_some_and(is_hopeless) { Duration::ZERO } else { left };
            let Some(chunk) = self.reader.read(wait)? else {
                self.follow_flushes(self.reader.flushes(), filling);
                return Ok(());
            };
            if std::mem::replace(&mut self.flushes, chunk.flushes) != chunk.flushes {
                filling.clear();
                self.advanced = 0;
            }
            let signal = match chunk.content {
                Content::Signal(bytes) => bytes,
                Content::Dropped(GapCause::SlowReader) => {
                    (self.overflow, self.advanced) = (Some(chunk.time), 0);
                    return Ok(());
                }
                // An overflow would blame the program for the daemon's overload.
                Content::Zeros | Content::Dropped(_) => &[],
            };
            let (time, rate, samples) = (chunk.time, chunk.rate, chunk.samples as usize);
            let done = self.advanced.min(samples);
            self.advanced -= done;
            self.rest = filling.take(Rest { time, rate, samples, done, is_zeros: signal.is_empty() }, signal);
            if self.rest.is_some() {
                self.bytes.clear();
                self.bytes.extend_from_slice(signal);
            }
        }
    }

    fn follow_flushes(&mut self, flushes: u64, filling: &mut Filling<'_>) {
        if std::mem::replace(&mut self.flushes, flushes) != flushes {
            (self.rest, self.overflow, self.advanced, self.end.1) = (None, None, 0, None);
            filling.clear();
        }
    }

    fn stamp(&mut self, time: BootTime, samples: usize, rate: SampleRate) -> Read {
        let (time, length) = (time.max(self.earliest_stamp), rate.duration_of(samples as u64));
        (self.earliest_stamp, self.end) = (time + length / 2, (time + length, Some(rate)));
        Read { samples, ..Read::without_samples(Status::Samples, time) }
    }

    /// Some programs quit at their first timeout. The reader's zeros come only once it is certain that the samples
    /// are not just late, and until then one zero in each read keeps such a program going.
    fn give_one_zero(&mut self, filling: &mut Filling<'_>) -> Read {
        filling.out[..filling.bytes_per_sample].fill(MaybeUninit::new(0));
        let (time, Some(rate)) = self.end else {
            // There is no count to keep yet.
            self.end.0 = self.end.0 + Duration::from_nanos(1);
            self.earliest_stamp = self.end.0 + Duration::from_nanos(1);
            return Read { samples: 1, ..Read::without_samples(Status::Samples, self.end.0) };
        };
        self.advanced += 1;
        self.stamp(time, 1, rate)
    }
}
