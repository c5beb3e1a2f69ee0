//! What the tests of the real programs share.
#![allow(dead_code, unused_imports, reason = "each test binary uses its own part")]

mod background_reader;
mod broker;
mod capture;
mod foreign_rig;
mod hold_up;
mod machine;
mod panic;
mod process;
mod procfs;
mod reading;
mod rig;
pub mod site;
mod station;

use std::{
    path::PathBuf,
    time::{Duration, Instant},
};

pub use background_reader::BackgroundReader;
pub use capture::{capture, capture_after};
pub use foreign_rig::ForeignRig;
pub use machine::alone;
pub use panic::Panics;
pub use process::{Lines, Process, Run, full_pipe, need};
pub use procfs::Thread;
pub use reading::{Reading, Tone, hz, rate};
pub use rig::Rig;
pub use station::{BusProgram, PrivateBus, Station};

/// How long anything may take on a machine that is very busy. Only a failing test waits so long.
pub const WAIT_LIMIT: Duration = Duration::from_secs(30);

/// Asks again and again, of what gives no sign when it changes.
#[track_caller]
pub fn eventually(what: &str, mut is_so: impl FnMut() -> bool) {
    let deadline = Deadline::new();
    while !is_so() {
        deadline.check(what);
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// For a loop that might otherwise never end.
pub struct Deadline(Instant);

impl Deadline {
    pub fn new() -> Self {
        Self(Instant::now() + WAIT_LIMIT)
    }

    #[track_caller]
    pub fn check(&self, what: &str) {
        assert!(Instant::now() < self.0, "waited in vain until {what}");
    }
}

/// A file that is not in the repository, from under `AIRSPYD_FIXTURES`. Without it the test [skips](skip).
pub fn fixture(name: &str) -> Option<PathBuf> {
    let need = format!("{name} under $AIRSPYD_FIXTURES");
    // Our CI always sets the variable. A bare clone passes in any other.
    let Some(directory) = std::env::var_os("AIRSPYD_FIXTURES") else {
        announce("SKIPPED", &format!("it needs {need}"));
        return None;
    };
    PathBuf::from(directory).join(name).canonicalize().inspect_err(|_| skip(&need)).ok()
}

/// Says that this test skips for want of something. In CI, which must run every test, it fails.
#[track_caller]
pub fn skip(need: &str) {
    assert!(
        std::env::var("CI").as_deref() != Ok("true"),
        "with CI=true no test may skip; this one needs {need}"
    );
    announce("SKIPPED", &format!("it needs {need}"));
}

/// Writes past the harness, which hides what tests print.
fn announce(verdict: &str, reason: &str) {
    let notice = format!("{verdict} {}: {reason}\n", std::thread::current().name().unwrap_or("?"));
    std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes()).unwrap();
}

/// The path of an example program. A whole `cargo test` builds them; `cargo test --test NAME` does not.
pub fn example(name: &str) -> PathBuf {
    let path = std::path::Path::new(env!("CARGO_BIN_EXE_airspyd")).with_file_name("examples").join(name);
    assert!(path.exists(), "there is no {path:?}; run `cargo build --workspace --examples`");
    path
}
