//! A reader in the background, to show what a test's mishaps cost a bystander.

use std::{
    sync::{Arc, Condvar, Mutex},
    thread::{self, JoinHandle},
};

use super::{Reading, WAIT_LIMIT};

#[derive(Default)]
struct Progress {
    samples: u64,
    epoch: u64,
    dismissed: bool,
}

pub struct Witness {
    progress: Arc<(Mutex<Progress>, Condvar)>,
    thread: JoinHandle<Reading>,
}

impl Witness {
    /// Returns once samples flow.
    #[track_caller]
    pub fn of(mut reading: Reading) -> Self {
        let progress = Arc::<(Mutex<Progress>, Condvar)>::default();
        let shared = progress.clone();
        let thread = thread::spawn(move || {
            reading.skip_until(|reading| {
                let mut progress = shared.0.lock().unwrap();
                (progress.samples, progress.epoch) = (reading.delivered, reading.epoch);
                shared.1.notify_all();
                progress.dismissed
            });
            reading
        });
        let witness = Self { progress, thread };
        witness.await_samples(1);
        witness
    }

    /// Waits for so many more samples.
    #[track_caller]
    pub fn await_samples(&self, count: u64) {
        let goal = self.progress.0.lock().unwrap().samples + count;
        self.wait(|progress| progress.samples >= goal);
    }

    #[track_caller]
    pub fn await_epoch(&self, epoch: u64) {
        self.wait(|progress| progress.epoch >= epoch);
    }

    /// Reads a little further, so that any gap so far has been reported.
    #[track_caller]
    pub fn finish(self) -> Reading {
        (0..10).for_each(|_| self.await_samples(1));
        self.progress.0.lock().unwrap().dismissed = true;
        self.thread.join().unwrap()
    }

    #[track_caller]
    fn wait(&self, done: impl Fn(&Progress) -> bool) {
        let (progress, news) = &*self.progress;
        let waited =
            news.wait_timeout_while(progress.lock().unwrap(), WAIT_LIMIT, |progress| !done(progress));
        assert!(!waited.unwrap().1.timed_out(), "the witness saw nothing more");
    }
}
