//! [`FullRateRings`] makes and drops the rings that the DSP thread writes: one for each encoding that
//! has a reader. One of them is also the history that channels are extracted from.

use std::{io, os::fd::OwnedFd, sync::Arc};

use super::{
    ring_output::{RingOutput, Subscriber},
    shared::Shared,
};
use crate::{
    model::{Encoding, Format, GapCause, SampleRate},
    ring::{Reader, wake::WakeSender},
};

pub const HISTORY: Encoding = Encoding { format: Format::Cf32, gain_db: 0.0 };

pub struct FullRateRings {
    pub shared: Arc<Shared>,
    /// What new rings are sized for.
    pub highest_rate: SampleRate,
    /// The file of each ring, for its later readers.
    files: Vec<(Encoding, OwnedFd)>,
    keeps_history: bool,
    pause: Option<GapCause>,
}

impl FullRateRings {
    pub fn new(highest_rate: SampleRate) -> Self {
        Self { shared: Arc::default(), highest_rate, files: Vec::new(), keeps_history: false, pause: None }
    }

    pub fn set_pause(&mut self, pause: Option<GapCause>) {
        if let Some(cause) = pause.filter(|_| pause != self.pause) {
            self.shared.outputs.lock().rings.iter_mut().for_each(|ring| ring.pause(cause));
        }
        self.pause = pause;
    }

    pub fn keep_history(&mut self, keep: bool) -> io::Result<()> {
        if std::mem::replace(&mut self.keeps_history, keep) != keep {
            if keep {
                self.with_ring(HISTORY, |_| ())?;
            }
            self.prune();
        }
        Ok(())
    }

    /// Adds a reader, and returns the file of its ring.
    pub fn subscribe(&mut self, encoding: Encoding, subscriber: Subscriber) -> io::Result<OwnedFd> {
        self.with_ring(encoding, |ring| ring.subscribe(subscriber))??;
        self.files.iter().find(|(made, _)| *made == encoding).ok_or(io::ErrorKind::NotFound)?.1.try_clone()
    }

    pub fn unsubscribe(&mut self, waker: &Arc<WakeSender>) {
        self.shared.outputs.lock().rings.iter_mut().for_each(|ring| ring.unsubscribe(waker));
        self.prune();
    }

    pub fn history(&mut self) -> io::Result<Reader> {
        self.with_ring(HISTORY, |ring| ring.writer.reader())
    }

    /// Acts on a ring, which is made first if need be.
    fn with_ring<T>(&mut self, encoding: Encoding, act: impl FnOnce(&mut RingOutput) -> T) -> io::Result<T> {
        let mut fresh = None;
        if self.files.iter().all(|(made, _)| *made != encoding) {
            let (mut ring, file) = RingOutput::create(encoding, self.highest_rate)?;
            if let Some(cause) = self.pause {
                ring.pause(cause);
            }
            self.files.push((encoding, file));
            fresh = Some(ring);
        }
        let rings = &mut self.shared.outputs.lock().rings;
        rings.extend(fresh);
        Ok(act(rings.iter_mut().find(|ring| ring.encoding == encoding).ok_or(io::ErrorKind::NotFound)?))
    }

    /// Drops the rings that nobody reads, outside the lock: unmapping takes milliseconds.
    fn prune(&mut self) {
        let unread =
            |ring: &mut RingOutput| !(ring.has_readers() || (self.keeps_history && ring.encoding == HISTORY));
        let dropped: Vec<RingOutput> = self.shared.outputs.lock().rings.extract_if(.., unread).collect();
        self.files.retain(|(encoding, _)| dropped.iter().all(|ring| ring.encoding != *encoding));
    }
}
