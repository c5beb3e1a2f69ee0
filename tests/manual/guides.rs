//! Follows each guide in one shell, as its reader would. `CONTRIBUTING.md` says how a guide is written for that.

use std::{
    env, fs,
    io::Write,
    net::TcpListener,
    os::unix::process::CommandExt,
    path::Path,
    process::Stdio,
    sync::Mutex,
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::{
    in_repository,
    support::{Lines, PrivateBus, Process, Rig, WAIT_LIMIT, need},
};

/// These only look, so they are repeated until what runs in the background has got so far.
const QUERIES: [&str; 6] =
    ["airspyctl list", "airspyctl status", "airspyctl doctor", "cat ", "tail ", "curl "];
/// The guides' own may be taken on this machine.
const PORTS: [&str; 3] = ["8073", "5555", "1234"];
/// Any other number is measured, or a process's id, and may differ.
const EXACT_UNITS: [&str; 4] = ["MHz", "kHz", "MS/s", "kS/s"];

struct Shell {
    process: Process,
    exit_codes: Lines,
    commands: u32,
    bus: PrivateBus,
    no_usb: Rig,
}

impl Shell {
    fn start() -> Self {
        let (bus, no_usb) = (PrivateBus::start(), Rig::start(&[]));
        let programs = Path::new(env!("CARGO_BIN_EXE_airspyctl")).parent().unwrap();
        let mut bash = bus.command("bash");
        bash.env("PATH", format!("{}:{}", programs.display(), env::var("PATH").unwrap()));
        bash.env_remove("AIRSPYD_BUS").env("HOME", bus.path("")).env("no_proxy", "*");
        let (process, exit_codes) = Process::talking(bash.stdin(Stdio::piped()).process_group(0));
        Self { process, exit_codes, commands: 0, bus, no_usb }
    }

    /// Gives whether it succeeded, and all that it printed.
    fn run(&mut self, command: &str) -> (bool, String) {
        self.commands += 1;
        let output = format!("output-{}", self.commands);
        // `doctor` must not find the receivers of the machine that runs the test.
        let environment = self.no_usb.env().filter(|_| command.starts_with("airspyctl doctor"));
        let environment = String::from_iter(environment.map(|(name, value)| format!("{name}='{value}' ")));
        let input = self.process.0.stdin.as_mut().unwrap();
        writeln!(input, "{{ {environment}{command}\n}} >{output} 2>&1 </dev/null; echo \"{output}: $?\"")
            .unwrap();
        let succeeded = self.exit_codes.expect(&format!("{output}: ")).ends_with(": 0");
        (succeeded, fs::read_to_string(self.bus.path(&output)).unwrap())
    }

    #[track_caller]
    fn check(&mut self, command: &str, shown: &str) {
        let (is_query, began) = (QUERIES.iter().any(|query| command.starts_with(query)), Instant::now());
        loop {
            let (succeeded, printed) = self.run(command);
            if succeeded != shown.contains("PROBLEM") && agree(&words(shown), &words(&printed)) {
                return;
            }
            assert!(
                is_query && began.elapsed() < WAIT_LIMIT,
                "$ {command}\n{printed}\nThe guide shows:\n{shown}"
            );
            thread::sleep(Duration::from_millis(100));
        }
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        kill_process_group(Pid::from_child(&self.process.0), Signal::KILL).ok();
    }
}

/// With each number that may differ as `#`.
fn words(text: &str) -> Vec<String> {
    let words = Vec::from_iter(text.split_whitespace());
    let word = |(index, word): (usize, &&str)| {
        let is_exact =
            words.get(index + 1).is_some_and(|unit| EXACT_UNITS.contains(&unit.trim_end_matches([',', '"'])));
        let number = word.trim_matches(['(', ')', ',', ':']).trim_start_matches("127.0.0.1:");
        let is_setting = index > 0 && words[index - 1] == "=";
        if number.parse::<f64>().is_ok() && !is_exact && !is_setting && words.len() > 1 {
            "#".to_owned()
        } else {
            (*word).to_owned()
        }
    };
    words.iter().enumerate().map(word).collect()
}

/// `...` stands for any words.
fn agree(shown: &[String], printed: &[String]) -> bool {
    match shown.split_first() {
        None => printed.is_empty(),
        Some((first, rest)) if first == "..." => {
            (0..=printed.len()).any(|skipped| agree(rest, &printed[skipped..]))
        }
        Some((first, rest)) => printed.first() == Some(first) && agree(rest, &printed[1..]),
    }
}

fn follow(name: &str) {
    /// Five stations at once would overload a small machine, and print gaps that no guide shows.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    need(&["airspy", "rtl-433", "curl", "jq", "python3-soapysdr", "python3-numpy", "systemd"]);
    let mut guide = fs::read_to_string(in_repository(format!("docs/guides/{name}.md"))).unwrap();
    let free = PORTS.map(|_| TcpListener::bind("127.0.0.1:0").unwrap());
    for (number, port) in PORTS.iter().enumerate() {
        guide = guide.replace(port, &format!("PORT-{number}"));
    }
    for (number, listener) in free.into_iter().enumerate() {
        guide = guide.replace(&format!("PORT-{number}"), &listener.local_addr().unwrap().port().to_string());
    }
    let mut shell = Shell::start();
    for block in guide.split("```").skip(1).step_by(2) {
        let (kind, content) = block.split_once('\n').unwrap();
        if let Some((_, file)) = kind.split_once(' ') {
            fs::write(shell.bus.path(file), content).unwrap();
        } else if kind == "console" {
            for step in format!("\n{content}").split("\n$ ").skip(1) {
                let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
                shell.check(command, shown);
            }
        }
    }
    assert!(shell.commands > 5);
}

#[test]
fn first_reception() {
    follow("first-reception");
}

#[test]
fn sharing() {
    follow("sharing");
}

#[test]
fn trunking_station() {
    follow("trunking-station");
}

#[test]
fn another_machine() {
    follow("another-machine");
}

#[test]
fn writing_an_app() {
    follow("writing-an-app");
}
