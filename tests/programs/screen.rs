//! A [`Screen`] is an X server without a display, for programs that have a window.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use rustix::process::Signal;

use crate::support::{Process, Run, Station, need};

pub type Pixel = [u8; 3];

pub struct Screen<'a> {
    station: &'a Station,
    server: Process,
    display: String,
    size: [usize; 2],
    /// Where the last screenshot is.
    pub picture: PathBuf,
}

impl<'a> Screen<'a> {
    pub fn start(station: &'a Station, name: &str, size @ [width, height]: [usize; 2]) -> Self {
        need(&["xvfb", "xdotool", "netpbm"]);
        let arguments = format!("-displayfd 1 -screen 0 {width}x{height}x24 -nolisten tcp -fbdir .");
        let (server, mut lines) = Process::talking(station.command("Xvfb").args(arguments.split(' ')));
        let picture = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.png"));
        Self { station, server, display: format!(":{}", lines.expect("")), size, picture }
    }

    /// Has a program run on this screen, with the station's directory for its home.
    pub fn showing(&self, mut command: Command) -> Command {
        let home = self.station.path("");
        command.envs(["HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"].map(|name| (name, &home)));
        command.env("DISPLAY", &self.display).stderr(Stdio::null());
        command
    }

    pub fn xdotool(&self, arguments: &str) {
        self.showing(self.station.command("xdotool")).args(arguments.split(' ')).ok();
    }

    /// Takes a screenshot, and returns its rows.
    pub fn rows(&self) -> Vec<Vec<Pixel>> {
        let (station, [width, height]) = (self.station, self.size);
        let screen = station.command("xwdtopnm").arg("Xvfb_screen0").run().1;
        fs::write(station.path("screen.ppm"), &screen).unwrap();
        fs::write(&self.picture, station.command("pnmtopng").arg("screen.ppm").run().1).unwrap();
        let header = format!("P6\n{width} {height}\n255\n");
        let pixels = screen.strip_prefix(header.as_bytes()).expect("the screen is in 8-bit colour");
        pixels.as_chunks().0.chunks(width).map(<[Pixel]>::to_vec).collect()
    }
}

impl Drop for Screen<'_> {
    fn drop(&mut self) {
        eprintln!("The screenshot is {}", self.picture.display());
        // So that it removes its socket.
        self.server.signal(Signal::TERM);
        self.server.wait();
    }
}
