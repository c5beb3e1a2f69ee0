//! [`Panics`] makes a chosen thread of an unchanged program panic, by way of `panic.c`.

use std::{fs, path::PathBuf, process::Command};

use super::{PrivateBus, Run};

pub struct Panics {
    library: PathBuf,
    directory: PathBuf,
}

impl Panics {
    pub fn beside(bus: &PrivateBus) -> Self {
        let panics = Self { library: bus.path("panic.so"), directory: bus.path("panics") };
        fs::create_dir(&panics.directory).unwrap();
        let mut cc = Command::new("cc");
        cc.args(["-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-o"]).arg(&panics.library);
        cc.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/panic.c")).ok();
        panics
    }

    /// Makes a program liable to them.
    pub fn load_into<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command.env("LD_PRELOAD", &self.library).env("PANIC_DIRECTORY", &self.directory)
    }

    /// The next thread with this name that reads the clock panics.
    pub fn strike(&self, thread: &str) {
        fs::write(self.directory.join(thread), "").unwrap();
    }
}
