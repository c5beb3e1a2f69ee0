//! Reading streams, and measuring what is in them.

use std::{f64::consts::TAU, time::Instant};

use airspyd::{
    BootTime, Complex, Complex32, Frequency, Gap, GapCause, SampleRate,
    client::{Event, blocking::Stream},
};
use rustfft::{Fft, FftDirection, algorithm::Radix4};

use super::WAIT_LIMIT;

pub fn hz(text: &str) -> Frequency {
    text.parse().unwrap()
}

pub fn rate(text: &str) -> SampleRate {
    text.parse().unwrap()
}

/// A stream that is held to its promise: delivered plus reported lost equals the index.
pub struct Reading {
    pub stream: Stream,
    pub gaps: Vec<Gap>,
    pub pauses: Vec<GapCause>,
    /// The epoch, centre and time stamp of the latest block.
    pub epoch: u64,
    pub frequency: Frequency,
    pub time: BootTime,
    /// How many samples have come.
    pub delivered: u64,
    next_index: Option<u64>,
    /// What has come since the last gap and has not been taken.
    unbroken: Vec<u8>,
}

impl Reading {
    pub fn new(stream: Stream) -> Self {
        let (gaps, pauses, epoch, frequency, time, delivered, next_index, unbroken) = Default::default();
        Self { stream, gaps, pauses, epoch, frequency, time, delivered, next_index, unbroken }
    }

    /// Reads until `done`.
    #[track_caller]
    pub fn until(&mut self, done: impl Fn(&Self) -> bool) -> &mut Self {
        self.read(true, done)
    }

    /// Likewise, but keeps no samples.
    #[track_caller]
    pub fn skip_until(&mut self, done: impl Fn(&Self) -> bool) -> &mut Self {
        self.unbroken.clear();
        self.read(false, done)
    }

    #[track_caller]
    fn read(&mut self, keep: bool, done: impl Fn(&Self) -> bool) -> &mut Self {
        let deadline = Instant::now() + WAIT_LIMIT;
        while !done(self) {
            assert!(
                Instant::now() < deadline,
                "waited in vain, with gaps {:?} and pauses {:?}",
                self.gaps,
                self.pauses
            );
            match self.stream.read_timeout(deadline.saturating_duration_since(Instant::now())).unwrap() {
                Some(Event::Samples(block)) => {
                    assert_eq!(self.next_index.unwrap_or(block.index()), block.index());
                    self.next_index = Some(block.index() + block.sample_count() as u64);
                    (self.epoch, self.frequency, self.time) =
                        (block.epoch(), block.frequency(), block.time());
                    self.delivered += block.sample_count() as u64;
                    self.unbroken.extend(if keep { block.bytes() } else { &[] });
                }
                Some(Event::Gap(gap)) => {
                    self.next_index = self.next_index.map(|index| index + gap.samples);
                    self.gaps.push(gap);
                    self.unbroken.clear();
                }
                Some(Event::Paused(cause)) => self.pauses.push(cause),
                _ => {}
            }
        }
        self
    }

    /// The next so many values that have no gap among them.
    #[track_caller]
    pub fn take<T: bytemuck::Pod>(&mut self, count: usize) -> Vec<T> {
        let bytes = count * size_of::<T>();
        self.until(|reading| reading.unbroken.len() >= bytes);
        bytemuck::pod_collect_to_vec(self.unbroken.drain(..bytes).as_slice())
    }

    /// The index of the next `cf32` sample to be taken.
    pub fn position(&self) -> u64 {
        self.next_index.unwrap() - (self.unbroken.len() / size_of::<Complex32>()) as u64
    }

    /// The strongest tone in the next so many seconds of `cf32`, after a little for filters to fill.
    #[track_caller]
    pub fn tone(&mut self, seconds: f64) -> Tone {
        let rate =
            f64::from(self.until(|reading| !reading.unbroken.is_empty()).stream.sample_rate().unwrap().get());
        let settling = (0.02 * rate) as usize;
        Tone::strongest(&self.take(settling + (seconds * rate) as usize)[settling..], rate)
    }

    /// Reads up to the next gap with this cause.
    #[track_caller]
    pub fn cross(&mut self, cause: GapCause) -> &mut Self {
        let earlier = self.gaps.len();
        self.until(|reading| reading.gaps[earlier..].iter().any(|gap| gap.cause == cause))
    }

    /// Reads up to the next pause with this cause.
    #[track_caller]
    pub fn pause(&mut self, cause: GapCause) -> &mut Self {
        let earlier = self.pauses.len();
        self.until(|reading| reading.pauses[earlier..].contains(&cause))
    }

    /// Reads up to the first block with this centre, and forgets what came before.
    #[track_caller]
    pub fn arrive_at(&mut self, frequency: Frequency) -> &mut Self {
        self.until(|reading| reading.frequency == frequency).unbroken.clear();
        self
    }

    pub fn causes(&self) -> Vec<GapCause> {
        self.gaps.iter().map(|gap| gap.cause).collect()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Tone {
    /// Hertz above the centre.
    pub offset: f64,
    pub dbfs: f64,
}

impl Tone {
    pub fn strongest(samples: &[Complex32], rate: f64) -> Self {
        let size = 1 << samples.len().min(16_384).ilog2();
        let mut spectrum = samples[..size].to_vec();
        Radix4::new(size, FftDirection::Forward).process(&mut spectrum);
        let peak =
            (0..size).max_by(|&a, &b| spectrum[a].norm_sqr().total_cmp(&spectrum[b].norm_sqr())).unwrap();
        let mut offset = ((peak as f64 / size as f64 + 0.5).fract() - 0.5) * rate;
        // The phase that is left between two stretches gives the error, first near, then far apart.
        for half in [size / 2, samples.len().min(size * 16) / 2, samples.len() / 2] {
            let [early, late] =
                [0, half].map(|start| phasor(&samples[start..start + half], start, offset / rate));
            offset += (late * early.conj()).arg() / TAU * rate / half as f64;
        }
        Self::at(samples, rate, offset)
    }

    /// What there is at this offset.
    pub fn at(samples: &[Complex32], rate: f64, offset: f64) -> Self {
        Self { offset, dbfs: 20.0 * phasor(samples, 0, offset / rate).norm().log10() }
    }

    #[track_caller]
    pub fn is_at(self, offset: f64, within: f64) -> Self {
        assert!((self.offset - offset).abs() <= within, "{self:?} is not at {offset}");
        self
    }

    #[track_caller]
    pub fn has_level(self, dbfs: f64, within: f64) -> Self {
        assert!((self.dbfs - dbfs).abs() <= within, "{self:?} is not at {dbfs} dBFS");
        self
    }
}

/// The amplitude and phase at one frequency, under a Hann window.
fn phasor(samples: &[Complex32], start: usize, cycles_per_sample: f64) -> Complex<f64> {
    let count = samples.len() as f64;
    let term = |(n, z): (usize, &Complex32)| {
        let window = 1.0 - (TAU * n as f64 / count).cos();
        Complex::new(f64::from(z.re), f64::from(z.im))
            * Complex::from_polar(window, -TAU * cycles_per_sample * (start + n) as f64)
    };
    samples.iter().enumerate().map(term).sum::<Complex<f64>>() / count
}
