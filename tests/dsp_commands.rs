//! `airspyctl dsp`, run as its users run it.
#![cfg(feature = "service")]

#[path = "dsp_commands/bluetooth.rs"]
mod bluetooth;
#[path = "dsp_commands/channelize.rs"]
mod channelize;
#[path = "dsp_commands/convert.rs"]
mod convert;
#[path = "dsp_commands/decimate.rs"]
mod decimate;
#[path = "dsp_commands/files.rs"]
mod files;
#[path = "dsp_commands/streams.rs"]
mod streams;
mod support;

use std::{
    fs,
    process::{Command, Output},
};

use bytemuck::Pod;
use tempfile::TempDir;

const AIRSPYCTL: &str = env!("CARGO_BIN_EXE_airspyctl");

/// A directory in which to run shell commands, with `dsp` standing for `airspyctl dsp`.
struct Shell(TempDir);

impl Shell {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn save<T: Pod>(&self, name: &str, values: &[T]) {
        fs::write(self.0.path().join(name), bytemuck::cast_slice(values)).unwrap();
    }

    fn load<T: Pod>(&self, name: &str) -> Vec<T> {
        let bytes = fs::read(self.0.path().join(name)).unwrap_or_else(|error| panic!("{name}: {error}"));
        assert_eq!(bytes.len() % size_of::<T>(), 0, "{name} ends within a sample");
        bytemuck::pod_collect_to_vec(&bytes)
    }

    fn has(&self, name: &str) -> bool {
        self.0.path().join(name).exists()
    }

    fn run(&self, script: &str) -> Output {
        Command::new("bash")
            .args(["-o", "pipefail", "-c", &format!("dsp() {{ \"$AIRSPYCTL\" dsp \"$@\"; }}; {script}")])
            .env("AIRSPYCTL", AIRSPYCTL)
            // There is no bus here, and none is needed.
            .env("AIRSPYD_BUS", format!("unix:path={}/no-bus", self.0.path().display()))
            .current_dir(&self.0)
            .output()
            .unwrap()
    }

    /// Asserts that `script` succeeds without a warning, and gives its standard output.
    #[track_caller]
    fn succeeds(&self, script: &str) -> String {
        let Output { status, stdout, stderr } = self.run(script);
        let said = String::from_utf8_lossy(&stderr);
        assert!(
            status.success() && said.lines().all(|line| line.contains("is taken to")),
            "{script}: {said}"
        );
        String::from_utf8(stdout).unwrap()
    }

    /// Asserts that `script` ends with `code` and has `words` on standard error.
    #[track_caller]
    fn says(&self, script: &str, code: i32, words: &str) {
        let output = self.run(script);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(code) && said.contains(words),
            "{script}: {}: {said}",
            output.status
        );
    }
}
