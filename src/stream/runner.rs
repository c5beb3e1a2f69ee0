//! The thread that does one receiver's blocking USB work, a job at a time.

use std::{
    io,
    sync::{Arc, mpsc},
};

use super::{ReceiverOutputs, allocator, session::Session, spawn, transfer_decoder::Shared};
use crate::{
    driver::{self, Driver, DriverError},
    model::{BootTime, Fault, Job, Plug, Report, Serial, Settings},
    usb::{Transport, UsbError},
};

/// Opens a receiver, real or simulated.
pub type Opener = Box<dyn Fn(&Plug) -> Result<Box<dyn Transport>, UsbError> + Send>;

enum Mail {
    Job(Job),
    /// The stream of this epoch ended by itself.
    Broke(u64),
}

/// A receiver keeps its runner through every replug, so two of its streams can never overlap.
pub struct Runner(mpsc::SyncSender<Mail>);

impl Runner {
    pub fn spawn(
        serial: Serial,
        outputs: &ReceiverOutputs,
        open: Opener,
        report: impl Fn(Report) + Send + 'static,
    ) -> io::Result<Self> {
        allocator::map_large_buffers();
        // The pool has one job under way at a time, and a stream breaks once.
        let (mailbox, inbox) = mpsc::sync_channel(4);
        let shared = outputs.shared().clone();
        let mut executor =
            JobExecutor { serial, shared, open, mailbox: mailbox.clone(), driver: None, running: None };
        spawn("run", serial, move || {
            for mail in inbox {
                executor.shared.runner_heartbeat.beat();
                let outcome = executor.handle(mail);
                executor.shared.runner_heartbeat.rest();
                outcome.into_iter().for_each(&report);
            }
        })?;
        Ok(Self(mailbox))
    }

    /// Never waits.
    pub fn submit(&self, job: Job) {
        let _ = self.0.try_send(Mail::Job(job));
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
    mailbox: mpsc::SyncSender<Mail>,
    driver: Option<Box<dyn Driver>>,
    running: Option<Running>,
}

impl JobExecutor {
    fn handle(&mut self, mail: Mail) -> Option<Report> {
        match mail {
            Mail::Broke(epoch) => {
                let (fault, last_samples) =
                    self.running.take_if(|running| running.epoch == epoch)?.session.finish()?;
                Some(Report::Broke { fault, last_samples })
            }
            Mail::Job(job) => Some(self.perform(job).unwrap_or_else(|fault| {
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
                driver.control().stop()?;
                let mailbox = self.mailbox.clone();
                let broke = move || drop(mailbox.try_send(Mail::Broke(epoch)));
                let session =
                    Session::start(self.serial, driver, &self.shared, &settings, (epoch, gap), broke)?;
                self.running = Some(Running { session, epoch, written: settings });
            }
            Job::Adjust { settings } => {
                if let (Some(driver), Some(running)) = (&mut self.driver, &mut self.running) {
                    let mut tuning = driver.adjust(&settings, Some(&running.written))?;
                    running.written = settings;
                    let retune = &mut self.shared.outputs.lock().retune;
                    tuning.lo_moved |= retune.is_some_and(|(_, overtaken)| overtaken.lo_moved);
                    *retune = Some((BootTime::now(), tuning));
                }
            }
            Job::Close { bias_tee } => {
                self.finish_session();
                allocator::trim();
                if let Some((mut driver, on)) = self.driver.take().zip(bias_tee) {
                    driver.control().stop()?;
                    driver.set_bias_tee(on)?;
                }
            }
        }
        Ok(Report::Done)
    }

    fn finish_session(&mut self) {
        self.running.take().map(|running| running.session.finish());
    }
}

/// Resets the port, unless another program has taken the receiver meanwhile.
fn reset(mut transport: Box<dyn Transport>) -> Result<(), Fault> {
    if transport.claim(0) == Err(UsbError::Busy) {
        return Err(Fault::Busy);
    }
    // A reset that makes the receiver enumerate afresh looks like a failure. The open that follows tells.
    let _ = transport.reset_port();
    Ok(())
}
