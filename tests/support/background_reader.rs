//! A [`BackgroundReader`] reads on a thread of its own, to show what a test's faults cost another reader.

use std::{
    sync::{Arc, Condvar, Mutex},
    thread::{self, JoinHandle},
};

use super::{Reading, WAIT_LIMIT};

#[derive(Default)]
struct Progress {
    samples: u64,
    epoch: u64,
    is_finished: bool,
}

pub struct BackgroundReader {
    progress: Arc<(Mutex<Progress>, Condvar)>,
    thread: JoinHandle<Reading>,
}

impl BackgroundReader {
    /// Returns once samples flow.
    #[track_caller]
    pub fn start(mut reading: Reading) -> Self {
        let progress = Arc::<(Mutex<Progress>, Condvar)>::default();
        let shared = progress.clone();
        let thread = thread::spawn(move || {
            let report = |reading: &Reading| {
                let mut progress = shared.0.lock().unwrap();
                (progress.samples, progress.epoch) = (reading.delivered, reading.epoch);
                shared.1.notify_all();
                progress.is_finished
            };
            // Each wait is for one block, as the reader may have to outlast the limit on a wait.
            while !report(&reading) {
                let had = reading.delivered;
                reading.skip_until(|reading| report(reading) || reading.delivered > had);
            }
            reading
        });
        let bystander = Self { progress, thread };
        bystander.await_samples(1);
        bystander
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
        self.progress.0.lock().unwrap().is_finished = true;
        self.thread.join().unwrap()
    }

    #[track_caller]
    fn wait(&self, done: impl Fn(&Progress) -> bool) {
        let (progress, changed) = &*self.progress;
        let waited =
            changed.wait_timeout_while(progress.lock().unwrap(), WAIT_LIMIT, |progress| !done(progress));
        assert!(!waited.unwrap().1.timed_out(), "the background reader got nothing more");
    }
}
