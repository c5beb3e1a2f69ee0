//! A [`Hook`] runs the PROGRAM of `--exec` for each event, on a thread of its own so that the watch never waits.

use std::{
    io,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

use airspyd_model::printable;
use airspyd_report::{doctor::Finding, terminal};
use rustix::process::{Pid, Signal, kill_process_group};

use super::follow::Event;

/// A run may delay the next for so long, which keeps the events of a quick program in order.
const HEAD_START: Duration = Duration::from_secs(1);
/// A run that lasts longer is killed, with its children.
const LONGEST_RUN: Duration = Duration::from_secs(60);
const MOST_RUNNING: usize = 16;
const MOST_WAITING: usize = 4096;
const POLL: Duration = Duration::from_millis(20);

pub struct Hook(mpsc::SyncSender<(Event, Finding)>);

impl Hook {
    pub fn start(program: &Path) -> io::Result<Self> {
        let (events, queue) = mpsc::sync_channel(MOST_WAITING);
        let mut runs = Runs { program: program.to_owned(), running: Vec::new() };
        thread::Builder::new().name("exec".to_owned()).spawn(move || runs.serve(&queue))?;
        Ok(Self(events))
    }

    pub fn run(&self, event: Event, finding: Finding) {
        if self.0.try_send((event, finding)).is_err() {
            terminal::note(format_args!(
                "airspyctl: {MOST_WAITING} events wait for the program, so it misses this one"
            ));
        }
    }
}

struct Runs {
    program: PathBuf,
    /// The oldest first.
    running: Vec<(Child, Instant)>,
}

impl Runs {
    fn serve(&mut self, queue: &mpsc::Receiver<(Event, Finding)>) {
        loop {
            self.reap();
            if self.running.last().is_some_and(|(_, began)| began.elapsed() < HEAD_START) {
                thread::sleep(POLL);
                continue;
            }
            match queue.recv_timeout(if self.running.is_empty() { Duration::MAX } else { HEAD_START }) {
                Ok((event, finding)) => self.spawn(event, &finding),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn spawn(&mut self, event: Event, finding: &Finding) {
        let mut command = Command::new(&self.program);
        command
            .env("AIRSPYD_EVENT", event.name())
            .env("AIRSPYD_CHECK", finding.check)
            .env("AIRSPYD_MESSAGE", &finding.message);
        command.env("AIRSPYD_DEVICE", finding.device.map(|serial| serial.to_string()).unwrap_or_default());
        // What the program prints must not get in among the events.
        match command.stdin(Stdio::null()).stdout(io::stderr()).process_group(0).spawn() {
            Ok(child) => self.running.push((child, Instant::now())),
            Err(error) => complain(
                &self.program,
                &format!("cannot be run: {error}; give the path of a program, without arguments"),
            ),
        }
    }

    /// Collects the runs that have ended, and kills those that have had their time or are in the way.
    fn reap(&mut self) {
        let mut excess = (self.running.len() + 1).saturating_sub(MOST_RUNNING);
        self.running.retain_mut(|(child, began)| {
            let complaint = match child.try_wait() {
                Ok(Some(status)) => (!status.success()).then(|| format!("has failed ({status})")),
                Ok(None) if excess == 0 && began.elapsed() < LONGEST_RUN => return true,
                _ => {
                    let _ = kill_process_group(Pid::from_child(child), Signal::KILL);
                    let _ = child.wait();
                    Some(format!("was killed after {:.0?}", began.elapsed()))
                }
            };
            complaint.inspect(|complaint| complain(&self.program, complaint));
            excess = excess.saturating_sub(1);
            false
        });
    }
}

fn complain(program: &Path, complaint: &str) {
    terminal::note(format_args!("airspyctl: {} {complaint}", printable(&program.to_string_lossy())));
}
