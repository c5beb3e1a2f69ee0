//! The daemon's own downtime. A crash leaves no last word, so each run keeps a small file that says when it was
//! last alive, and for how many streams. The next run turns that into a [`LastRun`].

use std::{fs::File, io::Read, os::unix::fs::FileExt, time::Duration};

use airspyd_model::BootTime;

use super::store::runtime_file;

/// How often the time is written while nothing else changes.
const INTERVAL: Duration = Duration::from_millis(200);

/// The end of the daemon's previous run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LastRun {
    pub ended: BootTime,
    pub streams: usize,
    pub has_crashed: bool,
}

impl LastRun {
    /// The line always has the same length, so that each replaces the last in one write.
    fn to_line(self) -> String {
        format!(
            "{:20} {:10} {}\n",
            self.ended.as_nanos(),
            self.streams,
            if self.has_crashed { "running" } else { "stopped" }
        )
    }

    fn parse(line: &str) -> Option<Self> {
        let mut words = line.split_whitespace();
        let (ended, streams) =
            (BootTime::from_nanos(words.next()?.parse().ok()?), words.next()?.parse().ok()?);
        Some(Self { ended, streams, has_crashed: words.next()? != "stopped" })
    }
}

/// Without a run-time folder, or if the file cannot be written, the journal only lacks the line for a restart.
pub struct AliveFile {
    file: Option<File>,
    written: Option<LastRun>,
}

impl AliveFile {
    /// Returns the previous run too, if that had streams.
    pub fn open(now: BootTime) -> (Self, Option<LastRun>) {
        let open = |path| File::options().read(true).write(true).create(true).truncate(false).open(path).ok();
        let (file, mut line) = (runtime_file("alive").and_then(open), String::new());
        let _ = file.as_ref().map(|file| file.take(64).read_to_string(&mut line));
        let last_run = LastRun::parse(&line).filter(|last| last.streams > 0 && last.ended <= now);
        (Self { file, written: None }, last_run)
    }

    /// Notes what the next run is to assume if this one ends now.
    pub fn update(&mut self, run: LastRun) {
        let is_current = self.written.is_some_and(|written| {
            written == LastRun { ended: written.ended, ..run }
                && (run.streams == 0 || run.ended.since(written.ended) < INTERVAL)
        });
        if let Some(file) = self.file.as_ref().filter(|_| !is_current) {
            let _ = file.write_all_at(run.to_line().as_bytes(), 0);
            self.written = Some(run);
        }
    }
}
