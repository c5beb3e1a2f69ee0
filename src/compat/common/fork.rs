//! A [`ForkSafeTuner`] is a virtual tuner that still works in a program that daemonises after opening
//! its receiver. `fork` copies no threads, so the child needs a tuner and a connection of its own.

use std::{
    process,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use airspyd_client::virtual_tuner::{Options, VirtualTuner};
use airspyd_model::SampleRate;

use crate::{Connection, ask_promptly, lock};

/// Tells the user one line.
pub type Notify = fn(&str);

struct Current {
    /// The process that the tuner's threads run in.
    pid: u32,
    tuner: Arc<VirtualTuner>,
    /// Kept so that other tuners can share it.
    _connection: Connection,
}

/// A virtual tuner that is made again in a forked process. Errors are lines for the user.
pub struct ForkSafeTuner {
    current: Mutex<Current>,
    /// Kept apart from the tuner, whose lock a child may find taken by a thread that it does not have.
    is_started: AtomicBool,
    notify: Notify,
}

impl ForkSafeTuner {
    /// A stopped tuner.
    pub fn new(
        connection: Connection,
        options: Options,
        rate: SampleRate,
        notify: Notify,
    ) -> Result<Self, String> {
        let tuner = VirtualTuner::new((*connection).clone(), options, rate, notify)
            .map_err(|error| error.to_string())?;
        let current = Current { pid: process::id(), tuner: Arc::new(tuner), _connection: connection };
        Ok(Self { current: Mutex::new(current), is_started: AtomicBool::new(false), notify })
    }

    /// The tuner, made again with the same settings if this is a forked process.
    pub fn get(&self) -> Result<Arc<VirtualTuner>, String> {
        let mut current = lock(&self.current);
        if current.pid != process::id() {
            // The parent's lock and stream would live on through the descriptors that the child has.
            if self.is_started() {
                return Err("the receiver was streaming when this process was forked, and cannot be used \
                            here; start the stream after the fork, or stop it before"
                    .to_owned());
            }
            let connection = ask_promptly(Ok)?;
            let tuner = current
                .tuner
                .duplicate((*connection).clone(), self.notify)
                .map_err(|error| error.to_string())?;
            *current = Current { pid: process::id(), tuner: Arc::new(tuner), _connection: connection };
        }
        Ok(current.tuner.clone())
    }

    /// The tuner, unless it was left behind in the parent process.
    pub fn get_own(&self) -> Option<Arc<VirtualTuner>> {
        let current = lock(&self.current);
        (current.pid == process::id()).then(|| current.tuner.clone())
    }

    /// Whether the program has started its stream and not stopped it yet.
    pub fn is_started(&self) -> bool {
        self.is_started.load(Ordering::Relaxed)
    }

    /// Notes that the program has started or stopped its stream.
    pub fn set_started(&self, is_started: bool) {
        self.is_started.store(is_started, Ordering::Relaxed);
    }
}

impl Drop for ForkSafeTuner {
    fn drop(&mut self) {
        let current = lock(&self.current);
        if current.pid != process::id() {
            // Dropping the parent's tuner would take its lock.
            std::mem::forget(current.tuner.clone());
        }
    }
}
