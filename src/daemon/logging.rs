//! Where log lines go: to the journal with their fields, or else to standard error.

use std::io::{self, stderr};

use airspyd_log::{Entry, OutageFields};
use tracing::{Dispatch, Level, dispatcher, event};
use tracing_journald::{Priority, PriorityMappings};
use tracing_subscriber::{filter::LevelFilter, fmt, prelude::*};

/// Marks the line that sums up an outage. Scripts rely on it.
const OUTAGE_MESSAGE_ID: &str = "9449b30e3f8a4f3392dfb555ae38a9ee";

pub fn start(debug: bool) -> io::Result<()> {
    let journal = stderr_is_journal().then(tracing_journald::layer).and_then(Result::ok).map(|layer| {
        let priorities = PriorityMappings {
            info: Priority::Informational,
            debug: Priority::Debug,
            ..PriorityMappings::new()
        };
        layer.with_field_prefix(None).with_priority_mappings(priorities)
    });
    // The message names the receiver already.
    let message_only = fmt::format::debug_fn(|line, field, value| match field.name() {
        "message" => write!(line, "{value:?}"),
        _ => Ok(()),
    });
    let plain = fmt::layer()
        .with_ansi(false)
        .with_writer(stderr)
        .with_target(false)
        .log_internal_errors(false)
        .fmt_fields(message_only);
    let plain = journal.is_none().then_some(plain);
    // Both of them can block, so only the log's own thread has them.
    let output = Dispatch::new(tracing_subscriber::registry().with(journal).with(plain));
    let level = if debug { LevelFilter::DEBUG } else { LevelFilter::INFO };
    airspyd_log::start(level, move |entry| dispatcher::with_default(&output, || write(entry)))
}

fn write(Entry { level, serial, text, outage }: &Entry) {
    let serial = serial.as_deref();
    match (*level, outage) {
        (_, Some(OutageFields { cause, seconds, streams })) => event!(
            Level::WARN,
            serial,
            message_id = OUTAGE_MESSAGE_ID,
            outage_cause = cause,
            outage_seconds = format!("{seconds:.3}"),
            outage_streams = streams,
            "{text}"
        ),
        (Level::ERROR, _) => event!(Level::ERROR, serial, "{text}"),
        (Level::WARN, _) => event!(Level::WARN, serial, "{text}"),
        (Level::INFO, _) => event!(Level::INFO, serial, "{text}"),
        _ => event!(Level::DEBUG, serial, "{text}"),
    }
}

/// A daemon that was started by hand logs to where it was started, journal or not.
fn stderr_is_journal() -> bool {
    let ours = rustix::fs::fstat(stderr()).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    ours.is_ok_and(|ours| std::env::var("JOURNAL_STREAM") == Ok(ours))
}
