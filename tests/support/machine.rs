//! Whether the machine itself kept threads waiting, measured apart from the programs under test.
//!
//! A thread on each core sleeps for a moment again and again, and notes when it wakes late. In a virtual
//! machine it also notes the time that the host takes from that core, which may come in many small pieces.

use std::{
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::{Mutex, Once, PoisonError},
    thread,
    time::{Duration, Instant},
};

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

const SLEEP: Duration = Duration::from_millis(5);
/// The stolen time within this long counts as one delay. It is about what the queue of transfers holds.
const STEAL_WINDOW: Duration = Duration::from_millis(80);

/// When each delay of more than a sleep's length ended, and how long it was.
static DELAYS: Mutex<Vec<(Instant, Duration)>> = Mutex::new(Vec::new());

/// The delays from one moment on.
pub struct Watch(Instant);

impl Watch {
    pub fn start() -> Self {
        static STARTED: Once = Once::new();
        STARTED.call_once(|| {
            let cores = sched_getaffinity(None).unwrap();
            for core in (0..CpuSet::MAX_CPU).filter(|&core| cores.is_set(core)) {
                thread::spawn(move || note_delays(core));
            }
        });
        Self(Instant::now())
    }

    pub fn longest_delay(&self) -> Duration {
        let delays = DELAYS.lock().unwrap();
        delays.iter().filter(|(ended, _)| *ended >= self.0).map(|&(_, delay)| delay).max().unwrap_or_default()
    }
}

fn note_delays(core: usize) {
    let mut only = CpuSet::new();
    only.set(core);
    sched_setaffinity(None, &only).unwrap();
    // Or the daemon's own sample threads could cause the delay that excuses them. Where this is not allowed,
    // they are not favoured either.
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), -20);
    let mut earlier = Instant::now();
    let (mut window_began, mut stolen) = (earlier, stolen_time(core));
    loop {
        thread::sleep(SLEEP);
        let now = Instant::now();
        let delay = (now - earlier).saturating_sub(SLEEP);
        if delay > SLEEP {
            DELAYS.lock().unwrap().push((now, delay));
        }
        if now - window_began >= STEAL_WINDOW {
            let before = std::mem::replace(&mut stolen, stolen_time(core));
            DELAYS.lock().unwrap().extend((stolen > before).then(|| (now, stolen - before)));
            window_began = now;
        }
        earlier = now;
    }
}

/// The time for which this core wanted to run and its host ran something else, as the kernel counts it.
fn stolen_time(core: usize) -> Duration {
    const STEAL_COLUMN: usize = 8;
    const TICK: Duration = Duration::from_millis(10);
    let (table, name) = (std::fs::read_to_string("/proc/stat").unwrap_or_default(), format!("cpu{core} "));
    let ticks =
        table.lines().find(|line| line.starts_with(&name)).and_then(|line| line.split(' ').nth(STEAL_COLUMN));
    TICK * ticks.and_then(|ticks| ticks.parse().ok()).unwrap_or(0)
}

/// Runs a test that depends on real time, once, while no other such test runs.
///
/// `slack_ms` is the delay that its promise allows for. If the test fails, and the machine has kept one of
/// our own idle threads waiting for longer, the run proves nothing, and is reported as `SPOILED`.
pub fn alone(slack_ms: u64, test: impl FnOnce()) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let watch = Watch::start();
    let Err(failure) = catch_unwind(AssertUnwindSafe(test)) else { return };
    let delay = watch.longest_delay();
    if delay <= Duration::from_millis(slack_ms) {
        resume_unwind(failure);
    }
    let message = failure.downcast_ref::<String>().map_or("", String::as_str);
    super::announce(
        "SPOILED",
        &format!("it failed while the machine held an idle thread up for {delay:.0?}: {message}"),
    );
}
