//! Running programs on either library, and listening to what they receive.

use std::{
    fs,
    io::{Read, Write},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::{
        Arc, Mutex, Once,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::Instant,
};

use airspyd::Complex32;

use crate::support::{Lines, Panics, PrivateBus, Process, Run, Tone, WAIT_LIMIT, need};
pub use crate::support::{capture, capture_after, eventually};

pub fn install_light_clients() {
    static DONE: Once = Once::new();
    DONE.call_once(|| {
        need(&["airspy", "airspyhf", "libairspy-dev", "libairspyhf-dev", "umockdev", "gcc", "binutils"]);
        need(&["rtl-433", "soapysdr-tools", "soapysdr-module-airspy", "python3-soapysdr", "python3-numpy"]);
    });
}

/// Where cargo has put the programs and the stand-ins.
pub fn build_tree() -> &'static Path {
    Path::new(env!("CARGO_BIN_EXE_airspyctl")).parent().unwrap()
}

pub fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/programs").join(name)
}

/// Builds one of our C programs against Debian's headers and libraries, once in each run.
pub fn compiled(name: &str, flags: &[&str]) -> PathBuf {
    static BUILT: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    install_light_clients();
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join([name, &flags.concat()].concat());
    let mut built = BUILT.lock().unwrap();
    if !built.contains(&program) {
        let mut cc = Command::new("cc");
        cc.args(["-Wall", "-Wextra", "-Werror", "-pthread", "-o"]).arg(&program).args(flags);
        cc.arg(source(&format!("{name}.c"))).args(["-lairspy", "-lairspyhf", "-lusb-1.0", "-lm"]).ok();
        built.push(program.clone());
    }
    program
}

/// Where a program finds its receivers.
#[derive(Clone, Copy)]
pub enum Library<'a> {
    /// Debian's, in a USB rig's environment.
    Vendor(&'a [(&'a str, &'a str)], &'a PrivateBus),
    StandIn(&'a PrivateBus),
    /// With `run --device`.
    StandInOn(&'a PrivateBus, &'a str),
    /// Debian's, on the stand-in for libusb.
    Usb(&'a PrivateBus),
    /// A stand-in whose threads can be made to panic.
    Panicking(&'a PrivateBus, &'a Panics),
}

impl Library<'_> {
    pub fn program(self, program: impl AsRef<Path>) -> Command {
        install_light_clients();
        let mut command = match self {
            Self::Vendor(_, bus) => bus.command("env"),
            Self::StandIn(bus) | Self::Panicking(bus, _) => bus.ctl("run --"),
            Self::Usb(bus) => bus.ctl("run --usb -- env -u LD_LIBRARY_PATH"),
            Self::StandInOn(bus, devices) => bus.ctl(&format!("run --device {devices} --")),
        };
        match self {
            Self::Vendor(environment, _) => _ = command.envs(environment.iter().copied()),
            Self::Panicking(_, panics) => _ = panics.load_into(&mut command),
            Self::StandIn(_) | Self::StandInOn(..) | Self::Usb(_) => {}
        }
        command.arg(program.as_ref());
        command
    }

    /// The tone in what a program got. The vendor's libraries drop blocks without a word, so of theirs the
    /// stretch with the middle level counts.
    #[track_caller]
    pub fn tone(self, samples: &[Complex32], stretch: usize, rate: f64) -> Tone {
        match self {
            Self::Vendor(..) => tones(samples, stretch, rate)[samples.len() / stretch / 2],
            _ => steady_tone(samples, stretch, rate),
        }
    }

    /// A program and its arguments, which are separated by spaces.
    pub fn command(self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = self.program(words.next().unwrap());
        command.args(words);
        command
    }
}

/// A program that writes `cf32`.
pub struct Recorder {
    process: Process,
    last_block: Arc<Mutex<Vec<Complex32>>>,
    rate: f64,
    dbfs: f64,
}

impl Recorder {
    /// For the simulator's usual tone from an R2 at 2.5 MS/s.
    pub fn start(command: Command) -> Self {
        Self::expecting(command, 2.5e6, -26.0)
    }

