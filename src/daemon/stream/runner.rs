//! The thread that does one receiver's blocking USB work, a job at a time.
//!
//! A [`Runner`] is the control loop's handle on it, and the [`JobExecutor`] is the thread's state.

use std::{
    io,
    sync::{Arc, Weak, atomic::Ordering, mpsc},
};

use airspyd_model::{BootTime, Fault, Key, Plug, Serial, Settings};

use super::{
    ReceiverOutputs, allocator,
    continuity::Retune,
    session::{Ending, Session},
    shared::Shared,
    spawn,
    transfer_decoder::Opening,
};
use crate::{
    driver::{self, Driver, DriverError},
    job::{Job, Report},
    usb::{Transport, UsbError},
};

/// Opens a receiver, real or simulated.
pub type Opener = Box<dyn Fn(&Plug) -> Result<Box<dyn Transport>, UsbError> + Send>;

/// Wakes the control loop. Unlike a report, it needs no room in a queue and does not wait behind a job.
pub type Alert = Arc<tokio::sync::Notify>;

enum Message {
    Job(Job),
    /// The stream of this epoch ended by itself.
    Broke(u64),
}

/// A receiver keeps its runner through every replug, so two of its streams can never overlap.
/// Once this is dropped, the thread finishes its job, stops any stream and ends. Nobody waits for it.
pub struct Runner {
    sender: Arc<mpsc::SyncSender<Message>>,
    shared: Arc<Shared>,
}

impl Runner {
    pub fn spawn(
        serial: Serial,
        outputs: &ReceiverOutputs,
        open: Opener,
        report: impl Fn(Report) + Send + 'static,
        alert: Alert,
    ) -> io::Result<Self> {
        allocator::configure();
        // The queue cannot fill up: the pool has one job under way at a time, and a stream breaks only once.
        let (sender, inbox) = mpsc::sync_channel(4);
        let sender = Arc::new(sender);
        let shared = outputs.rings.shared.clone();
        let mut executor = JobExecutor {
            serial,
            shared: shared.clone(),
            open,
            alert,
            sender: Arc::downgrade(&sender),
            driver: None,
            running: None,
        };
        spawn("run", serial, move || {
            for message in inbox {
                executor.shared.runner_heartbeat.beat();
                let outcome = executor.handle(message);
                executor.shared.runner_heartbeat.rest();
                if let Some(outcome) = outcome {
                    report(outcome);
                }
            }
            executor.finish_session();
        })?;
        Ok(Self { sender, shared })
    }

    /// Queues a job for the thread, without waiting.
    pub fn submit(&self, job: Job) {
        let _ = self.sender.try_send(Message::Job(job));
    }

    /// Makes the start under way and any later start fail, rather than wait for the first samples.
    pub fn abandon_starts(&self) {
        self.shared.abandons_starts.store(true, Ordering::Relaxed);
    }
}

struct Running {
    session: Session,
    epoch: u64,
    written: Settings,
}

struct JobExecutor {
    serial: Serial,
    shared: Arc<Shared>,
    open: Opener,
    alert: Alert,
    /// The sender is weak, so that the queue closes when the [`Runner`] is dropped.
    sender: Weak<mpsc::SyncSender<Message>>,
    driver: Option<Box<dyn Driver>>,
    running: Option<Running>,
}

impl JobExecutor {
    fn handle(&mut self, message: Message) -> Option<Report> {
        match message {
            Message::Broke(epoch) => {
                let running = self.running.take_if(|running| running.epoch == epoch)?;
                let Ending { fault, last_samples, was_held_up } =
                    running.session.finish(self.driver.as_deref_mut())?;
                Some(Report::Broke { fault, last_samples, was_held_up })
            }
            Message::Job(job) => Some(self.perform(job).unwrap_or_else(|fault| {
                self.finish_session();
                Report::Failed(fault)
            })),
        }
    }

    fn perform(&mut self, job: Job) -> Result<Report, Fault> {
        match job {
            Job::Open { plug, reset_port } => {
                self.finish_session();
                self.driver = None;
                let open = || (self.open)(&plug).map_err(DriverError::usb("open the receiver"));
                if reset_port {
                    reset(open()?)?;
                }
                let driver = self.driver.insert(driver::open(&plug, open()?)?);
                return Ok(Report::Opened(driver.capabilities().clone()));
            }
            Job::Start { settings, epoch, gap } => {
                self.finish_session();
                let driver = self.driver.as_deref_mut().ok_or(Fault::Gone)?;
                let sender = self.sender.clone();
                let broke = move || {
                    if let Some(sender) = sender.upgrade() {
                        let _ = sender.try_send(Message::Broke(epoch));
                    }
                };
                let session = Session::start(
                    self.serial,
                    driver,
                    &self.shared,
                    &settings,
                    Opening { epoch, gap },
                    broke,
                    self.alert.clone(),
                )?;
                self.running = Some(Running { session, epoch, written: settings });
            }
            Job::Adjust { settings } => {
                if let (Some(driver), Some(running)) = (&mut self.driver, &mut self.running) {
                    adjust(driver.as_mut(), &self.shared, &running.written, &settings)?;
                    running.written = settings;
                }
            }
            Job::Close { bias_tee } => {
                if bias_tee.is_none() {
                    self.driver = None;
                }
                self.finish_session();
                allocator::trim();
                if let Some((mut driver, on)) = self.driver.take().zip(bias_tee) {
                    // The bias tee is written even if the stream cannot be stopped.
                    let stopped = driver.control().stop();
                    stopped.and(driver.set_bias_tee(on))?;
                }
            }
        }
        Ok(Report::Done)
    }

    fn finish_session(&mut self) {
        if let Some(running) = self.running.take() {
            running.session.finish(self.driver.as_deref_mut());
        }
    }
}

/// Writes the settings that changed. The DSP thread is told of a retune first, because samples from the new
/// frequency may arrive before the receiver answers the request.
fn adjust(driver: &mut dyn Driver, shared: &Shared, old: &Settings, new: &Settings) -> Result<(), Fault> {
    let retunes = new.changed_since(Some(old)).any(Key::retunes);
    let began = BootTime::now();
    if retunes {
        let retune = &mut shared.outputs.lock().retune;
        *retune = Some(Retune::begin(*retune, new.frequency(), began));
    }
    let mut tuning = driver.adjust(new, Some(old))?;
    if retunes {
        let mut outputs = shared.outputs.lock();
        tuning.lo_moved |= outputs.tuning.is_some_and(|overtaken| overtaken.lo_moved);
        outputs.tuning = Some(tuning);
        outputs.retune = Some(Retune::begin(outputs.retune, tuning.centre, began).answered(BootTime::now()));
    }
    Ok(())
}

/// Resets the port, unless another program has taken the receiver meanwhile.
fn reset(mut transport: Box<dyn Transport>) -> Result<(), Fault> {
    if transport.claim(0) == Err(UsbError::Busy) {
        return Err(Fault::Busy);
    }
    // A reset that makes the receiver enumerate again looks like a failure. Opening it shows whether it worked.
    let _ = transport.reset_port();
    Ok(())
}
