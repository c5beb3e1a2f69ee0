//! A daemon on a private bus.

use std::{
    ffi::OsStr,
    fs,
    io::Read,
    os::unix::{
        fs::PermissionsExt,
        net::{UnixDatagram, UnixStream},
    },
    path::PathBuf,
    process::{Command, ExitStatus, Stdio},
};

use airspyd::{
    Bus, StreamRequest,
    client::{Options, blocking::Client},
};
use rustix::process::Signal;
use serde_json::Value as Json;
use tempfile::TempDir;

use super::{Lines, Process, Reading, Run, broker, machine::Watch, need};

/// The two implementations of the message bus.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BusProgram {
    Daemon,
    Broker,
}

impl BusProgram {
    /// If this is `dbus-broker`, every test runs on that.
    pub const VARIABLE: &str = "AIRSPYD_TEST_BUS";

    pub fn chosen() -> Self {
        if std::env::var(Self::VARIABLE).is_ok_and(|name| name == "dbus-broker") {
            Self::Broker
        } else {
            Self::Daemon
        }
    }
}

/// A bus that lets any user do anything, in a directory for the test's files.
pub struct PrivateBus {
    program: BusProgram,
    process: Option<Process>,
    /// Keeps a broker running.
    controller: Option<UnixStream>,
    directory: TempDir,
}

impl PrivateBus {
    pub fn start() -> Self {
        Self::of(BusProgram::chosen())
    }

    pub fn of(program: BusProgram) -> Self {
        let directory = tempfile::tempdir().unwrap();
        fs::set_permissions(&directory, fs::Permissions::from_mode(0o755)).unwrap();
        let mut bus = Self { program, process: None, controller: None, directory };
        let configuration = format!(
            r#"<busconfig><listen>{}</listen><auth>EXTERNAL</auth><limit name="max_replies_per_connection">50000</limit>
               <limit name="max_connections_per_user">2000</limit>
               <policy context="default"><allow user="*"/><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"#,
            bus.address()
        );
        fs::write(bus.path("bus.conf"), configuration).unwrap();
        bus.restart();
        bus
    }

    /// Kills the bus, and starts another at the same address.
    pub fn restart(&mut self) {
        self.process = None;
        if self.program == BusProgram::Broker {
            (self.process, self.controller) = Some(broker::start(&self.path("bus"))).unzip();
            return;
        }
        let mut command = Command::new("dbus-daemon");
        command
            .args(["--nofork", "--print-address", "--config-file"])
            .arg(self.path("bus.conf"))
            .stderr(Stdio::null());
        let (process, mut lines) = Process::talking(&mut command);
        lines.expect("unix:");
        self.process = Some(process);
    }

    pub fn address(&self) -> String {
        format!("unix:path={}", self.path("bus").display())
    }

    /// A file in the test's own directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// A program that finds this bus, whichever bus it asks for, and runs in the test's directory.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        for variable in ["AIRSPYD_BUS", "DBUS_SYSTEM_BUS_ADDRESS", "DBUS_SESSION_BUS_ADDRESS"] {
            command.env(variable, self.address());
        }
        command.current_dir(self.directory.path()).stdin(Stdio::null());
        command
    }

    /// Starts `xdg-dbus-proxy` in front of this bus as Flatpak does, and returns its address too.
    pub fn proxy(&self, name: &str, rules: &[&str]) -> (Process, String) {
        need(&["xdg-dbus-proxy"]);
        let mut command = self.command("xdg-dbus-proxy");
        command.args(["--fd=1", &self.address()]).arg(self.path(name)).arg("--filter").args(rules);
        let mut proxy = Process::spawn(command.stdout(Stdio::piped()));
        // It writes a byte once it listens.
        proxy.0.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        (proxy, format!("unix:path={}", self.path(name).display()))
    }

    /// `airspyctl` with these arguments, which are separated by spaces.
    pub fn ctl(&self, arguments: &str) -> Command {
        let mut command = self.command(env!("CARGO_BIN_EXE_airspyctl"));
        command.args(arguments.split_whitespace());
        command
    }

    /// `busctl` likewise.
    pub fn busctl(&self, arguments: &str) -> Command {
        let mut command = self.command("busctl");
        command
            .arg(format!("--address={}", self.address()))
            .arg("--no-pager")
            .args(arguments.split_whitespace());
        command
    }
}

pub struct Station {
    /// How the daemon is started. A test may add to it first.
    pub launch: Command,
    daemon: Option<Process>,
    /// The standard error of the daemon's present run.
    pub log: Lines,
    /// What it has told systemd.
    pub notifications: Lines,
    pub bus: PrivateBus,
    machine: Watch,
}

impl Station {
    /// A running daemon with a simulated receiver for each SPEC.
    pub fn simulating(specs: &[&str]) -> Self {
        Self::prepare(specs).started()
    }

