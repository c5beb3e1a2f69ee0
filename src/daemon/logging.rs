//! Where log lines go: to the journal with their fields, or else to standard error.

use std::io::stderr;

use tracing_journald::{Priority, PriorityMappings};
use tracing_subscriber::{
    filter::{LevelFilter, Targets},
    fmt,
    prelude::*,
};

pub fn start(debug: bool) {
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
    let our_level = if debug { LevelFilter::DEBUG } else { LevelFilter::INFO };
    let levels =
        Targets::new().with_default(LevelFilter::INFO).with_target(env!("CARGO_CRATE_NAME"), our_level);
    tracing_subscriber::registry().with(levels).with(journal).with(plain).init();
}

/// A daemon that was started by hand logs to where it was started, journal or not.
fn stderr_is_journal() -> bool {
    let ours = rustix::fs::fstat(stderr()).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    ours.is_ok_and(|ours| std::env::var("JOURNAL_STREAM") == Ok(ours))
}