    pub fn expecting(mut command: Command, rate: f64, dbfs: f64) -> Self {
        let mut process = Process::spawn(command.stdout(Stdio::piped()).stderr(Stdio::null()));
        let mut output = process.0.stdout.take().unwrap();
        let mut block = vec![Complex32::ONE; 65_536];
        let latest = Arc::new(Mutex::new(block.clone()));
        let shared = latest.clone();
        thread::spawn(move || {
            while output.read_exact(bytemuck::cast_slice_mut(&mut block)).is_ok() {
                std::mem::swap(&mut block, &mut shared.lock().unwrap());
            }
        });
        Self { process, last_block: latest, rate, dbfs }
    }

    /// Waits for the tone at this offset, or for zeros.
    #[track_caller]
    pub fn hears(&mut self, offset: Option<f64>) {
        eventually(&format!("it hears {offset:?}"), || {
            assert_eq!(self.process.0.try_wait().unwrap(), None);
            let block = self.last_block.lock().unwrap()[..4096].to_vec();
            match offset {
                Some(offset) => (Tone::at(&block, self.rate, offset).dbfs - self.dbfs).abs() < 0.2,
                // What is left of the vendor's DC filters never quite reaches zero.
                None => block.iter().all(|sample| sample.norm() < 1e-9),
            }
        });
    }
}

/// The tone of each stretch, the weakest first.
fn tones(samples: &[Complex32], stretch: usize, rate: f64) -> Vec<Tone> {
    let mut tones = Vec::from_iter(samples.chunks_exact(stretch).map(|part| Tone::strongest(part, rate)));
    tones.sort_by(|a, b| a.dbfs.total_cmp(&b.dbfs));
    tones
}

/// The tone that every stretch has. A dropped block or a zero would weaken one.
#[track_caller]
pub fn steady_tone(samples: &[Complex32], stretch: usize, rate: f64) -> Tone {
    let tones = tones(samples, stretch, rate);
    assert!(tones[tones.len() - 1].dbfs - tones[0].dbfs < 0.1, "{tones:?}");
    tones[tones.len() / 2]
}

/// The callback's running totals, in samples.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub delivered: i64,
    /// In blocks that held nothing else.
    pub zeros: i64,
    /// Single samples of float IQ that were zero.
    #[allow(dead_code, reason = "`tests/timing` reads it")]
    pub silent: i64,
    pub dropped: i64,
    /// The size of the last block.
    pub block: i64,
}

/// A running `scripted.c`.
pub struct Scripted {
    pub process: Process,
    answers: Lines,
    pub stderr: Lines,
    kept: PathBuf,
    counts: Counts,
    rate: f64,
}

impl Scripted {
    /// On the stand-in for libairspy, having made the calls of `script`.
    #[track_caller]
    pub fn r2(bus: &PrivateBus, script: &str) -> Self {
        Self::start(Library::StandIn(bus), &[], script)
    }

    /// On the stand-in for libairspyhf, likewise.
    #[track_caller]
    pub fn hf(bus: &PrivateBus, script: &str) -> Self {
        Self::start(Library::StandIn(bus), &["-DHF"], script)
    }

    #[track_caller]
    pub fn start(library: Library<'_>, flags: &[&str], script: &str) -> Self {
        static STARTED: AtomicUsize = AtomicUsize::new(0);
        let (Library::StandIn(bus)
        | Library::StandInOn(bus, _)
        | Library::Usb(bus)
        | Library::Vendor(_, bus)
        | Library::Panicking(bus, _)) = library;
        let kept = bus.path(&format!("kept-{}", STARTED.fetch_add(1, Ordering::Relaxed)));
        let mut command = library.program(compiled("scripted", flags));
        let (mut process, answers) =
            Process::talking(command.arg(&kept).stdin(Stdio::piped()).stderr(Stdio::piped()));
        let stderr = Lines::of(process.0.stderr.take().unwrap());
        let mut program = Self { process, answers, stderr, kept, counts: Counts::default(), rate: 0.0 };
        program.calls(script);
        program
    }

