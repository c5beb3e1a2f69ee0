//! The USB thread: it only reaps transfers, hands them on, and submits new ones.

use std::{
    collections::VecDeque,
    sync::atomic::{AtomicBool, Ordering},
    thread::Thread,
    time::Duration,
};

use super::heartbeat::Heartbeat;
use crate::{
    driver::PauseAllowance,
    dsp::AlignmentCheck,
    model::{BootTime, Fault},
    usb::{BulkQueue, Completion, UsbError},
};

/// A receiver that sends nothing for this long has stalled.
const SILENCE: Duration = Duration::from_millis(500);
/// However many requests pause a receiver, one after another, it has stalled after this long.
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How often the start of a stream is put off, so that one whose transfers always come in bursts starts too.
const MOST_LATE_STARTS: u32 = 3;
/// How often the thread checks, while nothing comes, whether it should stop.
const SLICE: Duration = Duration::from_millis(50);

/// A full buffer on its way to the DSP thread.
pub struct Transfer {
    pub buffer: Box<[u8]>,
    /// When it was queued. If dropped transfers were queued later for their places, that counts instead.
    pub queued: BootTime,
    pub completed: BootTime,
    /// How many transfers just before it were thrown away for want of a free buffer.
    pub dropped: u64,
}

/// Why the USB thread stopped by itself.
#[derive(Clone, Copy, Debug)]
pub enum Breakdown {
    Silence(Duration),
    /// Nothing ran for a while, so whatever the receiver sent meanwhile is lost.
    Slept,
    Short,
    Misaligned,
    Usb(UsbError),
}

impl From<Breakdown> for Fault {
    fn from(breakdown: Breakdown) -> Self {
        Self::Broken(match breakdown {
            Breakdown::Usb(UsbError::Gone) => return Self::Gone,
            Breakdown::Silence(length) if length < 2 * SILENCE => {
                format!("it sent no samples for {SILENCE:?}")
            }
            Breakdown::Silence(length) => format!("it sent no samples for {length:.0?}"),
            Breakdown::Misaligned => "its packed samples were misaligned".to_owned(),
            Breakdown::Slept => "the machine was suspended, or the daemon held up".to_owned(),
            Breakdown::Short => "a transfer came back short".to_owned(),
            Breakdown::Usb(UsbError::Stall) => "its sample endpoint halted".to_owned(),
            Breakdown::Usb(error) => format!("a transfer failed: {error}"),
        })
    }
}

pub struct UsbReader {
    pub queue: Box<dyn BulkQueue>,
    pub depth: usize,
    /// When each transfer in flight was queued, oldest first. It has room for all.
    pub queued: VecDeque<BootTime>,
    pub transfer_time: Duration,
    /// How many transfers at the start hold the firmware's stale bytes.
    pub stale: usize,
    /// A stack, so that the same few buffers stay in the cache and the rest are never touched.
    pub spare: Vec<Box<[u8]>>,
    pub filled: rtrb::Producer<Transfer>,
    pub emptied: rtrb::Consumer<Box<[u8]>>,
    pub dsp_thread: Thread,
    pub last_completion: BootTime,
    pub alignment: Option<AlignmentCheck>,
    pub pauses: PauseAllowance,
}

impl UsbReader {
    /// Runs until `stop` is set or the stream breaks. Calls `flowing` before the first hand-over.
    pub fn run(
        &mut self,
        stop: &AtomicBool,
        heartbeat: &Heartbeat,
        flowing: impl FnOnce(),
    ) -> Result<(), Breakdown> {
        let mut flowing = Some(flowing);
        let (mut dropped, mut late_starts, mut carried) = (0, 0, BootTime::default());
        let began = BootTime::now();
        for (ahead, buffer) in (0..).zip(self.spare.drain(..self.depth)) {
            self.queue.submit(buffer).map_err(Breakdown::Usb)?;
            self.queued.push_back(BootTime::default());
            // Those ahead may have run out, and there is no clock yet to tell. So the stream starts later.
            let is_late = ahead > 0 && BootTime::now().since(began) > self.transfer_time * ahead;
            if is_late && self.queue.is_time_critical() {
                self.stale = self.stale.max(ahead as usize + 2);
            }
        }
        self.last_completion = BootTime::now();
        while !stop.load(Ordering::Relaxed) {
            heartbeat.beat();
            let earlier = self.last_completion;
            let Some(buffer) = self.reap()? else { continue };
            let queued = self.queued.pop_front().unwrap_or_default().max(std::mem::take(&mut carried));
            // Likewise if the very first transfers were left waiting.
            let is_late = self.last_completion.since(earlier) > self.transfer_time * self.depth as u32 / 2;
            if is_late && flowing.is_some() && late_starts < MOST_LATE_STARTS && self.queue.is_time_critical()
            {
                (self.stale, late_starts) = (self.stale.max(self.depth + 2), late_starts + 1);
            }
            while let Ok(returned) = self.emptied.pop() {
                self.spare.push(returned);
            }
            let fresh = if self.stale == 0 { self.spare.pop() } else { None };
            let Some(fresh) = fresh else {
                if self.stale == 0 {
                    (dropped, carried) = (dropped + 1, queued + self.transfer_time);
                }
                self.stale = self.stale.saturating_sub(1);
                self.submit(buffer, flowing.is_none())?;
                continue;
            };
            if let Some(announce) = flowing.take() {
                announce();
            }
            let completed = self.last_completion;
            let transfer = Transfer { buffer, queued, completed, dropped: std::mem::take(&mut dropped) };
            // The queue has room for every buffer that there is.
            let _ = self.filled.push(transfer);
            self.dsp_thread.unpark();
            self.submit(fresh, true)?;
        }
        Ok(())
    }

    /// Until the stream flows there is no sample clock, so a transfer counts as queued in good time.
    fn submit(&mut self, buffer: Box<[u8]>, is_flowing: bool) -> Result<(), Breakdown> {
        self.queue.submit(buffer).map_err(Breakdown::Usb)?;
        self.queued.push_back(if is_flowing { BootTime::now() } else { BootTime::default() });
        Ok(())
    }

    fn reap(&mut self) -> Result<Option<Box<[u8]>>, Breakdown> {
        let completion = self.queue.reap(SLICE);
        let now = BootTime::now();
        let silence = now.since(self.last_completion);
        let overdue = silence >= if self.pauses.covers(now) { LONGEST_PAUSE } else { SILENCE };
        match completion {
            Some(Completion { result: Err(error), .. }) => Err(Breakdown::Usb(error)),
            Some(Completion { buffer, result: Ok(length) }) if length < buffer.len() => Err(Breakdown::Short),
            Some(_) if overdue => Err(Breakdown::Slept),
            None if overdue => Err(Breakdown::Silence(silence)),
            None => Ok(None),
            Some(Completion { buffer, .. }) => {
                if self.stale == 0 && self.alignment.as_mut().is_some_and(|check| check.has_slipped(&buffer))
                {
                    return Err(Breakdown::Misaligned);
                }
                self.last_completion = now;
                Ok(Some(buffer))
            }
        }
    }
}

/// Puts this thread ahead of ordinary ones, if the limits allow it: the receiver's own buffer lasts
/// under a millisecond, so transfers must never run out.
#[allow(unsafe_code)]
pub fn raise_priority() {
    const PRIORITY: i32 = 10;
    // SAFETY: all zeros is a valid `sched_param`, which the call only reads. Thread 0 is this one.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = PRIORITY;
        libc::sched_setscheduler(0, libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, &parameters);
    }
}
