//! The log of a program that runs unattended: the daemon, or `airspyctl serve`.
//!
//! Logging never waits. Each `tracing` event becomes an [`Entry`] in a bounded queue, and a thread of
//! its own writes those out. A [`Throttle`] keeps a lasting fault or a busy client from filling the log.

mod queue;
mod throttle;

use std::{fmt, io, panic, process, sync::OnceLock, thread, time::Duration};

use tracing::{Event, Level, Subscriber, field::Field};
use tracing_subscriber::{
    Layer,
    filter::{LevelFilter, Targets},
    layer::Context,
    prelude::*,
};

use self::queue::Queue;
pub use self::{
    queue::Entry,
    throttle::{Line, OutageFields, Throttle},
};
use airspyd_model::{Serial, printable};

/// How long a program that is ending waits for its last lines to be taken.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// What the names of all our crates begin with.
const OUR_CRATES: &str = "airspyd";

static QUEUE: OnceLock<Queue> = OnceLock::new();

/// Has `write` called for each event from now on. Our own events count from `level` up.
pub fn start(level: LevelFilter, mut write: impl FnMut(&Entry) + Send + 'static) -> io::Result<()> {
    let queue = QUEUE.get_or_init(Queue::default);
    thread::Builder::new().name("log".to_owned()).spawn(move || {
        loop {
            queue.write_next(&mut write);
        }
    })?;
    let levels = Targets::new().with_default(LevelFilter::INFO).with_target(OUR_CRATES, level);
    tracing_subscriber::registry().with(levels).with(Enqueue(queue)).init();
    Ok(())
}

/// Logs a line with its fields. A line about one receiver has its `serial`.
pub fn write(Line { is_warning, text, outage }: Line, serial: Option<Serial>) {
    let (level, serial) =
        (if is_warning { Level::WARN } else { Level::INFO }, serial.map(|serial| serial.to_string()));
    if let Some(queue) = QUEUE.get() {
        queue.push(Entry { level, serial, text, outage });
    }
}

/// Waits for the lines so far to be written. Returns false if the log is blocked.
pub fn flush() -> bool {
    QUEUE.get().is_none_or(|queue| queue.await_empty(FLUSH_TIMEOUT))
}

/// Makes a panic in any thread or task end the process, after one line. Otherwise the rest would go on,
/// and report that all is well.
pub fn abort_on_panic(program: &'static str) {
    panic::set_hook(Box::new(move |panic| {
        // This thread may hold the very lock that logging needs, and the process has to end all the same.
        let _ = thread::Builder::new().spawn(|| {
            thread::sleep(2 * FLUSH_TIMEOUT);
            process::abort();
        });
        let thread = thread::current();
        let text = printable(&format!(
            "{program} has a bug and must end: thread {} panicked at {}: {}. Please report this line",
            thread.name().unwrap_or("without a name"),
            panic.location().map(ToString::to_string).unwrap_or_default(),
            panic.payload_as_str().unwrap_or_default(),
        ));
        match QUEUE.get().filter(|_| thread.name() != Some("log")) {
            Some(queue) => {
                queue.push_last(Entry::new(Level::ERROR, text));
                flush();
            }
            None => drop(io::Write::write_all(&mut io::stderr(), (text + "\n").as_bytes())),
        }
        process::abort();
    }));
}

struct Enqueue(&'static Queue);

impl<S: Subscriber> Layer<S> for Enqueue {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut entry = Entry::new(*event.metadata().level(), String::new());
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| match field.name() {
            "message" => entry.text = format!("{value:?}"),
            "serial" => entry.serial = Some(format!("{value:?}")),
            _ => {}
        });
        self.0.push(entry);
    }
}
