//! A [`Stream`] hands a tuner's chunks to `readStream`, in pieces of whatever size the program asks for.

use std::{mem::MaybeUninit, time::Duration};

use airspyd_client::virtual_tuner::{Content, Reader};
use airspyd_model::{BootTime, Format, GapCause, SampleRate};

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

/// A chunk, and how much of it the program has had.
struct Progress {
    time: BootTime,
    rate: SampleRate,
    samples: usize,
    done: usize,
    is_zeros: bool,
}

#[derive(Default)]
pub struct Stream {
    format: Format,
    reader: Option<Reader>,
    unfinished: Option<Progress>,
    /// The samples of the unfinished chunk.
    bytes: Vec<u8>,
    /// The middle of the last read, before which the next is not stamped. The daemon corrects its clock
    /// between blocks, so a block can begin before the last short read of the previous one.
    earliest_stamp: BootTime,
}

impl Stream {
    pub fn inactive(format: Format) -> Self {
        Self { format, ..Self::default() }
    }

    pub fn activate(&mut self, reader: Reader) {
        (self.reader, self.unfinished, self.earliest_stamp) = (Some(reader), None, BootTime::default());
    }

    pub fn deactivate(&mut self) {
        (self.reader, self.unfinished) = (None, None);
    }

    pub fn is_active(&self) -> bool {
        self.reader.is_some()
    }

    pub fn bytes_per_sample(&self) -> usize {
        self.format.bytes_per_sample()
    }

    /// Fills the start of `out` from one chunk, so that the time stamp holds for every sample.
    pub fn read(&mut self, out: &mut [MaybeUninit<u8>], timeout: Duration) -> Read {
        let nothing = |status| Read::without_samples(status, BootTime::default());
        let size = self.bytes_per_sample();
        let (mut progress, bytes) = match (self.unfinished.take(), &mut self.reader) {
            (Some(progress), _) => (progress, &self.bytes[..]),
            (None, None) => return nothing(Status::Timeout),
            (None, Some(reader)) => {
                let chunk = match reader.read(timeout) {
                    Ok(Some(chunk)) => chunk,
                    Ok(None) => return nothing(Status::Timeout),
                    Err(_) => return nothing(Status::Closed),
                };
                let signal = match chunk.content {
                    Content::Signal(bytes) => bytes,
                    Content::Dropped(GapCause::SlowReader) => {
                        return Read::without_samples(Status::Overflow, chunk.time);
                    }
                    // An overflow would blame the program for the daemon's overload.
                    Content::Zeros | Content::Dropped(_) => &[],
                };
                if signal.len() > out.len() {
                    self.bytes.clear();
                    self.bytes.extend_from_slice(signal);
                }
                let (time, rate, samples) = (chunk.time, chunk.rate, chunk.samples as usize);
                (Progress { time, rate, samples, done: 0, is_zeros: signal.is_empty() }, signal)
            }
        };
        let samples = (progress.samples - progress.done).min(out.len() / size);
        let out = &mut out[..samples * size];
        if progress.is_zeros {
            out.fill(MaybeUninit::new(0));
        } else {
            out.write_copy_of_slice(&bytes[progress.done * size..][..out.len()]);
        }
        let time = (progress.time + progress.rate.duration_of(progress.done as u64)).max(self.earliest_stamp);
        self.earliest_stamp = time + progress.rate.duration_of(samples as u64) / 2;
        progress.done += samples;
        self.unfinished = Some(progress).filter(|progress| progress.done < progress.samples);
        Read { samples, ..Read::without_samples(Status::Samples, time) }
    }
}
