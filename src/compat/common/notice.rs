//! Lines on the program's standard error: a C error code cannot name a cause or a remedy.

use std::{fmt::Display, io::Write};

pub fn say(line: impl Display) {
    let _ = std::io::stderr().write_all(format!("airspyd stand-in: {line}\n").as_bytes());
}

/// Says nothing twice in a row, for programs and retries that ask again and again.
#[derive(Default)]
pub struct Notices(String);

impl Notices {
    pub const fn new() -> Self {
        Self(String::new())
    }

    pub fn say(&mut self, line: impl Display) {
        let line = line.to_string();
        if line != self.0 {
            say(&line);
            self.0 = line;
        }
    }

    /// The trouble is over, so it is news if it comes again.
    pub fn forget(&mut self) {
        self.0.clear();
    }
}
