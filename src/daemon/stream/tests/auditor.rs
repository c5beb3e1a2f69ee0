//! An [`Auditor`] reads a ring whenever it is woken, and checks each block against the times in its samples.

use std::os::fd::{AsFd, OwnedFd};

use airspyd_model::{Gap, GapCause};
use airspyd_ring::{
    BlockInfo, Cursor, Next, Reader,
    wake::{Heard, Listener},
};
use num_complex::Complex32;

use super::receiver::{RATE, START, number_of};

/// The test's threads run once a millisecond, so a transfer is seen up to that much late.
const STAMP_TOLERANCE: f64 = 1.1e-3;

/// A gap, and what is really missing there.
#[derive(Clone, Copy, Debug)]
pub struct Loss {
    pub told: Gap,
    pub true_seconds: f64,
}

pub struct Auditor {
    cursor: Cursor,
    listener: Listener,
    buffer: Vec<u64>,
    /// When the first sample was taken, and when the next should be, in seconds from the start.
    pub began: Option<f64>,
    pub reached: f64,
    pub losses: Vec<Loss>,
    pub pause: Option<GapCause>,
    pub wakes: u32,
}

impl Auditor {
    pub fn new(ring: OwnedFd, listener: Listener) -> Self {
        let cursor = Cursor::new(Reader::attach(ring.as_fd()).unwrap(), listener.greeting().unwrap());
        let (buffer, began, reached, losses, pause, wakes) = Default::default();
        Self { cursor, listener, buffer, began, reached, losses, pause, wakes }
    }

    pub fn read_if_woken(&mut self) {
        if self.listener.drain() != Heard::Wake {
            return;
        }
        self.wakes += 1;
        self.pause = loop {
            match self.cursor.next(&mut self.buffer).unwrap() {
                Next::Block { block, lapped } => {
                    assert_eq!(lapped, None, "a reader that reads at once was lapped");
                    self.check(block);
                }
                Next::Nothing(pause) => break pause,
            }
        };
    }

    fn check(&mut self, block: BlockInfo) {
        let samples: &[Complex32] = &bytemuck::cast_slice(&self.buffer)[..block.samples];
        let period = 1.0 / f64::from(block.stamp.rate.get());
        let taken = |sample| number_of(sample) / f64::from(RATE.get());
        let first = taken(samples[0]);
        for (at, &sample) in samples.iter().enumerate() {
            assert!(
                (taken(sample) - first - at as f64 * period).abs() < period / 2.0,
                "sample {at} of {block:?}"
            );
        }
        let stamp_error = block.stamp.time.since(START).as_secs_f64() - first;
        assert!(stamp_error.abs() < STAMP_TOLERANCE, "the stamp is {stamp_error} s late in {block:?}");

        let true_seconds = if self.began.is_some() { first - self.reached } else { 0.0 };
        match block.gap {
            None => {
                assert!(true_seconds.abs() < period / 2.0, "{true_seconds} s went untold before {block:?}")
            }
            Some(told) => {
                let told_seconds = told.samples as f64 * period;
                let tolerance = if told.exact { period / 2.0 } else { 2.0 * STAMP_TOLERANCE };
                assert!(
                    (told_seconds - true_seconds).abs() < tolerance,
                    "{true_seconds} s were told as {told:?}"
                );
                self.losses.push(Loss { told, true_seconds });
            }
        }
        self.began.get_or_insert(first);
        self.reached = first + samples.len() as f64 * period;
    }

    pub fn causes(&self) -> Vec<GapCause> {
        self.losses.iter().map(|loss| loss.told.cause).collect()
    }
}
