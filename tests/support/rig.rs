//! A handle to `usb-rig host`: simulated receivers behind real libusb and libudev.

use std::{
    ffi::OsStr,
    io::{BufRead, BufReader, Write},
    path::PathBuf,
    process::{Child, ChildStdout, Command, Stdio},
    sync::Mutex,
};

/// A USB bus with ports 0 to 15. Every method returns when its work is done, and panics if it fails.
pub struct Rig {
    process: Mutex<(Child, BufReader<ChildStdout>)>,
    environment: Vec<(String, String)>,
}

impl Rig {
    /// Starts with a receiver for each SPEC, in ports 0, 1 and so on.
    pub fn start(specs: &[&str]) -> Self {
        let mut child = Command::new(Self::program())
            .arg("host")
            .args(specs.iter().flat_map(|spec| ["-d", spec]))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .expect("usb-rig runs");
        let mut answers = BufReader::new(child.stdout.take().unwrap());
        let lines = (&mut answers).lines().map_while(Result::ok);
        let environment: Vec<_> = lines
            .map_while(|line| line.split_once('=').map(|(name, value)| (name.into(), value.into())))
            .collect();
        let rig = Self { process: Mutex::new((child, answers)), environment };
        assert!(!rig.environment.is_empty(), "usb-rig did not start; its message is above");
        rig.prioritise();
        rig
    }

    /// The path of `usb-rig`.
    pub fn program() -> PathBuf {
        super::example("usb-rig")
    }

    /// The variables that put a program on this bus.
    pub fn env(&self) -> impl Iterator<Item = (&str, &str)> {
        self.environment.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// A command whose program sees this bus.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.envs(self.env());
        command
    }

    /// Gives it the priority of the daemon's USB threads, as far as that is allowed. It plays the kernel and the
    /// receivers, which never wait for a core. If it did, the daemon's transfers would run out: an overload.
    fn prioritise(&self) {
        for task in std::fs::read_dir(format!("/proc/{}/task", self.id())).unwrap().flatten() {
            let thread = task.file_name().to_str().and_then(|id| id.parse().ok());
            let _ =
                rustix::process::setpriority_process(thread.and_then(rustix::process::Pid::from_raw), -15);
        }
        let real_time = ["--all-tasks", "--fifo", "--pid", "10", &self.id().to_string()];
        Command::new("chrt").args(real_time).output().expect("chrt runs");
    }

    /// The rig's process id.
    pub fn id(&self) -> u32 {
        self.process.lock().unwrap().0.id()
    }

    /// How many sockets programs have open to its ports: one for each attempt to open a receiver.
    pub fn connections(&self) -> usize {
        const CONNECTED: &str = " 03 ";
        let (_, root) = self.env().find(|(name, _)| *name == "UMOCKDEV_DIR").unwrap();
        let sockets = std::fs::read_to_string("/proc/net/unix").unwrap();
        sockets
            .lines()
            .filter(|line| line.contains(CONNECTED) && line.contains(&format!("{root}/port")))
            .count()
    }

    /// Plugs a receiver in. Without a serial in `spec`, the port decides it.
    pub fn plug(&self, port: usize, spec: &str) {
        self.ask(&format!("plug {port} {spec}"));
    }

    /// Plugs in a device that is no Airspy by its USB id, though it answers and streams as `spec` would.
    pub fn plug_other(&self, port: usize, spec: &str) {
        self.ask(&format!("plug-other {port} {spec}"));
    }

    /// Pulls the cable.
    pub fn unplug(&self, port: usize) {
        self.ask(&format!("unplug {port}"));
    }

    /// Injects a fault, such as `stall`, `halt` or `wedge-until-reset`.
    pub fn fault(&self, port: usize, kind: &str) {
        self.ask(&format!("fault {port} {kind}"));
    }

    /// Makes opening whatever is or comes in this port fail with `EACCES`.
    pub fn deny(&self, port: usize) {
        self.ask(&format!("deny {port}"));
    }

    /// Undoes [`deny`](Self::deny).
    pub fn allow(&self, port: usize) {
        self.ask(&format!("allow {port}"));
    }

    /// Loses udev's events about this port from now on.
    pub fn mute(&self, port: usize) {
        self.ask(&format!("mute {port}"));
    }

    /// The receiver's settings, and counts of what was done to it since it was plugged in.
    pub fn state(&self, port: usize) -> serde_json::Value {
        serde_json::from_str(&self.ask(&format!("state {port}"))).unwrap()
    }

    fn ask(&self, line: &str) -> String {
        let mut answer = String::new();
        {
            let (child, answers) = &mut *self.process.lock().unwrap();
            writeln!(child.stdin.as_ref().unwrap(), "{line}").unwrap();
            answers.read_line(&mut answer).unwrap();
        }
        assert!(answer == "ok\n" || answer.starts_with('{'), "usb-rig answered {line:?} with {answer:?}");
        answer
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        // Waiting closes its standard input, which ends it.
        let (child, _) = self.process.get_mut().unwrap_or_else(|poisoned| poisoned.into_inner());
        child.wait().ok();
    }
}
