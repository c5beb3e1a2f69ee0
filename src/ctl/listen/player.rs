//! Plays audio through `pw-play`, `paplay` or `aplay`.
//!
//! A player that is installed may still have no server or sound card, which shows only when it ends. So
//! [`Player`] then goes on with the next, and complains only when none is left.

use std::{
    collections::VecDeque,
    env,
    io::{self, Read, Write},
    os::unix::process::CommandExt,
    process::{Child, ChildStdin, Command, Stdio},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use airspyd_model::SampleRate;
use anyhow::{Context, Result, anyhow, ensure};
use rustix::fs::{Access, OFlags, access, fcntl_setfl};

use super::pacing::{Pacing, TARGET_BACKLOG};

const SAMPLE_BYTES: usize = 2;
/// A pipe takes a write of up to this size whole or not at all, so no sample is ever cut in two.
const ATOMIC_WRITE_BYTES: usize = 4096;
/// How long a player gets to finish what it has.
const DRAIN_TIME: Duration = Duration::from_secs(1);
const OR_WRITE_A_FILE: &str = "or write the audio with -o FILE.wav";

/// A way to play mono s16le from standard input. Each program also gets `--rate` and `--channels`.
struct Invocation {
    program: &'static str,
    arguments: &'static [&'static str],
}

/// In order of preference.
const INVOCATIONS: &[Invocation] = &[
    // Newer versions need `--raw`, and older ones refuse it.
    Invocation { program: "pw-play", arguments: &["--raw", "--format=s16", "-"] },
    Invocation { program: "pw-play", arguments: &["--format=s16", "-"] },
    Invocation { program: "paplay", arguments: &["--raw", "--format=s16le", "--latency-msec=100"] },
    Invocation { program: "aplay", arguments: &["-q", "-t", "raw", "-f", "S16_LE", "--buffer-time=200000"] },
];

pub struct Player {
    rate: SampleRate,
    untried: VecDeque<&'static Invocation>,
    running: Option<Running>,
    /// The last error message of each program that has failed.
    failures: Vec<Failure>,
    pacing: Pacing,
}

struct Failure {
    program: &'static str,
    message: String,
}

struct Running {
    program: &'static str,
    child: Child,
    pipe: ChildStdin,
    /// Reads its standard error, and gives the last line.
    last_error_line: JoinHandle<String>,
}

impl Player {
    /// Fails if no player is installed. Nothing is started before there is audio.
    pub fn find(rate: SampleRate) -> Result<Self> {
        let path = env::var_os("PATH").unwrap_or_default();
        let is_installed = |invocation: &&Invocation| {
            env::split_paths(&path)
                .any(|directory| access(directory.join(invocation.program), Access::EXEC_OK).is_ok())
        };
        let untried = VecDeque::from_iter(INVOCATIONS.iter().filter(is_installed));
        ensure!(
            !untried.is_empty(),
            "there is no audio player; install pw-play (pipewire-bin), paplay (pulseaudio-utils) or aplay \
             (alsa-utils), {OR_WRITE_A_FILE}"
        );
        Ok(Self { rate, untried, running: None, failures: Vec::new(), pacing: Pacing::default() })
    }

    /// Never waits: audio that the player has no room for is dropped.
    pub fn play(&mut self, audio: &[u8]) -> Result<()> {
        let mut running = match self.running.take() {
            Some(running) => running,
            None => self.start_next()?,
        };
        match self.feed(&mut running, audio) {
            Ok(()) => self.running = Some(running),
            Err(_) => self.note(running.end()),
        }
        Ok(())
    }

    /// See [`Pacing::speed_up`].
    pub fn speed_up(&self) -> f64 {
        self.pacing.speed_up()
    }

    /// Lets the player finish. Fails if the last program that was tried has failed.
    pub fn finish(mut self) -> Result<()> {
        if let Some(running) = self.running.take() {
            let Some(failure) = running.end() else { return Ok(()) };
            self.note(Some(failure));
        }
        if self.failures.is_empty() { Ok(()) } else { Err(self.error()) }
    }

