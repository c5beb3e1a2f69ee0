//! [`RingOutput`]: a ring's writer, the sockets that wake its readers, and the gap that is due.

use std::{io, os::fd::OwnedFd, sync::Arc};

use num_complex::Complex32;

use crate::{
    dsp::Quantiser,
    model::{Encoding, Gap, GapCause, SampleRate},
    ring::{Stamp, Writer, wake::WakeSender},
};

pub struct RingOutput {
    pub encoding: Encoding,
    pub writer: Writer,
    quantiser: Quantiser,
    wakers: Vec<Arc<WakeSender>>,
    /// The gap that the next block follows, and its length if that was counted.
    pending: Option<(GapCause, Option<u64>)>,
}

impl RingOutput {
    /// A ring for IQ rates up to `rate`, and the file that its readers map.
    pub fn create(encoding: Encoding, rate: SampleRate) -> io::Result<(Self, OwnedFd)> {
        let (writer, file) = Writer::create(encoding.format, encoding.ring_bytes(rate))?;
        let quantiser = Quantiser::new(encoding.format, encoding.gain_db);
        Ok((Self { encoding, writer, quantiser, wakers: Vec::new(), pending: None }, file))
    }

    /// Adds a reader, and tells it to start with the next block.
    pub fn subscribe(&mut self, waker: Arc<WakeSender>) -> io::Result<()> {
        waker.greet(self.writer.head(), self.writer.last().map_or(0, |last| last.end_index()))?;
        self.wakers.push(waker);
        Ok(())
    }

    pub fn unsubscribe(&mut self, waker: &Arc<WakeSender>) {
        self.wakers.retain(|other| !Arc::ptr_eq(other, waker));
    }

    pub fn has_readers(&self) -> bool {
        !self.wakers.is_empty()
    }

    /// Notes that samples are missing before the next block: `counted` of them, or as many as the
    /// clock will say. However often it is called, there is one gap.
    pub fn interrupt(&mut self, cause: GapCause, counted: Option<u64>) {
        self.pending = Some(match self.pending {
            None => (cause, counted),
            Some((first, so_far)) => {
                let cause = if cause == GapCause::Failover { cause } else { first };
                (cause, so_far.zip(counted).map(|(so_far, more)| so_far + more))
            }
        });
    }

    /// Tells readers why nothing is coming.
    pub fn pause(&mut self, cause: GapCause) {
        if self.writer.pause(cause) {
            self.wake_readers();
        }
    }

    /// Encodes and publishes a block.
    pub fn write(&mut self, samples: &[Complex32], stamp: Stamp) {
        let room = self.writer.reserve(samples.len());
        let fitting = &samples[..room.len() / self.encoding.format.bytes_per_sample()];
        self.quantiser.encode(fitting, room);
        self.publish(fitting.len(), stamp);
    }

    /// Publishes what was written into the writer's reservation.
    pub fn publish(&mut self, samples: usize, stamp: Stamp) {
        let gap = self.pending.take().zip(self.writer.last()).map(|((cause, counted), last)| Gap {
            cause,
            samples: counted.unwrap_or_else(|| stamp.rate.samples_in(stamp.time.since(last.end_time()))),
            exact: counted.is_some(),
        });
        self.writer.commit(samples, stamp, gap);
        self.wake_readers();
    }

    fn wake_readers(&self) {
        self.wakers.iter().for_each(|waker| waker.wake());
    }
}
