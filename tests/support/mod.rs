//! What the tests of the real programs share.
#![allow(dead_code, unused_imports, reason = "each test binary uses its own part")]

mod process;
mod reading;
mod rig;
mod station;

use std::{path::PathBuf, time::Duration};

pub use process::{Lines, Process, Run, need};
pub use reading::{Reading, Tone, hz, rate};
pub use rig::Rig;
pub use station::{PrivateBus, Station};

/// How long anything may take on a machine that is very busy. Only a failing test waits so long.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// A file that is not in the repository. Without `AIRSPYD_FIXTURES` the test says that it skips.
pub fn fixture(name: &str) -> Option<PathBuf> {
    let Some(directory) = std::env::var_os("AIRSPYD_FIXTURES") else {
        // Past the test harness, which hides what passing tests print.
        let notice = format!(
            "SKIPPED {}: it needs {name} under $AIRSPYD_FIXTURES\n",
            std::thread::current().name().unwrap_or("?")
        );
        std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes()).unwrap();
        return None;
    };
    Some(
        PathBuf::from(directory)
            .join(name)
            .canonicalize()
            .unwrap_or_else(|error| panic!("{name} under $AIRSPYD_FIXTURES: {error}")),
    )
}
