//! Lines on the program's standard error: a C error code cannot name a cause or a remedy.

use std::{fmt::Display, io::Write, sync::Mutex};

use crate::lock;

static LAST_LINE: Mutex<String> = Mutex::new(String::new());

/// Writes one line.
pub fn say(line: impl Display) {
    let _ = std::io::stderr().write_all(format!("airspyd stand-in: {line}\n").as_bytes());
}

/// Writes nothing twice in a row, for programs that ask again and again.
pub fn say_once(line: impl Display) {
    let (line, mut last) = (line.to_string(), lock(&LAST_LINE));
    if line != *last {
        say(&line);
        *last = line;
    }
}

/// The trouble is over, so it is worth a line if it comes again.
pub fn forget() {
    lock(&LAST_LINE).clear();
}
