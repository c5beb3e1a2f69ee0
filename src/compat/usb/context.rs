//! A [`Context`] adds our [`Event`]s to one of the system's contexts.
//!
//! The program waits in the system's event loop as ever. An event of ours interrupts that wait, and its callback is
//! made before the system's event lock is released. So callbacks of both kinds come one at a time, and a program
//! that polls libusb's descriptors by itself is woken too.
#![allow(unsafe_code, reason = "it calls the system's libusb")]

use std::{
    collections::VecDeque,
    ffi::c_int,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering},
    },
    thread::{self, ThreadId},
};

use airspyd_compat::lock;
use libc::timeval;
use libusb1_sys::{
    libusb_event_handler_active, libusb_interrupt_event_handler, libusb_lock_event_waiters,
    libusb_try_lock_events, libusb_unlock_event_waiters, libusb_unlock_events, libusb_wait_for_event,
};

use crate::{hotplug, pointer::Pointer, system, transfer::Transfer};

/// In the order in which they were made, each with the times that it has been initialised.
static CONTEXTS: Mutex<Vec<(Arc<Context>, usize)>> = Mutex::new(Vec::new());
/// How many threads are in a synchronous transfer to one of the system's devices.
static SYNCHRONOUS_TRANSFERS: AtomicUsize = AtomicUsize::new(0);

/// A callback that is due.
pub enum Event {
    Completion { transfer: Transfer, status: c_int, length: usize },
    Arrival(hotplug::Arrival),
}

#[derive(Default)]
struct State {
    /// No longer than the transfers and hotplug callbacks that the program has given us.
    due: VecDeque<Event>,
    /// The thread that makes our callbacks now, or waits in the system's loop and will make them next.
    handler: Option<ThreadId>,
    /// The handle whose transfer is being called back.
    calling_back: Option<Pointer>,
    has_exited: bool,
}

pub struct Context {
    /// Null for the default context.
    pub pointer: Pointer,
    /// Never used twice.
    pub number: usize,
    state: Mutex<State>,
}

/// The right to make a context's callbacks.
struct Turn<'a>(&'a Context);

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        lock(&self.0.state).handler = None;
    }
}

impl Context {
    /// Notes that the system has initialised this context.
    pub fn enter(pointer: Pointer) {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let mut contexts = lock(&CONTEXTS);
        match contexts.iter_mut().find(|(context, _)| context.pointer == pointer) {
            Some((_, users)) => *users += 1,
            None => {
                let number = MADE.fetch_add(1, Ordering::Relaxed);
                contexts.push((Arc::new(Self { pointer, number, state: Mutex::default() }), 1));
            }
        }
    }

    /// Undoes one [`enter`](Self::enter). Returns the context if that was the last.
    pub fn leave(pointer: Pointer) -> Option<Arc<Self>> {
        let mut contexts = lock(&CONTEXTS);
        let place = contexts.iter().position(|(context, _)| context.pointer == pointer)?;
        contexts[place].1 -= 1;
        let context = (contexts[place].1 == 0).then(|| contexts.remove(place).0)?;
        *lock(&context.state) = State { has_exited: true, ..State::default() };
        Some(context)
    }

    /// `None` for one that was made without us, by a program that looked libusb up with `dlsym`. As in libusb,
    /// null stands for the first context if there is no default one.
    pub fn find(pointer: Pointer) -> Option<Arc<Self>> {
        let contexts = lock(&CONTEXTS);
        let found = contexts.iter().find(|(context, _)| context.pointer == pointer);
        found.or(contexts.first().filter(|_| pointer == Pointer::NULL)).map(|(context, _)| context.clone())
    }

    pub fn numbered(number: usize) -> Option<Arc<Self>> {
        lock(&CONTEXTS)
            .iter()
            .find(|(context, _)| context.number == number)
            .map(|(context, _)| context.clone())
    }

    /// Queues a callback, and wakes whoever waits for events.
    pub fn post(&self, event: Event) {
        lock(&self.state).due.push_back(event);
        self.wake();
    }

    /// Has every thread that waits for events look again.
    pub fn wake(&self) {
        let state = lock(&self.state);
        if !state.has_exited {
            // SAFETY: the system's context is freed only after `leave`, which needs the lock that we hold.
            unsafe { libusb_interrupt_event_handler(self.pointer.raw()) };
        }
    }

    /// Whether the callback of such a transfer has yet to be made.
    pub fn has_due(&self, is_it: impl Fn(&Transfer) -> bool) -> bool {
        lock(&self.state).due.iter().any(|event| event.transfer().is_some_and(&is_it))
    }

