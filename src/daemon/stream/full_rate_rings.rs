//! [`FullRateRings`] makes and drops the rings that the DSP thread writes: one for each encoding that
//! has a reader. One of them is also the history that channels are extracted from.

use std::{io, os::fd::OwnedFd, sync::Arc};

use airspyd_model::{BootTime, Encoding, Format, GapCause, SampleRate};
use airspyd_ring::{Reader, Start, wake::WakeSender};

use super::{
    history::IqRing,
    ring_output::{RingAccess, RingOutput, Subscriber},
    shared::Shared,
};

pub struct FullRateRings {
    pub shared: Arc<Shared>,
    /// The rate that new rings are sized for.
    pub highest_rate: SampleRate,
    /// The file of each ring, for its later readers.
    files: Vec<(Encoding, OwnedFd)>,
    /// The encoding of the ring that is the history. It is a guess until the receiver's family is known.
    history: Encoding,
    keeps_history: bool,
    pause: Option<GapCause>,
}

impl FullRateRings {
    pub fn new(highest_rate: SampleRate) -> Self {
        Self {
            shared: Arc::default(),
            highest_rate,
            files: Vec::new(),
            history: Encoding::default(),
            keeps_history: false,
            pause: None,
        }
    }

    /// Tells readers why nothing is coming. The next block ends the pause.
    pub fn set_pause(&mut self, pause: Option<GapCause>) {
        if let Some(cause) = pause.filter(|_| pause != self.pause) {
            self.shared.outputs.lock().rings.iter_mut().for_each(|ring| ring.pause(cause));
        }
        self.pause = pause;
    }

    /// Keeps a history to rewind into, even while there is no channel.
    pub fn keep_history(&mut self, keep: bool) -> io::Result<()> {
        if std::mem::replace(&mut self.keeps_history, keep) != keep {
            self.update_history()?;
        }
        Ok(())
    }

    /// Adds a reader to the ring with this encoding, which is made first if need be.
    pub fn subscribe(&mut self, encoding: Encoding, subscriber: Subscriber) -> io::Result<RingAccess> {
        if encoding.format == Format::Cf32 {
            self.with_ring(self.history, |_| ())?;
        }
        // The reader is added last, so that a failure leaves no reader behind.
        self.with_ring(encoding, |_| ())?;
        let (_, file) =
            self.files.iter().find(|(made, _)| *made == encoding).ok_or(io::ErrorKind::NotFound)?;
        let file = file.try_clone()?;
        let start = self.with_ring(encoding, |ring| ring.subscribe(subscriber))??;
        Ok(RingAccess { file, start })
    }

    /// See [`RingOutput::start_at`].
    pub fn start_at(&mut self, encoding: Encoding, time: BootTime) -> io::Result<Option<Start>> {
        self.with_ring(encoding, |ring| ring.start_at(time))
    }

    /// The time just after the receiver's latest sample.
    pub fn end_time(&self) -> Option<BootTime> {
        self.shared.outputs.lock().continuity.end_time()
    }

    pub fn unsubscribe(&mut self, waker: &Arc<WakeSender>) {
        self.shared.outputs.lock().rings.iter_mut().for_each(|ring| ring.unsubscribe(waker));
        self.prune();
    }

    /// A reader of the history, which is written only while it is kept or has a subscriber.
    pub fn history(&mut self) -> io::Result<Reader> {
        self.with_ring(self.history, |ring| ring.writer.reader())
    }

    pub fn history_encoding(&self) -> Encoding {
        self.history
    }

    /// Makes another ring the history.
    pub fn set_history(&mut self, encoding: Encoding) -> io::Result<()> {
        self.history = encoding;
        self.update_history()
    }

    /// The `cf32` ring, if there is one beside a `raw` history.
    pub fn iq_ring(&self) -> Option<IqRing> {
        let rings = &self.shared.outputs.lock().rings;
        let writer = |format| Some(&rings.iter().find(|ring| ring.encoding.format == format)?.writer);
        let (iq, raw) = (writer(Format::Cf32)?, writer(Format::Raw)?);
        // The DSP thread writes each block to both rings under this lock, so their block numbers stay in step.
        Some(IqRing { reader: iq.reader(), shift: iq.head().wrapping_sub(raw.head()) as i64 })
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

    /// A `cf32` reader keeps the history too, so that it can find a signal and then open a channel that rewinds.
    fn needs_history(&self) -> bool {
        let has_iq_readers = |ring: &RingOutput| ring.encoding.format == Format::Cf32 && ring.has_readers();
        self.keeps_history || self.shared.outputs.lock().rings.iter().any(has_iq_readers)
    }

    /// Makes or drops the history, as is needed now.
    fn update_history(&mut self) -> io::Result<()> {
        self.prune();
        if self.needs_history() { self.with_ring(self.history, |_| ()) } else { Ok(()) }
    }

    /// Drops the rings that nobody reads. That is done outside the lock, because unmapping takes milliseconds.
    fn prune(&mut self) {
        let kept = self.needs_history().then_some(self.history);
        let unread = |ring: &mut RingOutput| !ring.has_readers() && Some(ring.encoding) != kept;
        let dropped: Vec<RingOutput> = self.shared.outputs.lock().rings.extract_if(.., unread).collect();
        self.files.retain(|(encoding, _)| dropped.iter().all(|ring| ring.encoding != *encoding));
    }
}
