//! An [`Endpoint`] is a receiver's bulk endpoint: the transfers that wait for samples, and a thread that fills them.
//!
//! The tuner runs only while the stream is switched on and transfers are being submitted, because SDRTrunk switches
//! on every receiver that it finds. The thread reads no further ahead than the oldest transfer needs, so the ring
//! is the only queue of samples, and the daemon sees a program that has stopped reading.

use std::{
    collections::VecDeque,
    ffi::c_int,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread,
    time::{Duration, Instant},
};

use airspyd_client::virtual_tuner::{Content, Reader};
use airspyd_compat::{ForkSafeTuner, lock, say_once};
use airspyd_model::GapCause;
use libusb1_sys::constants::*;

use crate::{
    Result,
    context::{Context, Event},
    pointer::Pointer,
    transfer::Transfer,
    wire::{Encoding, Wire},
};

/// What Linux lets all transfers in flight hold, by default.
const LONGEST_TRANSFER: usize = 16 << 20;
const MOST_TRANSFERS: usize = 4096;
/// The longest wait for samples, after which timeouts and cancellations are looked at.
const READ_TIMEOUT: Duration = Duration::from_millis(20);
/// A program that has had all its transfers back, and submits none for this long, has stopped.
const IDLE_LIMIT: Duration = Duration::from_secs(1);

struct Waiting {
    transfer: Transfer,
    deadline: Option<Instant>,
}

struct State {
    queue: VecDeque<Waiting>,
    is_on: bool,
    encoding: Encoding,
    /// Raised to end the present run, and with it what has been read ahead.
    run: u64,
    /// The stream has ended for good, and stays so until it is switched on again.
    has_failed: bool,
    has_thread: bool,
    is_closed: bool,
}

/// One run of the tuner.
struct Run {
    number: u64,
    reader: Reader,
    wire: Wire,
    last_wanted: Instant,
}

pub struct Endpoint {
    pub tuner: ForkSafeTuner,
    context: Arc<Context>,
    handle: Pointer,
    state: Mutex<State>,
    changed: Condvar,
}

impl Endpoint {
    pub fn new(
        tuner: ForkSafeTuner,
        context: Arc<Context>,
        handle: Pointer,
        encoding: Encoding,
    ) -> Arc<Self> {
        let queue = VecDeque::new();
        let state = State {
            queue,
            is_on: false,
            encoding,
            run: 0,
            has_failed: false,
            has_thread: false,
            is_closed: false,
        };
        Arc::new(Self { tuner, context, handle, state: Mutex::new(state), changed: Condvar::new() })
    }

    /// Switching off returns once the receiver is free for others.
    pub fn switch(&self, is_on: bool) {
        self.change(|state| (state.is_on, state.has_failed) = (is_on, false));
        if !is_on {
            self.end_run();
        }
    }

    pub fn set_encoding(&self, encoding: Encoding) {
        self.change(|state| {
            state.run += u64::from(std::mem::replace(&mut state.encoding, encoding) != encoding)
        });
    }

    pub fn submit(self: &Arc<Self>, transfer: Transfer) -> Result<()> {
        self.change(|state| {
            let is_it = |other: &Transfer| other.address() == transfer.address();
            if state.queue.iter().any(|waiting| is_it(&waiting.transfer)) || self.context.has_due(is_it) {
                return Err(LIBUSB_ERROR_BUSY);
            }
            if state.has_failed || state.is_closed {
                return Err(LIBUSB_ERROR_NO_DEVICE);
            }
            if transfer.length > LONGEST_TRANSFER || state.queue.len() >= MOST_TRANSFERS {
                return Err(LIBUSB_ERROR_NO_MEM);
            }
            if !state.has_thread {
                let endpoint = self.clone();
                let thread = thread::Builder::new().name("airspyd-samples".to_owned());
                thread.spawn(move || endpoint.serve()).or(Err(LIBUSB_ERROR_NO_MEM))?;
                state.has_thread = true;
            }
            let deadline = transfer.timeout.map(|timeout| Instant::now() + timeout);
            state.queue.push_back(Waiting { transfer, deadline });
            Ok(())
        })
    }

    /// A program that cancels its last transfer has stopped, and wants no old samples when it starts again.
    pub fn cancel(&self, address: usize) -> Result<()> {
        self.change(|state| {
            let count =
                self.abort(state, LIBUSB_TRANSFER_CANCELLED, |waiting| waiting.transfer.address() == address);
            state.run += u64::from(state.queue.is_empty());
            if count > 0 { Ok(()) } else { Err(LIBUSB_ERROR_NOT_FOUND) }
        })
    }

    /// What the kernel does when the interface is released.
    pub fn cancel_all(&self) {
        self.change(|state| self.abort(state, LIBUSB_TRANSFER_CANCELLED, |_| true));
        self.end_run();
    }

    /// The program is about to free a transfer, whether it has had it back or not.
    pub fn forget(&self, address: usize) {
        let mut state = lock(&self.state);
        state.queue.retain(|waiting| waiting.transfer.address() != address);
        self.context.forget(|transfer| transfer.address() == address);
    }

