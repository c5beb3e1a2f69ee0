//! A handle to `rig/host.py` among the fixtures: emulated receivers that share no code with ours.

use std::{
    fs,
    process::{Command, Stdio},
};

use super::{Process, fixture, need};

pub struct ForeignRig {
    process: Process,
    environment: Vec<(String, String)>,
}

impl ForeignRig {
    /// An empty bus, unless the test has to skip.
    pub fn start() -> Option<Self> {
        let program = fixture("rig/host.py")?;
        need(&["umockdev", "gir1.2-umockdev-1.0", "python3-gi", "python3-numpy"]);
        let names = ["LD_PRELOAD", "UMOCKDEV_DIR", "RIG_CONTROL"];
        // A real receiver never waits for a core. Where this is not allowed, `nice` only complains.
        let mut command = Command::new("nice");
        command.args(["-n", "-15", "/usr/bin/python3"]).arg(program);
        command.args(["--", "sh", "-c", &format!("printenv {} && exec cat", names.join(" "))]);
        let (process, mut lines) = Process::talking(command.stdin(Stdio::piped()));
        let environment = names.map(|name| (name.to_owned(), lines.expect(""))).into();
        Some(Self { process, environment })
    }

    /// The variables that put a program on this bus.
    pub fn env(&self) -> impl Iterator<Item = (&str, &str)> {
        self.environment.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// Sends a line such as `plug 0 r2` or `unplug 0`. It is carried out a little later.
    pub fn tell(&self, line: &str) {
        fs::write(&self.environment[2].1, format!("{line}\n")).unwrap();
    }
}

impl Drop for ForeignRig {
    fn drop(&mut self) {
        // Waiting closes its standard input, which ends it.
        self.process.0.wait().ok();
    }
}
