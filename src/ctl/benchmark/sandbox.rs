//! A [`Sandbox`] is a private bus, a daemon with one simulated receiver, and its readers.

use std::{
    env, fs,
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use airspyd_client::{Options, blocking::Client};
use airspyd_model::{Bus, Frequency, SampleRate};
use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

use crate::stop::Stop;

const CENTRE_HZ: u64 = 100_000_000;
const START_TIMEOUT: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(50);
/// New readers design their filters and touch their rings for about this long.
const SETTLING: Duration = Duration::from_millis(700);

/// Dropping it ends the process.
struct Process(Child);

impl Process {
    fn spawn(command: &mut Command) -> Result<Self> {
        let child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        child.map(Self).with_context(|| format!("cannot run {:?}; install it", command.get_program()))
    }

    /// User and system time, without the thread that stands for the receiver and USB.
    fn cpu_time(&self) -> Result<Duration> {
        let mut total = Duration::ZERO;
        for task in fs::read_dir(format!("/proc/{}/task", self.0.id()))?.flatten() {
            // A thread may have ended meanwhile.
            let Ok(name) = fs::read_to_string(task.path().join("comm")) else { continue };
            let times = fs::read_to_string(task.path().join("schedstat")).unwrap_or_default();
            let nanoseconds = times.split(' ').next().and_then(|first| first.parse().ok());
            total += Duration::from_nanos(nanoseconds.filter(|_| !name.starts_with("usb-")).unwrap_or(0));
        }
        ensure!(!total.is_zero(), "this kernel does not report CPU times in /proc/PID/schedstat");
        Ok(total)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The fields are dropped in this order.
pub struct Sandbox {
    readers: Vec<Process>,
    client: Client,
    daemon: Process,
    _bus: Process,
    _directory: TempDir,
    address: String,
    sample_rate: SampleRate,
    stop: Stop,
}

impl Sandbox {
    pub fn start(model: &str, sample_rate: SampleRate, stop: Stop) -> Result<Self> {
        let directory = tempfile::tempdir().context("cannot make a temporary directory")?;
        let (socket, configuration) = (directory.path().join("bus"), directory.path().join("airspyd.toml"));
        let address = format!("unix:path={}", socket.display());
        let bus = Process::spawn(Command::new("dbus-daemon").args([
            "--session",
            "--nofork",
            "--address",
            &address,
        ]))?;
        wait_for("the private bus", &stop, || socket.exists().then_some(()))?;

        let home = format!(
            "[device.simulated]\nserial = \"A1\"\nfrequency = {CENTRE_HZ}\nsample-rate = {}\n",
            sample_rate.get()
        );
        fs::write(&configuration, home)?;
        let mut daemon = Command::new(env::current_exe()?.with_file_name("airspyd"));
        daemon
            .args(["--bus", &address, "--simulate", &format!("{model},serial=A1"), "--config"])
            .arg(&configuration);
        let daemon =
            Process::spawn(daemon.env("RUNTIME_DIRECTORY", directory.path()).env_remove("NOTIFY_SOCKET"))?;
        let options = Options::new(Bus::Address(address.clone())).start_service(false);
        let is_ready =
            |client: &Client| client.device("A1").is_ok_and(|device| !device.sample_rates.is_empty());
        let client =
            wait_for("airspyd", &stop, || Client::connect_with(options.clone()).ok().filter(is_ready))?;
        Ok(Self {
            readers: Vec::new(),
            client,
            daemon,
            _bus: bus,
            _directory: directory,
            address,
            sample_rate,
            stop,
        })
    }

    /// Starts readers of channels that are spread over the band.
    pub fn add_readers(&mut self, count: u32, bandwidth: Frequency, rate: SampleRate) -> Result<()> {
        let span = (u64::from(self.sample_rate.get()) * 8 / 10).saturating_sub(bandwidth.hz());
        for number in 0..u64::from(count) {
            let centre = CENTRE_HZ - span / 2 + span * number / u64::from(count);
            let mut rx = Command::new(env::current_exe()?);
            rx.args(["--bus", &self.address, "rx", "A1", "-o", "-", "--channel", &centre.to_string()]);
            rx.args(["--bandwidth", &bandwidth.hz().to_string(), "--rate", &rate.get().to_string()]);
            self.readers.push(Process::spawn(&mut rx)?);
        }
        let are_open = || self.client.streams().ok().filter(|streams| streams.len() == self.readers.len());
        wait_for("the readers", &self.stop, are_open).map(drop)
    }

    /// Ends all but the first so many readers.
    pub fn keep_readers(&mut self, count: usize) {
        self.readers.truncate(count);
    }

    /// The cores that the daemon and the readers take.
    pub fn measure(&self, duration: Duration) -> Result<f64> {
        let cpu_time =
            || self.readers.iter().chain([&self.daemon]).map(Process::cpu_time).sum::<Result<Duration>>();
        pause(SETTLING, &self.stop)?;
        let (before, began) = (cpu_time()?, Instant::now());
        pause(duration, &self.stop)?;
        let cores = cpu_time()?.saturating_sub(before).div_duration_f64(began.elapsed());
        let streams = self.client.streams()?;
        ensure!(
            streams.len() == self.readers.len() && streams.iter().all(|stream| stream.paused.is_none()),
            "this machine did not keep up with {} channels from {}; stop other programs, or give a lower --sample-rate",
            self.readers.len(),
            self.sample_rate
        );
        Ok(cores)
    }
}

fn pause(duration: Duration, stop: &Stop) -> Result<()> {
    let began = Instant::now();
    while began.elapsed() < duration {
        ensure!(!stop.is_asked(), "stopped before the measurements were done");
        thread::sleep(POLL);
    }
    Ok(())
}

fn wait_for<T>(what: &str, stop: &Stop, mut find: impl FnMut() -> Option<T>) -> Result<T> {
    let began = Instant::now();
    while began.elapsed() < START_TIMEOUT {
        if let Some(found) = find() {
            return Ok(found);
        }
        pause(POLL, stop)?;
    }
    bail!("{what} did not start within {START_TIMEOUT:?}; stop other programs, and try again")
}