    /// No transfer is touched or called back afterwards.
    pub fn close(&self) {
        self.change(|state| {
            state.is_closed = true;
            state.queue.clear();
            self.context.forget(|transfer| transfer.handle == self.handle);
        });
        self.end_run();
    }

    pub fn is_closed(&self) -> bool {
        lock(&self.state).is_closed
    }

    fn end_run(&self) {
        self.change(|state| state.run += 1);
        if let Some(tuner) = self.tuner.get_own() {
            tuner.stop();
            self.tuner.set_started(false);
        }
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let outcome = change(&mut lock(&self.state));
        self.changed.notify_one();
        outcome
    }

    /// Hands transfers back empty, and returns their number. SDRTrunk would take a partly filled one for a full one.
    fn abort(&self, state: &mut State, status: c_int, is_it: impl Fn(&Waiting) -> bool) -> usize {
        let mut count = 0;
        while let Some(waiting) =
            state.queue.iter().position(&is_it).and_then(|place| state.queue.remove(place))
        {
            self.context.post(Event::Completion { transfer: waiting.transfer, status, length: 0 });
            count += 1;
        }
        count
    }

    /// Of libusb's statuses, only this one makes every program stop instead of submitting again at once.
    fn fail(&self, state: &mut State) {
        (state.has_failed, state.run) = (true, state.run + 1);
        self.abort(state, LIBUSB_TRANSFER_NO_DEVICE, |_| true);
    }

    /// The thread.
    fn serve(&self) {
        if catch_unwind(AssertUnwindSafe(|| self.fill_transfers())).is_err() {
            let mut state = lock(&self.state);
            state.has_thread = false;
            self.fail(&mut state);
        }
    }

    fn fill_transfers(&self) {
        let mut run: Option<Run> = None;
        loop {
            let mut state = lock(&self.state);
            if state.is_closed {
                return;
            }
            let now = Instant::now();
            if let Some(run) = run.as_mut().filter(|run| run.number == state.run) {
                self.complete(&mut state, run, now);
            }
            if run.take_if(|run| run.number != state.run).is_some() {
                self.tuner.set_started(false);
            }
            self.abort(&mut state, LIBUSB_TRANSFER_TIMED_OUT, |waiting| {
                waiting.deadline.is_some_and(|at| at <= now)
            });
            let deadline = state.queue.iter().filter_map(|waiting| waiting.deadline).min();
            let until_deadline = deadline.map_or(Duration::MAX, |deadline| deadline - now);
            if !state.is_on || state.queue.is_empty() {
                self.wait(
                    state,
                    if run.is_some() { until_deadline.min(IDLE_LIMIT / 4) } else { until_deadline },
                );
                continue;
            }
            let (number, encoding) = (state.run, state.encoding);
            drop(state);
            let has_ended = match &mut run {
                Some(run) => run.read(until_deadline.min(READ_TIMEOUT)).is_none(),
                None => {
                    run = self.start(number, encoding);
                    run.is_none()
                }
            };
            // Unless the program has ended the run itself, the tuner has told the user why.
            if has_ended {
                let mut state = lock(&self.state);
                if state.run == number {
                    self.fail(&mut state);
                }
            }
        }
    }

    /// Hands back the transfers that can be filled, and ends the run if nobody wants it any more.
    fn complete(&self, state: &mut State, run: &mut Run, now: Instant) {
        if !state.queue.is_empty() || self.context.owes(self.handle) {
            run.last_wanted = now;
        }
        state.run += u64::from(now - run.last_wanted > IDLE_LIMIT);
        while let Some(bytes) = state.queue.front().and_then(|oldest| run.wire.take(oldest.transfer.length))
            && let Some(Waiting { mut transfer, .. }) = state.queue.pop_front()
        {
            transfer.write(0, bytes);
            self.context.post(Event::Completion {
                transfer,
                status: LIBUSB_TRANSFER_COMPLETED,
                length: bytes.len(),
            });
        }
    }

    fn wait(&self, state: MutexGuard<'_, State>, timeout: Duration) {
        drop(self.changed.wait_timeout(state, timeout).unwrap_or_else(PoisonError::into_inner));
    }

    fn start(&self, number: u64, encoding: Encoding) -> Option<Run> {
        let reader = self.tuner.get().map_err(say_once).ok()?.start().ok()?;
        self.tuner.set_started(true);
        Some(Run { number, reader, wire: Wire::new(encoding), last_wanted: Instant::now() })
    }
}

impl Run {
    /// Moves what comes within `timeout` onto the wire. `None` once the tuner has stopped.
    fn read(&mut self, timeout: Duration) -> Option<()> {
        let Some(chunk) = self.reader.read(timeout).ok()? else { return Some(()) };
        match chunk.content {
            Content::Signal(samples) => self.wire.push(samples),
            // Zeros would cost a slow program as much as samples do, and it would never catch up.
            Content::Dropped(GapCause::SlowReader) => {
                say_once("this program takes its samples too slowly, and some are left out");
            }
            Content::Zeros | Content::Dropped(_) => self.wire.push_silence(chunk.samples),
        }
        Some(())
    }
}
