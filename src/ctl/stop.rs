//! Ending a command that would run for ever.

use std::{
    io, process,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use rustix::{
    event::{PollFd, PollFlags, poll},
    io::retry_on_intr,
};
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM},
    iterator::Signals,
};

/// Whether the user wants the command to end.
#[derive(Clone)]
pub struct Stop {
    asked: Arc<AtomicBool>,
    grace: Duration,
}

impl Stop {
    /// Set by Ctrl-C or SIGTERM. A command that has not ended after `grace`, such as one that is
    /// blocked on a full pipe, is ended from here.
    pub fn on_signals(grace: Duration) -> io::Result<Self> {
        let stop = Self { asked: Arc::default(), grace };
        let (mut signals, asker) = (Signals::new([SIGINT, SIGTERM])?, stop.clone());
        thread::Builder::new().spawn(move || signals.forever().next().map(|_| asker.ask()))?;
        Ok(stop)
    }

    /// Also set when the terminal hangs up. Not for commands that may run under `nohup`.
    pub fn or_hang_up(self) -> io::Result<Self> {
        signal_hook::flag::register(SIGHUP, self.asked.clone())?;
        Ok(self)
    }

    /// Also set when nobody reads standard output any more, even if nothing is being written.
    pub fn or_closed_output(self) -> io::Result<Self> {
        let asker = self.clone();
        thread::Builder::new().spawn(move || {
            // Errors and hang-ups are reported without being asked for.
            let closed = retry_on_intr(|| poll(&mut [PollFd::new(&io::stdout(), PollFlags::empty())], None));
            closed.map(|_| asker.ask())
        })?;
        Ok(self)
    }

    pub fn is_asked(&self) -> bool {
        self.asked.load(Ordering::Relaxed)
    }

    fn ask(&self) {
        self.asked.store(true, Ordering::Relaxed);
        thread::sleep(self.grace);
        airspyd_log::flush();
        process::exit(0);
    }
}
