//! What the tests of the real programs share.
#![allow(dead_code, unused_imports, reason = "each test binary uses its own part")]

mod background_reader;
mod broker;
mod foreign_rig;
mod hold_up;
mod process;
mod procfs;
mod reading;
mod rig;
mod station;

use std::{path::PathBuf, time::Duration};

pub use background_reader::BackgroundReader;
pub use foreign_rig::ForeignRig;
pub use process::{Lines, Process, Run, need};
pub use procfs::Thread;
pub use reading::{Reading, Tone, hz, rate};
pub use rig::Rig;
pub use station::{BusProgram, PrivateBus, Station};

/// How long anything may take on a machine that is very busy. Only a failing test waits so long.
pub const WAIT_LIMIT: Duration = Duration::from_secs(30);

/// A file that is not in the repository, from under `AIRSPYD_FIXTURES`. Without it the test says that
/// it skips, but in CI, which has them all, it fails.
pub fn fixture(name: &str) -> Option<PathBuf> {
    let found = std::env::var_os("AIRSPYD_FIXTURES")
        .map(|directory| PathBuf::from(directory).join(name).canonicalize());
    match found {
        Some(Ok(path)) => return Some(path),
        Some(Err(error)) if std::env::var("CI").as_deref() == Ok("true") => {
            panic!("{name} under $AIRSPYD_FIXTURES: {error}")
        }
        _ => skip(&format!("{name} under $AIRSPYD_FIXTURES")),
    }
    None
}

/// Says that this test skips for want of something, past the harness, which hides what tests print.
pub fn skip(need: &str) {
    let notice = format!("SKIPPED {}: it needs {need}\n", std::thread::current().name().unwrap_or("?"));
    std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes()).unwrap();
}

/// The path of an example program. A whole `cargo test` builds them; `cargo test --test NAME` does not.
pub fn example(name: &str) -> PathBuf {
    let path = std::path::Path::new(env!("CARGO_BIN_EXE_airspyd")).with_file_name("examples").join(name);
    assert!(path.exists(), "there is no {path:?}; run `cargo build --workspace --examples`");
    path
}
