//! Child processes that cannot outlive a test, or make it wait for ever.

use std::{
    io::{self, BufRead, BufReader, PipeReader, PipeWriter, Read, Write},
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Mutex, mpsc},
    thread,
    time::Instant,
};

use rustix::{
    event::{PollFd, PollFlags, poll},
    process::{Pid, PidfdFlags, Resource, Rlimit, Signal, kill_process, pidfd_open, prlimit},
};

use super::WAIT_LIMIT;

/// Killed when dropped.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|error| {
            panic!("cannot run {command:?}: {error}; `make test` installs what the tests need")
        }))
    }

    /// With its standard error as lines, and its standard output thrown away.
    pub fn complaining(command: &mut Command) -> (Self, Lines) {
        let mut process = Self::spawn(command.stdout(Stdio::null()).stderr(Stdio::piped()));
        let lines = Lines::of(process.0.stderr.take().unwrap());
        (process, lines)
    }

    /// With its standard output as lines.
    pub fn talking(command: &mut Command) -> (Self, Lines) {
        let mut process = Self::spawn(command.stdout(Stdio::piped()));
        let lines = Lines::of(process.0.stdout.take().unwrap());
        (process, lines)
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    /// Sets a soft limit, and returns the one that it had.
    pub fn limit(&self, resource: Resource, limit: Option<u64>) -> Option<u64> {
        let maximum = rustix::process::getrlimit(resource).maximum;
        prlimit(Some(Pid::from_child(&self.0)), resource, Rlimit { current: limit, maximum }).unwrap().current
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        if let Ok(exit) = pidfd_open(Pid::from_child(&self.0), PidfdFlags::empty()) {
            let limit = WAIT_LIMIT.try_into().unwrap();
            let ended =
                rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&exit, PollFlags::IN)], Some(&limit)));
            assert_eq!(ended, Ok(1), "process {} did not end", self.id());
        }
        self.0.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// Running a command to its end.
pub trait Run {
    /// Its exit code, standard output and standard error.
    fn run(&mut self) -> (i32, Vec<u8>, String);

    /// The output of a command that succeeds.
    #[track_caller]
    fn ok(&mut self) -> String {
        let (code, output, complaint) = self.run();
        assert_eq!(code, 0, "{complaint}");
        String::from_utf8(output).unwrap()
    }

    /// Expects the exit code, and a complaint with all of `parts` in it.
    #[track_caller]
    fn fails(&mut self, expected: i32, parts: &[&str]) {
        let (code, _, complaint) = self.run();
        assert!(
            code == expected && parts.iter().all(|part| complaint.contains(part)),
            "exit {code}, wanted {parts:?}: {complaint}"
        );
    }
}

impl Run for Command {
    #[track_caller]
    fn run(&mut self) -> (i32, Vec<u8>, String) {
        fn collect(mut pipe: impl Read + Send + 'static) -> thread::JoinHandle<Vec<u8>> {
            thread::spawn(move || {
                let mut bytes = Vec::new();
                pipe.read_to_end(&mut bytes).unwrap();
                bytes
            })
        }
        let mut process = Process::spawn(self.stdout(Stdio::piped()).stderr(Stdio::piped()));
        let (output, complaint) =
            (collect(process.0.stdout.take().unwrap()), collect(process.0.stderr.take().unwrap()));
        let code = process.wait().code().unwrap_or(-1);
        (code, output.join().unwrap(), String::from_utf8_lossy(&complaint.join().unwrap()).into_owned())
    }
}

/// A pipe that is full of empty lines, so that the next write to it blocks.
pub fn full_pipe() -> (PipeReader, PipeWriter) {
    let (reader, mut writer) = io::pipe().unwrap();
    rustix::io::ioctl_fionbio(&writer, true).unwrap();
    while writer.write(&[b'\n'; 4096]).is_ok() {}
    rustix::io::ioctl_fionbio(&writer, false).unwrap();
    (reader, writer)
}

/// Installs the Debian packages that a test needs and the machine lacks.
pub fn need(packages: &[&str]) {
    // `apt-get update` fails, rather than waits, while another runs.
    static APT: Mutex<()> = Mutex::new(());
    let _turn = APT.lock();
    assert!(
        Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.ci/need"))
            .args(packages)
            .status()
            .unwrap()
            .success()
    );
}

/// Lines as they come, and all that have been taken so far.
pub struct Lines {
    coming: mpsc::Receiver<String>,
    pub seen: Vec<String>,
}

impl Lines {
    pub fn of(source: impl Read + Send + 'static) -> Self {
        Self::from_iter(
            BufReader::new(source)
                .split(b'\n')
                .map_while(Result::ok)
                .map(|line| String::from_utf8_lossy(&line).into_owned()),
        )
    }

    pub fn from_iter(mut lines: impl Iterator<Item = String> + Send + 'static) -> Self {
        let (sender, coming) = mpsc::channel();
        thread::spawn(move || lines.try_for_each(|line| sender.send(line)));
        Self { coming, seen: Vec::new() }
    }

    /// Waits for the next line that `wanted` makes something of.
    #[track_caller]
    pub fn find<T>(&mut self, mut wanted: impl FnMut(&str) -> Option<T>) -> T {
        let deadline = Instant::now() + WAIT_LIMIT;
        while let Some(Ok(line)) =
            deadline.checked_duration_since(Instant::now()).map(|left| self.coming.recv_timeout(left))
        {
            let found = wanted(&line);
            self.seen.push(line);
            if let Some(found) = found {
                return found;
            }
        }
        panic!(
            "the awaited line did not come after:\n{}",
            self.seen[self.seen.len().saturating_sub(40)..].join("\n")
        );
    }

    /// Waits for the next line that contains `part`.
    #[track_caller]
    pub fn expect(&mut self, part: &str) -> String {
        self.find(|line| line.contains(part).then(|| line.to_owned()))
    }

    /// Every line so far, without waiting.
    pub fn so_far(&mut self) -> &[String] {
        self.seen.extend(self.coming.try_iter());
        &self.seen
    }

    /// Every line, once the source has ended.
    pub fn all(&mut self) -> &[String] {
        self.seen.extend(std::iter::from_fn(|| self.coming.recv_timeout(WAIT_LIMIT).ok()));
        &self.seen
    }
}
