//! The USB thread. Its [`UsbReader`] only reaps transfers, passes them to the DSP thread, and submits new ones.

use std::{
    collections::VecDeque,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use airspyd_dsp::AlignmentCheck;
use airspyd_model::{BootTime, Fault};

use super::{heartbeat::Heartbeat, time::Time};
use crate::{
    driver::PauseAllowance,
    usb::{BulkQueue, Completion, UsbError},
};

/// A receiver that sends nothing for this long has stalled.
const SILENCE: Duration = Duration::from_millis(500);
/// After this long, streams that have another receiver to go to stop waiting.
const OVERDUE: Duration = Duration::from_millis(150);
/// A receiver that is silent for this long has stalled, even if requests that pause it keep being sent.
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// The most times that late first transfers are discarded. Without a limit, a stream whose transfers always
/// come in bursts would never start.
const MOST_LATE_STARTS: u32 = 3;
/// How often the thread checks, while nothing comes, whether it should stop.
const REAP_TIMEOUT: Duration = Duration::from_millis(50);

/// A full buffer on its way to the DSP thread.
pub struct Transfer {
    pub buffer: Box<[u8]>,
    /// When the transfer was submitted. After a dropped transfer, this is at least one transfer time after
    /// that one was submitted.
    pub queued: BootTime,
    pub completed: BootTime,
    /// How many transfers just before this one were dropped for lack of a free buffer.
    pub dropped: u64,
}

/// Why the USB thread stopped by itself.
#[derive(Clone, Copy, Debug)]
pub enum Breakdown {
    Silence(Duration),
    /// The process was suspended for a while, so whatever the receiver sent meanwhile is lost.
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

/// How a session's transfers are queued.
pub struct Queueing {
    pub depth: usize,
    pub transfer_time: Duration,
    /// How many transfers at the start hold the firmware's stale bytes.
    pub stale: usize,
    pub alignment: Option<AlignmentCheck>,
    pub pauses: PauseAllowance,
}

/// The USB thread's end of the pool of buffers.
pub struct Buffers {
    /// The free buffers are a stack, so that the same few stay in the cache and the rest are never touched.
    pub spare: Vec<Box<[u8]>>,
    pub filled: rtrb::Producer<Transfer>,
    pub emptied: rtrb::Consumer<Box<[u8]>>,
}

pub struct UsbReader<T> {
    pub queue: Box<dyn BulkQueue>,
    pub last_completion: BootTime,
    time: T,
    queueing: Queueing,
    buffers: Buffers,
    /// When each transfer in flight was queued, oldest first. Its capacity is the queue's depth, so it never grows.
    queued: VecDeque<BootTime>,
    /// Whether a transfer has been handed on.
    is_flowing: bool,
    late_starts: u32,
    /// How many transfers have been dropped since the last one that was handed on.
    dropped: u64,
    /// The earliest time at which the transfer after a dropped one counts as queued.
    queued_after_drop: BootTime,
}

impl<T: Time> UsbReader<T> {
    pub fn new(time: T, queue: Box<dyn BulkQueue>, queueing: Queueing, buffers: Buffers) -> Self {
        Self {
            queue,
            last_completion: time.now(),
            time,
            queued: VecDeque::with_capacity(queueing.depth),
            queueing,
            buffers,
            is_flowing: false,
            late_starts: 0,
            dropped: 0,
            queued_after_drop: BootTime::default(),
        }
    }

    /// Runs until `stop` is set or the stream breaks. Calls `handed_on` after each transfer that it hands on,
    /// and `overdue` when a silence has lasted long enough to matter and when it ends.
    pub fn run(
        &mut self,
        stop: &AtomicBool,
        heartbeat: &Heartbeat,
        mut handed_on: impl FnMut(),
        overdue: impl Fn(bool),
    ) -> Result<(), Breakdown> {
        self.fill_queue()?;
        let mut was_overdue = false;
        while !stop.load(Ordering::Relaxed) {
            heartbeat.beat();
            let is_overdue = !self.step(&mut handed_on)? && self.is_overdue();
            if std::mem::replace(&mut was_overdue, is_overdue) != is_overdue {
                overdue(is_overdue);
            }
        }
        Ok(())
    }

    fn is_overdue(&self) -> bool {
        let now = self.time.now();
        self.is_flowing && now.since(self.last_completion) >= OVERDUE && !self.queueing.pauses.covers(now)
    }

    /// Submits the first transfers.
    pub fn fill_queue(&mut self) -> Result<(), Breakdown> {
        let Queueing { depth, transfer_time, stale, .. } = &mut self.queueing;
        let began = self.time.now();
        for (ahead, buffer) in (0..).zip(self.buffers.spare.drain(..*depth)) {
            self.queue.submit(buffer).map_err(Breakdown::Usb)?;
            self.queued.push_back(BootTime::default());
            // If submitting was slow, the receiver may have overrun, so these transfers are discarded.
            let is_late = ahead > 0 && self.time.now().since(began) > *transfer_time * ahead;
            if is_late && self.queue.is_time_critical() {
                *stale = (*stale).max(ahead as usize + 2);
            }
        }
        self.last_completion = self.time.now();
        Ok(())
    }

    /// Waits a little for one transfer, and replaces it in the queue. Returns whether one came.
    pub fn step(&mut self, handed_on: impl FnOnce()) -> Result<bool, Breakdown> {
        let earlier = self.last_completion;
        let Some(buffer) = self.reap()? else { return Ok(false) };
        let Queueing { depth, transfer_time, stale, .. } = &mut self.queueing;
        let Buffers { spare, filled, emptied } = &mut self.buffers;
        let completed = self.last_completion;
        let queued =
            self.queued.pop_front().unwrap_or_default().max(std::mem::take(&mut self.queued_after_drop));
        // If the first transfers were reaped late, the receiver may have overrun, so they are discarded.
        let is_late = completed.since(earlier) > *transfer_time * *depth as u32 / 2;
        if is_late && !self.is_flowing && self.late_starts < MOST_LATE_STARTS && self.queue.is_time_critical()
        {
            (*stale, self.late_starts) = ((*stale).max(*depth + 2), self.late_starts + 1);
        }
        while let Ok(returned) = emptied.pop() {
            spare.push(returned);
        }
        let next = if *stale > 0 {
            *stale -= 1;
            buffer
        } else if let Some(fresh) = spare.pop() {
            // The queue has room for all the buffers, so the push cannot fail.
            let _ = filled.push(Transfer {
                buffer,
                queued,
                completed,
                dropped: std::mem::take(&mut self.dropped),
            });
            self.is_flowing = true;
            handed_on();
            fresh
        } else {
            (self.dropped, self.queued_after_drop) = (self.dropped + 1, queued + *transfer_time);
            buffer
        };
        self.queue.submit(next).map_err(Breakdown::Usb)?;
        // Before the first transfer there is no sample clock to be late against, so the time is left at zero.
        self.queued.push_back(if self.is_flowing { self.time.now() } else { BootTime::default() });
        Ok(true)
    }

    fn reap(&mut self) -> Result<Option<Box<[u8]>>, Breakdown> {
        let Queueing { stale, alignment, pauses, .. } = &mut self.queueing;
        let completion = self.queue.reap(REAP_TIMEOUT);
        let now = self.time.now();
        let silence = now.since(self.last_completion);
        let overdue = silence >= if pauses.covers(now) { LONGEST_PAUSE } else { SILENCE };
        match completion {
            Some(Completion { result: Err(error), .. }) => Err(Breakdown::Usb(error)),
            Some(Completion { buffer, result: Ok(length) }) if length < buffer.len() => Err(Breakdown::Short),
            Some(_) if overdue => Err(Breakdown::Slept),
            None if overdue => Err(Breakdown::Silence(silence)),
            None => Ok(None),
            Some(Completion { buffer, .. }) => {
                if *stale == 0 && alignment.as_mut().is_some_and(|check| check.has_slipped(&buffer)) {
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
