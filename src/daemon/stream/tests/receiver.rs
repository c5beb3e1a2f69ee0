//! A receiver on a [`TestTime`], whose every sample says when it was taken.

use std::{
    collections::VecDeque,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use airspyd_dsp::Levels;
use airspyd_model::{BootTime, SampleRate};
use num_complex::Complex32;
use parking_lot::Mutex;

use crate::{
    driver::{Decoder, PauseAllowance, Wire},
    stream::time::Time,
    usb::{BulkQueue, Completion, UsbError},
};

pub const RATE: SampleRate = SampleRate::literal(192_000);
/// When the first sample is taken.
pub const START: BootTime = BootTime::from_nanos(1_000_000_000_000);
/// What the receiver holds while no transfer is queued: a millisecond.
const BUFFERED: u64 = 192;
const SCALE: f32 = (1 << 20) as f32;

/// One core's simulated clock. Clones share the same time.
#[derive(Clone, Default)]
pub struct TestTime(Arc<Nanoseconds>);

#[derive(Default)]
struct Nanoseconds {
    since_start: AtomicU64,
    cpu: AtomicU64,
    next_work: AtomicU64,
}

impl TestTime {
    pub fn advance_to(&self, time: BootTime) {
        self.0.since_start.fetch_max(time.since(START).as_nanos() as u64, Relaxed);
    }

    /// Makes `work` pass between the next two readings of the time.
    pub fn charge(&self, work: Duration) {
        self.0.next_work.store(work.as_nanos() as u64, Relaxed);
    }
}

impl Time for TestTime {
    fn now(&self) -> BootTime {
        let work = self.0.next_work.swap(0, Relaxed);
        self.0.cpu.fetch_add(work, Relaxed);
        START + Duration::from_nanos(self.0.since_start.fetch_add(work, Relaxed))
    }

    fn cpu_time(&self) -> Duration {
        Duration::from_nanos(self.0.cpu.load(Relaxed))
    }
}

/// The samples are a ramp in I beside a constant Q. A channel's filters scale both alike and, as their
/// phase is linear, leave a ramp where it was.
fn sample(number: u64) -> Complex32 {
    Complex32::new(number as f32 / SCALE, 1.0)
}

/// The number of the receiver's sample at which this one was taken.
pub fn number_of(sample: Complex32) -> f64 {
    f64::from(sample.re) / f64::from(sample.im) * f64::from(SCALE)
}

pub fn wire() -> Wire {
    Wire {
        rate: RATE,
        quantum_samples: 64,
        quantum_bytes: 64 * size_of::<Complex32>(),
        stale_bytes: 1,
        decoder: Box::new(Floats),
        alignment: None,
        pauses: PauseAllowance::default(),
    }
}

struct Floats;

impl Decoder for Floats {
    fn decode(&mut self, wire: &[u8], out: &mut [Complex32]) -> usize {
        bytemuck::cast_slice_mut(out).copy_from_slice(wire);
        out.len()
    }

    fn reset(&mut self) {}

    fn take_levels(&mut self) -> Levels {
        Levels::default()
    }
}

pub struct Queue {
    pub time: TestTime,
    /// Whether samples are lost while no transfer is queued, as in a real receiver.
    pub can_overrun: bool,
    /// The samples that the receiver does not send.
    pub pause: Arc<Mutex<Range<u64>>>,
    /// Each buffer, with the number of the sample that was being taken when it was submitted.
    pub transfers: VecDeque<(Box<[u8]>, u64)>,
    pub next_sample: u64,
}

impl Queue {
    fn present_sample(&self) -> u64 {
        RATE.samples_in(self.time.now().since(START))
    }
}

impl BulkQueue for Queue {
    fn submit(&mut self, buffer: Box<[u8]>) -> Result<(), UsbError> {
        self.transfers.push_back((buffer, self.present_sample()));
        Ok(())
    }

    fn reap(&mut self, _: Duration) -> Option<Completion> {
        let (buffer, submitted) = self.transfers.front()?;
        let oldest = if self.can_overrun { submitted.saturating_sub(BUFFERED) } else { 0 };
        let pause = self.pause.lock().clone();
        let first = self.next_sample.max(oldest);
        let count = buffer.len() / size_of::<Complex32>();
        let numbers = (first..pause.start).chain(pause.end.max(first)..).take(count);
        self.next_sample =
            numbers.clone().last().map(|last| last + 1).filter(|&end| end <= self.present_sample())?;
        let (mut buffer, _) = self.transfers.pop_front()?;
        for (bytes, number) in buffer.chunks_mut(size_of::<Complex32>()).zip(numbers) {
            bytes.copy_from_slice(bytemuck::bytes_of(&sample(number)));
        }
        Some(Completion { result: Ok(buffer.len()), buffer })
    }

    fn is_time_critical(&self) -> bool {
        self.can_overrun
    }
}
