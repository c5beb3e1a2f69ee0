//! An [`Auditor`] reads one stream for a whole spell, and holds it to its promises: every sample is
//! accounted for, a block holds just the tones that its label says, and phases break only at gaps.

use std::{
    collections::BTreeMap,
    f64::consts::TAU,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use airspyd::{
    Complex,
    client::{Block, Event, blocking::Stream},
};

use super::scene::{Receiver, SLOTS};
use crate::prelude::*;

/// What a reader was told.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub gaps: BTreeMap<GapCause, u64>,
    pub lost_samples: u64,
    pub overload_pauses: u64,
}

impl Tally {
    pub fn of(&self, cause: GapCause) -> u64 {
        self.gaps.get(&cause).copied().unwrap_or(0)
    }
}

pub struct Auditor {
    pub receiver: &'static Receiver,
    pub is_channel: bool,
    /// Blocks that were checked.
    pub checked: AtomicU64,
    pub tally: Mutex<Tally>,
}

impl Auditor {
    pub fn new(receiver: &'static Receiver, is_channel: bool) -> Self {
        Self { receiver, is_channel, checked: AtomicU64::new(0), tally: Mutex::default() }
    }

    pub fn audit(&self, mut stream: Stream, over: &AtomicBool) {
        let (mut next_index, mut last) = (None, None);
        while !over.load(Relaxed) {
            match stream.read_timeout(Duration::from_millis(100)).unwrap() {
                Some(Event::Gap(gap)) => {
                    assert_ne!(
                        gap.cause,
                        GapCause::SlowReader,
                        "{}: a prompt reader lost {gap:?}",
                        self.receiver.serial
                    );
                    (next_index, last) = (next_index.map(|index| index + gap.samples), None);
                    let mut tally = self.tally.lock().unwrap();
                    *tally.gaps.entry(gap.cause).or_default() += 1;
                    tally.lost_samples += gap.samples;
                }
                Some(Event::Paused(GapCause::Overload)) => self.tally.lock().unwrap().overload_pauses += 1,
                Some(Event::Samples(block)) => {
                    assert_eq!(next_index.unwrap_or(block.index()), block.index());
                    next_index = Some(block.index() + block.sample_count() as u64);
                    let check = if self.is_channel { Self::check_channel } else { Self::check_band };
                    last = check(self, &block, last);
                    self.checked.fetch_add(last.is_some().into(), Relaxed);
                }
                _ => {}
            }
        }
    }

    /// Every sample must be the tone of the labelled slot. Returns the last.
    fn check_channel(&self, block: &Block<'_>, mut last: Option<Complex32>) -> Option<Complex32> {
        let centre = block.frequency().hz();
        let slot = SLOTS.iter().min_by_key(|slot| slot.centre.abs_diff(centre)).unwrap();
        let step = Complex32::cis((TAU * cycles_per_sample(block, slot.tone)) as f32);
        let level = self.amplitude(slot.dbfs) as f32;
        for (at, &z) in block.cf32().unwrap().iter().enumerate() {
            let name = self.receiver.serial;
            assert!((z.norm() / level - 1.0).abs() < 0.05, "{name}: a wrong level at {at} of {block:?}");
            let follows = last.is_none_or(|last| (z - last * step).norm() < 0.03 * level);
            assert!(follows, "{name}: the phase breaks at {at} of {block:?}");
            last = Some(z);
        }
        last
    }

    /// One tone must be where the label says, at both ends of the settled samples. Returns its phasor,
    /// wound on to the next block.
    fn check_band(&self, block: &Block<'_>, mut last: Option<Complex32>) -> Option<Complex32> {
        let (slot, samples) = (&SLOTS[0], block.cf32().unwrap());
        let (cycles, level) = (cycles_per_sample(block, slot.tone), self.amplitude(slot.dbfs) as f32);
        // Long enough to tell the slots apart.
        let length = block.sample_rate().get() as usize / 4000;
        let (first, end) = (block.unsettled_samples(), samples.len().checked_sub(length)?);
        if first > 0 {
            last = None;
        }
        for start in [first, end].into_iter().filter(|_| first <= end) {
            let (mut sum, mut turn) = (Complex::<f64>::ZERO, Complex::cis(-TAU * cycles * start as f64));
            let step = Complex::cis(-TAU * cycles);
            for (n, z) in samples[start..][..length].iter().enumerate() {
                let triangle = 2.0 - (4.0 * n as f64 / length as f64 - 2.0).abs();
                sum += Complex::new(f64::from(z.re), f64::from(z.im)) * turn * triangle;
                turn *= step;
            }
            let (z, name) =
                (Complex32::new(sum.re as f32, sum.im as f32) / length as f32, self.receiver.serial);
            assert!((z.norm() / level - 1.0).abs() < 0.15, "{name}: a wrong level at {start} of {block:?}");
            let follows = last.is_none_or(|last| (z / last).arg().abs() < 0.15);
            assert!(follows, "{name}: the phase breaks by {start} of {block:?}");
            last = Some(z);
        }
        Some(last? * Complex32::cis((TAU * (cycles * samples.len() as f64).fract()) as f32))
    }

    fn amplitude(&self, dbfs: f64) -> f64 {
        10f64.powf((dbfs + self.receiver.gain_db) / 20.0)
    }
}

fn cycles_per_sample(block: &Block<'_>, tone: u64) -> f64 {
    (tone as f64 - block.frequency().hz() as f64) / f64::from(block.sample_rate().get())
}