    /// Whether a callback for this handle has yet to be made, or to return.
    pub fn owes(&self, handle: Pointer) -> bool {
        self.has_due(|transfer| transfer.handle == handle) || lock(&self.state).calling_back == Some(handle)
    }

    /// Such transfers get no callback.
    pub fn forget(&self, is_it: impl Fn(&Transfer) -> bool) {
        lock(&self.state).due.retain(|event| !event.transfer().is_some_and(&is_it));
    }

    /// Whether this thread is inside a callback of this context.
    pub fn is_in_callback(&self) -> bool {
        lock(&self.state).handler == Some(thread::current().id())
    }

    /// `libusb_handle_events_timeout_completed`, by the steps that libusb's manual gives for several threads.
    ///
    /// # Safety
    /// The context has not exited.
    pub unsafe fn handle_events(&self, timeout: &timeval, is_done: impl Fn() -> bool) -> c_int {
        let context = self.pointer.raw();
        // SAFETY: the context is alive, and each lock is released by the thread that took it.
        unsafe {
            if self.is_in_callback() {
                return system::libusb_handle_events_locked(self.pointer, timeout);
            }
            loop {
                if libusb_try_lock_events(context) == 0 {
                    let status = if is_done() { 0 } else { self.handle_events_locked(timeout) };
                    libusb_unlock_events(context);
                    return status;
                }
                libusb_lock_event_waiters(context);
                let turn = self.take_neglected_turn();
                let must_wait = turn.is_none() && !is_done();
                let has_handler = libusb_event_handler_active(context) != 0;
                let status =
                    if must_wait && has_handler { libusb_wait_for_event(context, timeout) } else { 0 };
                libusb_unlock_event_waiters(context);
                if let Some(turn) = turn {
                    self.call_back(turn);
                    // Other threads may be waiting for what those callbacks have done.
                    libusb_interrupt_event_handler(context);
                }
                if has_handler || !must_wait {
                    return status.min(0);
                }
            }
        }
    }

    /// `libusb_handle_events_locked`.
    ///
    /// # Safety
    /// The context has not exited, and this thread holds its event lock.
    pub unsafe fn handle_events_locked(&self, timeout: &timeval) -> c_int {
        let turn = self.take_turn(|_| true);
        // Another thread may have taken the interruption that announced them.
        let has_due = turn.is_some() && !lock(&self.state).due.is_empty();
        let timeout = if has_due { &timeval { tv_sec: 0, tv_usec: 0 } } else { timeout };
        // SAFETY: the caller keeps the same contract.
        let status = unsafe { system::libusb_handle_events_locked(self.pointer, timeout) };
        if let Some(turn) = turn {
            self.call_back(turn);
        }
        status
    }

    /// A synchronous transfer to another device runs the system's loop, and on some builds of libusb it does so
    /// without coming through here. It may hold the event lock for ever, so our callbacks cannot wait for that.
    fn take_neglected_turn(&self) -> Option<Turn<'_>> {
        self.take_turn(|state| !state.due.is_empty() && SYNCHRONOUS_TRANSFERS.load(Ordering::Relaxed) > 0)
    }

    fn take_turn(&self, is_wanted: impl Fn(&State) -> bool) -> Option<Turn<'_>> {
        let mut state = lock(&self.state);
        if state.handler.is_some() || !is_wanted(&state) {
            return None;
        }
        state.handler = Some(thread::current().id());
        Some(Turn(self))
    }

    /// Makes the callbacks that are due now. They are taken one at a time, since one may free another's transfer.
    fn call_back(&self, _: Turn<'_>) {
        let count = lock(&self.state).due.len();
        for _ in 0..count {
            let mut state = lock(&self.state);
            let Some(event) = state.due.pop_front() else { break };
            state.calling_back = event.transfer().map(|transfer| transfer.handle);
            drop(state);
            match event {
                Event::Completion { transfer, status, length } => transfer.call_back(status, length),
                Event::Arrival(arrival) => arrival.call_back(),
            }
        }
        lock(&self.state).calling_back = None;
    }
}

impl Event {
    fn transfer(&self) -> Option<&Transfer> {
        match self {
            Self::Completion { transfer, .. } => Some(transfer),
            Self::Arrival(_) => None,
        }
    }
}

/// Makes a synchronous transfer to one of the system's devices.
pub fn synchronously<T>(transfer: impl FnOnce() -> T) -> T {
    SYNCHRONOUS_TRANSFERS.fetch_add(1, Ordering::Relaxed);
    let outcome = transfer();
    SYNCHRONOUS_TRANSFERS.fetch_sub(1, Ordering::Relaxed);
    outcome
}