    fn feed(&mut self, running: &mut Running, audio: &[u8]) -> io::Result<()> {
        // A dead player's pipe may stay too full to be written to, so the write alone would not tell.
        if running.child.try_wait()?.is_some() {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        let time_of = |bytes: u64| self.rate.duration_of(bytes / SAMPLE_BYTES as u64);
        for piece in audio.chunks(ATOMIC_WRITE_BYTES.min(self.bytes_in(TARGET_BACKLOG))) {
            let backlog = time_of(rustix::io::ioctl_fionread(&running.pipe)?);
            if self.pacing.admits(time_of(piece.len() as u64), backlog) {
                running.write(piece)?;
            }
        }
        Ok(())
    }

    fn bytes_in(&self, time: Duration) -> usize {
        self.rate.samples_in(time) as usize * SAMPLE_BYTES
    }

    fn start_next(&mut self) -> Result<Running> {
        while let Some(invocation) = self.untried.pop_front() {
            match Running::start(invocation, self.rate) {
                Ok(mut running) => {
                    // If this fails, so will the next write.
                    let _ = running.write(&vec![0; self.bytes_in(TARGET_BACKLOG)]);
                    self.pacing = Pacing::default();
                    return Ok(running);
                }
                Err(error) => {
                    self.note(Some(Failure { program: invocation.program, message: error.to_string() }))
                }
            }
        }
        Err(self.error())
    }

    fn note(&mut self, failure: Option<Failure>) {
        if let Some(failure) = failure {
            self.failures.retain(|earlier| earlier.program != failure.program);
            self.failures.push(failure);
        }
    }

    fn error(&self) -> anyhow::Error {
        let failures =
            self.failures.iter().map(|Failure { program, message }| format!(" ({program}: {message})"));
        anyhow!(
            "the audio player has ended{}; check the sound system, {OR_WRITE_A_FILE}",
            String::from_iter(failures)
        )
    }
}

impl Running {
    fn start(&Invocation { program, arguments }: &Invocation, rate: SampleRate) -> Result<Self> {
        let mut command = Command::new(program);
        command.arg(format!("--rate={}", rate.get())).arg("--channels=1").args(arguments);
        // In a group of its own, Ctrl-C does not reach it. It ends when its input does.
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = command.spawn()?;
        let (pipe, stderr) = child.stdin.take().zip(child.stderr.take()).context("it has no pipes")?;
        fcntl_setfl(&pipe, OFlags::NONBLOCK)?;
        let last_error_line = thread::Builder::new().spawn(|| last_line(stderr))?;
        Ok(Self { program, child, pipe, last_error_line })
    }

    fn write(&mut self, audio: &[u8]) -> io::Result<()> {
        for piece in audio.chunks(ATOMIC_WRITE_BYTES) {
            match self.pipe.write_all(piece) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Closes its input and waits for it, but not for long. `None` unless it ended with an error.
    fn end(self) -> Option<Failure> {
        let Self { program, mut child, pipe, last_error_line } = self;
        drop(pipe);
        let deadline = Instant::now() + DRAIN_TIME;
        while !(last_error_line.is_finished() && matches!(child.try_wait(), Ok(Some(_))))
            && Instant::now() < deadline
        {
            thread::sleep(Duration::from_millis(10));
        }
        let Ok(Some(status)) = child.try_wait() else {
            let _ = child.kill().and_then(|()| child.wait());
            return None;
        };
        let said = last_error_line
            .is_finished()
            .then(|| last_error_line.join().ok())
            .flatten()
            .filter(|line| !line.is_empty());
        (!status.success()).then(|| Failure { program, message: said.unwrap_or(status.to_string()) })
    }
}

/// Reads to the end in bounded memory.
fn last_line(mut input: impl Read) -> String {
    let (mut tail, mut buffer) = (Vec::new(), [0; 512]);
    while let Ok(count @ 1..) = input.read(&mut buffer) {
        tail.extend_from_slice(&buffer[..count]);
        tail.drain(..tail.len().saturating_sub(buffer.len()));
    }
    String::from_utf8_lossy(&tail).trim().lines().last().unwrap_or_default().to_owned()
}