    /// What one call returns.
    #[track_caller]
    pub fn call(&mut self, line: &str) -> i64 {
        writeln!(self.process.0.stdin.as_ref().unwrap(), "{line}").unwrap();
        let numbers: Vec<i64> = self.answers.find(|line| line.split(' ').map(|n| n.parse().ok()).collect());
        let [result, delivered, zeros, silent, dropped, block] = numbers[..] else {
            panic!("{line}: {numbers:?}")
        };
        self.counts = Counts { delivered, zeros, silent, dropped, block };
        self.rate = line.strip_prefix("rate ").map_or(self.rate, |rate| rate.parse().unwrap());
        result
    }

    /// Calls, separated by commas, that must all succeed.
    #[track_caller]
    pub fn calls(&mut self, script: &str) -> &mut Self {
        for line in script.split_terminator(", ") {
            assert_eq!(self.call(line), 0, "{line}: {:?}", self.stderr.so_far());
        }
        self
    }

    #[track_caller]
    pub fn counts(&mut self) -> Counts {
        self.calls("counts").counts
    }

    /// At least so many of the next samples.
    #[track_caller]
    pub fn keep<T: bytemuck::Pod>(&mut self, samples: usize) -> Vec<T> {
        self.calls(&format!("keep {samples}"));
        bytemuck::pod_collect_to_vec(&fs::read(&self.kept).unwrap())
    }

    /// Waits for a tone at this offset and level, in float IQ.
    #[track_caller]
    pub fn hears(&mut self, offset: f64, dbfs: f64) -> &mut Self {
        let deadline = Instant::now() + WAIT_LIMIT;
        loop {
            let tone = Tone::strongest(&self.keep(16_384), self.rate);
            if (tone.offset - offset).abs() < 2.0 && (tone.dbfs - dbfs).abs() < 0.2 {
                return self;
            }
            assert!(Instant::now() < deadline, "it hears {tone:?}, and says {:?}", self.stderr.so_far());
        }
    }

    /// Waits for some blocks of zeros, through which it must still be streaming.
    #[track_caller]
    pub fn hears_zeros(&mut self) -> &mut Self {
        let before = self.counts().zeros;
        eventually("zeros come", || self.counts().zeros > before + 2 * self.counts.block);
        assert_eq!(self.call("streaming"), 1);
        self
    }

    /// Ends it, and returns all that it wrote to standard error.
    pub fn finish(mut self) -> Vec<String> {
        drop(self.process.0.stdin.take());
        assert!(self.process.wait().success());
        self.stderr.all().to_vec()
    }
}

/// A running scenario, such as one of `soapy.py`.
pub struct Scenario {
    process: Process,
    requests: Lines,
}

impl Scenario {
    pub fn start(bus: &PrivateBus, name: &str) -> Self {
        Self::of_script(bus, "soapy.py", name)
    }

    pub fn of_script(bus: &PrivateBus, script: &str, name: &str) -> Self {
        let mut python = Library::StandIn(bus).program("/usr/bin/python3");
        Self::of_command(python.arg("-B").arg(source(script)).arg(name))
    }

    pub fn of_command(command: &mut Command) -> Self {
        let (process, requests) = Process::talking(command.stdin(Stdio::piped()));
        Self { process, requests }
    }

    /// Its standard error, if the command had that piped.
    pub fn stderr(&mut self) -> Lines {
        Lines::of(self.process.0.stderr.take().unwrap())
    }

    /// Waits for the scenario to ask for this, does it, and lets the scenario go on.
    #[track_caller]
    pub fn on<T>(&mut self, request: &str, action: impl FnOnce() -> T) -> T {
        self.requests.expect(request);
        let result = action();
        writeln!(self.process.0.stdin.as_ref().unwrap()).unwrap();
        result
    }

    #[track_caller]
    pub fn finish(mut self) {
        drop(self.process.0.stdin.take());
        self.requests.expect("done");
        assert!(self.process.wait().success());
    }
}
