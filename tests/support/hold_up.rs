//! Taking the processor away from a child process, or from one of its threads.

use std::{
    thread,
    time::{Duration, Instant},
};

use rustix::{
    process::{Pid, Signal},
    thread::{CpuSet, sched_getaffinity, sched_setaffinity},
};

use super::Process;

impl Process {
    /// Stops the first thread whose name begins with `role` while `meanwhile` runs, if there is one.
    #[allow(unsafe_code)]
    pub fn hold_up_while<T>(&self, role: &str, meanwhile: impl FnOnce() -> T) -> Option<T> {
        let id = self.threads().iter().find(|thread| thread.name.starts_with(role))?.id;
        // SAFETY: these requests take no pointers.
        let trace = |request| unsafe { libc::ptrace(request, id, 0usize, 0usize) } == 0;
        trace(libc::PTRACE_SEIZE).then_some(())?;
        trace(libc::PTRACE_INTERRUPT);
        // SAFETY: a null pointer asks for no status.
        assert_eq!(unsafe { libc::waitpid(id, std::ptr::null_mut(), libc::__WALL) }, id);
        let outcome = meanwhile();
        // This fails if the thread ended just as it was to be stopped.
        trace(libc::PTRACE_DETACH).then_some(outcome)
    }

    /// Likewise, for a time.
    #[must_use]
    pub fn hold_up(&self, role: &str, time: Duration) -> Option<()> {
        self.hold_up_while(role, || thread::sleep(time))
    }

    /// Stops all of it for at least `time`, and returns for how long.
    pub fn stop_for(&self, time: Duration) -> Duration {
        let began = Instant::now();
        self.signal(Signal::STOP);
        thread::sleep(time);
        self.signal(Signal::CONT);
        began.elapsed()
    }

    /// Confines it to one core, or with `false` gives it all of ours again.
    pub fn confine_to_one_core(&self, confine: bool) {
        let mut cores = sched_getaffinity(None).unwrap();
        if confine {
            let last = (0..CpuSet::MAX_CPU).rfind(|&core| cores.is_set(core)).unwrap();
            cores.clear();
            cores.set(last);
        }
        for thread in self.threads() {
            // It may have ended meanwhile.
            let _ = sched_setaffinity(Pid::from_raw(thread.id), &cores);
        }
    }
}