    /// A running daemon that finds its receivers through udev, in a USB rig's environment.
    pub fn on_rig<'a>(environment: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        Self::prepare(&[]).rigged(environment).started()
    }

    /// Everything but the start. Its configuration file is empty.
    pub fn prepare(specs: &[&str]) -> Self {
        Self::prepare_on(PrivateBus::start(), specs)
    }

    pub fn prepare_on(bus: PrivateBus, specs: &[&str]) -> Self {
        let socket = UnixDatagram::bind(bus.path("notify")).unwrap();
        let notifications = Lines::from_iter(std::iter::from_fn(move || {
            let mut message = [0; 4096];
            socket
                .recv(&mut message)
                .ok()
                .map(|length| String::from_utf8_lossy(&message[..length]).into_owned())
        }));
        fs::create_dir(bus.path("run")).unwrap();
        let mut launch = bus.command(env!("CARGO_BIN_EXE_airspyd"));
        launch.args(["--config", "airspyd.toml"]).args(specs.iter().flat_map(|spec| ["--simulate", spec]));
        launch.env("NOTIFY_SOCKET", bus.path("notify")).env("RUNTIME_DIRECTORY", bus.path("run"));
        let (log, machine) = (Lines::from_iter(std::iter::empty()), Watch::start());
        let station = Self { launch, daemon: None, log, notifications, bus, machine };
        station.write_config("");
        station
    }

    /// With this configuration file.
    pub fn configured(self, text: &str) -> Self {
        self.write_config(text);
        self
    }

    /// In a USB rig's environment.
    pub fn rigged<'a>(mut self, environment: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        self.launch.envs(environment);
        self
    }

    /// With a watchdog that the daemon feeds ten times a second.
    pub fn with_watchdog(mut self) -> Self {
        // The watchdog is for one process, whose id only that process knows in time.
        let mut shell = self.command("sh");
        shell.args(["-c", "WATCHDOG_USEC=300000 WATCHDOG_PID=$$ exec \"$0\" \"$@\""]);
        shell.arg(self.launch.get_program()).args(self.launch.get_args());
        shell.envs(self.launch.get_envs().filter_map(|(name, value)| Some((name, value?))));
        self.launch = shell;
        self
    }

    pub fn started(mut self) -> Self {
        self.start();
        self
    }

    pub fn write_config(&self, text: impl AsRef<[u8]>) {
        fs::write(self.path("airspyd.toml"), text).unwrap();
    }

    /// Empties the daemon's run-time folder, as a reboot does.
    pub fn wipe_state(&self) {
        fs::remove_dir_all(self.path("run")).unwrap();
        fs::create_dir(self.path("run")).unwrap();
    }

    /// Returns once the daemon is ready.
    #[track_caller]
    pub fn start(&mut self) {
        let (daemon, log) = Process::complaining(&mut self.launch);
        (self.daemon, self.log) = (Some(daemon), log);
        self.log.expect("is ready");
    }

    /// As [`start`](Self::start), with the daemon's standard error going there.
    #[track_caller]
    pub fn start_logging_to(&mut self, log: impl Into<Stdio>) {
        self.daemon = Some(Process::spawn(self.launch.stderr(log)));
        self.launch.stderr(Stdio::null());
        self.notifications.expect("READY=1");
    }

    /// Returns once the daemon has ended.
    #[track_caller]
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.daemon().signal(signal);
        self.await_exit()
    }

    #[track_caller]
    pub fn await_exit(&mut self) -> ExitStatus {
        self.daemon.take().expect("the daemon runs").wait()
    }

    pub fn daemon(&self) -> &Process {
        self.daemon.as_ref().expect("the daemon runs")
    }

    pub fn client(&self) -> Client {
        Client::connect_with(Options::new(Bus::Address(self.address()))).unwrap()
    }

    /// Opens a stream, on a connection of its own.
    #[track_caller]
    pub fn read(&self, request: StreamRequest) -> Reading {
        Reading::new(self.client().open(&request).unwrap())
    }

    /// `airspyctl --json status DEV`
    #[track_caller]
    pub fn status(&self, device: &str) -> Json {
        serde_json::from_str(&self.ctl(&format!("--json status {device}")).ok()).unwrap()
    }

    /// Waits until the receiver with this serial or alias is as wanted, and returns its JSON.
    #[track_caller]
    pub fn await_device(&self, name: &str, wanted: impl Fn(&Json) -> bool) -> Json {
        let serial = format!("{name:0>16}");
        let (_watch, mut changes) = Process::talking(&mut self.ctl("--json watch"));
        changes.find(|line| {
            let device = serde_json::from_str::<Json>(line).unwrap()["device"].take();
            ((device["serial"] == serial || device["alias"] == name) && wanted(&device)).then_some(device)
        })
    }

    #[track_caller]
    pub fn await_state(&self, name: &str, state: &str) -> Json {
        self.await_device(name, |device| device["state"] == state)
    }
}

impl std::ops::Deref for Station {
    type Target = PrivateBus;

    fn deref(&self) -> &PrivateBus {
        &self.bus
    }
}

impl Drop for Station {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the daemon's log:\n{}", self.log.so_far().join("\n"));
            eprintln!(
                "--- the machine held an idle thread up for {:.0?} at most",
                self.machine.longest_delay()
            );
        }
    }
}
