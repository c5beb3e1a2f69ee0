//! A [`RingOutput`] is a ring's writer and the list of its readers, each with the time of its next wake-up.

use std::{io, os::fd::OwnedFd, sync::Arc, time::Duration};

use airspyd_dsp::Quantiser;
use airspyd_model::{BootTime, Encoding, Gap, GapCause, SampleRate};
use airspyd_ring::{Stamp, Start, Writer, wake::WakeSender};
use num_complex::Complex32;

/// Whatever its latency, a reader is woken for samples this old, well before they are overwritten.
/// Only a stream that is catching up has samples that old.
const OLDEST_UNANNOUNCED: Duration = Duration::from_millis(350);

/// What a reader needs in order to read a ring.
pub struct RingAccess {
    pub file: OwnedFd,
    pub start: Start,
}

/// One reader of a ring.
pub struct Subscriber {
    waker: Arc<WakeSender>,
    latency: Duration,
    needs_greeting: bool,
    next_wake: BootTime,
    /// The time of the first sample that the reader has not been woken for.
    unannounced: Option<BootTime>,
}

impl Subscriber {
    /// A reader with a new wake socket, which is woken no more often than `latency`.
    pub fn new(waker: Arc<WakeSender>, latency: Duration) -> Self {
        Self { waker, latency, needs_greeting: true, next_wake: BootTime::default(), unannounced: None }
    }

    /// A reader that comes from another ring with the same wake socket.
    pub fn moved(waker: Arc<WakeSender>, latency: Duration) -> Self {
        Self { needs_greeting: false, ..Self::new(waker, latency) }
    }

    pub fn latency(&self) -> Duration {
        self.latency
    }

    fn is_due(&self, now: BootTime) -> bool {
        now >= self.next_wake
            || self.unannounced.is_some_and(|oldest| now.since(oldest) >= OLDEST_UNANNOUNCED)
    }
}

pub struct RingOutput {
    pub encoding: Encoding,
    pub writer: Writer,
    pub quantiser: Quantiser,
    subscribers: Vec<Subscriber>,
}

impl RingOutput {
    /// Makes a ring for IQ rates up to `rate`, and returns it with the file that its readers map.
    pub fn create(encoding: Encoding, rate: SampleRate) -> io::Result<(Self, OwnedFd)> {
        let (writer, file) = Writer::create(encoding.format, encoding.ring_bytes(rate))?;
        let quantiser = Quantiser::new(encoding.format, encoding.gain_db);
        Ok((Self { encoding, writer, quantiser, subscribers: Vec::new() }, file))
    }

    /// Adds a reader, which begins with the next block. A new reader is sent that position before any wake-up.
    pub fn subscribe(&mut self, subscriber: Subscriber) -> io::Result<Start> {
        let start =
            Start { block: self.writer.head(), index: self.writer.last().map_or(0, |last| last.end_index()) };
        if subscriber.needs_greeting {
            subscriber.waker.greet(start)?;
        }
        self.subscribers.push(subscriber);
        Ok(start)
    }

    /// Where a reader begins that is to get the sample of `time`, or the oldest that there is.
    pub fn start_at(&self, time: BootTime) -> Option<Start> {
        let reader = self.writer.reader();
        let number = Some(reader.block_at(time)).filter(|&number| number < reader.head())?;
        let block = reader.describe(number).ok()??;
        Some(Start { block: number, index: block.index.wrapping_sub(block.gap.map_or(0, |gap| gap.samples)) })
    }

    pub fn unsubscribe(&mut self, waker: &Arc<WakeSender>) {
        self.subscribers.retain(|subscriber| !Arc::ptr_eq(&subscriber.waker, waker));
    }

    pub fn has_readers(&self) -> bool {
        !self.subscribers.is_empty()
    }

    /// Tells readers at once why nothing is coming.
    pub fn pause(&mut self, cause: GapCause) {
        if self.writer.pause(cause) {
            for subscriber in &mut self.subscribers {
                subscriber.unannounced = None;
                subscriber.waker.wake();
            }
        }
    }

    /// Encodes and commits a block.
    pub fn write(&mut self, samples: &[Complex32], stamp: Stamp, gap: Option<Gap>) {
        self.quantiser.encode(samples, self.writer.reserve(samples.len()));
        self.commit(samples.len(), stamp, gap);
    }

    /// Publishes what was written into the writer's reservation. It wakes nobody.
    pub fn commit(&mut self, samples: usize, stamp: Stamp, gap: Option<Gap>) {
        // The first block of a ring has no gap before it.
        let gap = gap.filter(|_| self.writer.last().is_some());
        self.writer.commit(samples, stamp, gap);
        for subscriber in &mut self.subscribers {
            subscriber.unannounced.get_or_insert(stamp.time);
        }
    }

    /// Whether some reader may be woken now.
    pub fn is_due(&self, now: BootTime) -> bool {
        self.subscribers.iter().any(|subscriber| subscriber.is_due(now))
    }

    /// Wakes the readers that have something new and are due. Returns whether any other has yet to be woken.
    pub fn wake(&mut self, now: BootTime) -> bool {
        let mut is_any_waiting = false;
        for subscriber in self.subscribers.iter_mut().filter(|subscriber| subscriber.unannounced.is_some()) {
            if subscriber.is_due(now) {
                (subscriber.next_wake, subscriber.unannounced) = (now + subscriber.latency, None);
                subscriber.waker.wake();
            } else {
                is_any_waiting = true;
            }
        }
        is_any_waiting
    }

    /// Wakes every reader that has something new, due or not.
    pub fn wake_all(&mut self) {
        for subscriber in &mut self.subscribers {
            if subscriber.unannounced.take().is_some() {
                subscriber.waker.wake();
            }
        }
    }
}
