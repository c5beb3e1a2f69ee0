//! `airspyctl` on a pseudo-terminal, and the screen that a user would see.

use std::{
    fs::File,
    io::{Read, Write},
    time::Instant,
};

use rustix::{
    event::{PollFd, PollFlags, poll},
    fs::{Mode, OFlags, open},
    pty::{OpenptFlags, openpt, ptsname, unlockpt},
    termios::{Winsize, tcgetattr, tcsetwinsize},
};

use crate::support::{Process, Station, WAIT_LIMIT};

pub struct Pty {
    pub process: Process,
    master: File,
    slave: File,
    parser: vt100::Parser,
    modes_before: String,
}

impl Pty {
    pub fn run(
        station: &Station,
        arguments: &str,
        environment: &[(&str, &str)],
        columns: u16,
        rows: u16,
    ) -> Self {
        let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        unlockpt(&master).unwrap();
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let slave = File::from(open(ptsname(&master, []).unwrap(), flags, Mode::empty()).unwrap());
        tcsetwinsize(&master, size(columns, rows)).unwrap();
        let modes_before = modes(&slave);

        let mut command = station.command("setsid");
        command.args(["--ctty", env!("CARGO_BIN_EXE_airspyctl")]).args(arguments.split_whitespace());
        command.env("TERM", "xterm-256color").env_remove("NO_COLOR").env_remove("COLORTERM");
        let [input, output, errors] = [(); 3].map(|()| slave.try_clone().unwrap());
        let process = Process::spawn(
            command.envs(environment.iter().copied()).stdin(input).stdout(output).stderr(errors),
        );
        Self {
            process,
            master: master.into(),
            slave,
            parser: vt100::Parser::new(rows, columns, 0),
            modes_before,
        }
    }

    pub fn press(&mut self, keys: &str) -> &mut Self {
        self.master.write_all(keys.as_bytes()).unwrap();
        self
    }

    pub fn resize(&mut self, columns: u16, rows: u16) -> &mut Self {
        self.parser.screen_mut().set_size(rows, columns);
        tcsetwinsize(&self.master, size(columns, rows)).unwrap();
        self
    }

    #[track_caller]
    pub fn until(&mut self, holds: impl Fn(&vt100::Screen) -> bool) -> &mut Self {
        let (deadline, mut bytes) = (Instant::now() + WAIT_LIMIT, [0; 16_384]);
        while !holds(self.parser.screen()) {
            let left = deadline.saturating_duration_since(Instant::now());
            assert!(!left.is_zero(), "waited in vain at this screen:\n{}", self.parser.screen().contents());
            if poll(&mut [PollFd::new(&self.master, PollFlags::IN)], Some(&left.try_into().unwrap())) == Ok(1)
            {
                let count = self.master.read(&mut bytes).unwrap();
                self.parser.process(&bytes[..count]);
            }
        }
        self
    }

    /// Waits for a line that has all of `parts`.
    #[track_caller]
    pub fn shows(&mut self, parts: &[&str]) -> &mut Self {
        self.until(|screen| lines(screen).any(|line| parts.iter().all(|part| line.contains(part))))
    }

    #[track_caller]
    pub fn hides(&mut self, part: &str) -> &mut Self {
        self.until(|screen| !screen.contents().contains(part))
    }

    /// The program ends well, and leaves the terminal as it found it.
    #[track_caller]
    pub fn ends_restored(&mut self) {
        self.until(|screen| !screen.alternate_screen() && !screen.hide_cursor());
        assert!(self.process.wait().success());
        assert_eq!(modes(&self.slave), self.modes_before);
    }

    /// Closes the terminal under the program.
    pub fn hang_up(self) -> Process {
        self.process
    }
}

pub fn lines(screen: &vt100::Screen) -> impl Iterator<Item = String> {
    screen.rows(0, screen.size().1)
}

fn size(ws_col: u16, ws_row: u16) -> Winsize {
    Winsize { ws_row, ws_col, ws_xpixel: 0, ws_ypixel: 0 }
}

fn modes(terminal: &File) -> String {
    format!("{:?}", tcgetattr(terminal).unwrap())
}
