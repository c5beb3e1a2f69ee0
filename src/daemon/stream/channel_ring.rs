//! A [`ChannelRing`] is the ring of one channel, and the record of its gaps. It stays with the channel when
//! the channel moves to another receiver.
//!
//! For a reader with a latency, the output of several input blocks is gathered in the ring as one block.

use std::{io, sync::Arc, time::Duration};

use airspyd_dsp::{ChannelOutput, MAX_INPUT};
use airspyd_model::{BootTime, Encoding, Gap, GapCause, SampleRate};
use airspyd_ring::Stamp;

use super::{
    continuity::{Continuity, GapCounts, LossCounter, Scope},
    ring_output::{RingAccess, RingOutput, Subscriber},
};

/// Reserving room for a block gives up the ring's oldest samples in advance, so blocks are kept short.
const LONGEST_BLOCK: Duration = Duration::from_millis(50);

/// A block that is still being filled.
struct OpenBlock {
    stamp: Stamp,
    gap: Option<Gap>,
    samples: usize,
    capacity: usize,
}

pub struct ChannelRing {
    pub continuity: Continuity,
    pub losses: Arc<LossCounter>,
    ring: RingOutput,
    latency: Duration,
    open: Option<OpenBlock>,
}

impl ChannelRing {
    /// Makes a ring for rates up to `rate`, with its one reader.
    pub fn create(
        encoding: Encoding,
        rate: SampleRate,
        subscriber: Subscriber,
    ) -> io::Result<(Self, RingAccess)> {
        let ((mut ring, file), latency) = (RingOutput::create(encoding, rate)?, subscriber.latency());
        let start = ring.subscribe(subscriber)?;
        let continuity = Continuity::new(Scope::Channel);
        Ok((
            Self { continuity, losses: Arc::default(), ring, latency, open: None },
            RingAccess { file, start },
        ))
    }

    pub fn encoding(&self) -> Encoding {
        self.ring.encoding
    }

    pub fn latency(&self) -> Duration {
        self.latency
    }

    /// Adds samples. The reader is woken for them by a later [`flush`](Self::flush).
    pub fn append(&mut self, output: ChannelOutput<'_>, stamp: Stamp, counts: &GapCounts) {
        let samples = output.len();
        if samples == 0 {
            return;
        }
        let gap = self.continuity.judge(&stamp, samples as u64, counts);
        if let Some(gap) = gap {
            self.losses.add(gap.samples);
        }
        let extends = |open: &OpenBlock| {
            let is_alike = gap.is_none() && stamp.unsettled == 0 && stamp.frequency == open.stamp.frequency;
            is_alike && open.samples + samples <= open.capacity
        };
        if !self.open.as_ref().is_some_and(extends) {
            self.commit();
        }
        let open = self.open.get_or_insert_with(|| {
            let gathered = if self.latency.is_zero() { 0 } else { stamp.rate.samples_in(LONGEST_BLOCK) };
            OpenBlock { stamp, gap, samples: 0, capacity: (gathered as usize).min(MAX_INPUT).max(samples) }
        });
        let RingOutput { encoding, writer, quantiser, .. } = &mut self.ring;
        let filled = open.samples * encoding.format.bytes_per_sample();
        let room = writer.reserve(open.capacity).get_mut(filled..).unwrap_or_default();
        match output {
            ChannelOutput::Float(samples) => quantiser.encode(samples, room),
            ChannelOutput::Q15(samples) => {
                let bytes = size_of_val(samples).min(room.len());
                room[..bytes].copy_from_slice(&bytemuck::cast_slice(samples)[..bytes]);
            }
        }
        open.samples += samples;
        if open.samples == open.capacity {
            self.commit();
        }
    }

    /// Publishes the samples so far and wakes the reader, if a wake-up is due. Returns whether any are held back.
    pub fn flush(&mut self, now: BootTime) -> bool {
        if self.ring.is_due(now) {
            self.commit();
        }
        self.ring.wake(now) || self.open.is_some()
    }

    /// Publishes the samples so far, and tells the reader why no more follow.
    pub fn pause(&mut self, cause: GapCause) {
        self.commit();
        self.ring.pause(cause);
    }

    fn commit(&mut self) {
        if let Some(OpenBlock { stamp, gap, samples, .. }) = self.open.take() {
            self.ring.commit(samples, stamp, gap);
        }
    }
}
