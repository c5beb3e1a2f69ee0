//! Puts simulated receivers on the far side of real libusb and udev. See `docs/simulator.md`.

mod gadget;
mod host;
mod preload;
mod redirect;
mod testbed;
mod usbfs;

use std::{
    ffi::OsString,
    io::{self, BufRead, Write},
    path::PathBuf,
    process::ExitCode,
};

use airspyd_daemon::sim::Spec;
use clap::Parser;

/// Simulated Airspy receivers for programs that use real USB libraries.
#[derive(Parser)]
#[command(name = "usb-rig")]
enum Mode {
    /// Serve programs on this machine, through umockdev's preload library.
    ///
    /// The socket named by USB_RIG_CONTROL takes lines, and answers each with "ok", JSON or
    /// "error: ...": plug PORT SPEC, plug-other PORT SPEC, unplug PORT, fault PORT KIND, deny PORT,
    /// allow PORT, mute PORT, unmute PORT, state PORT.
    Host {
        /// A receiver to begin with; they take ports 0, 1 and so on
        #[arg(short, long = "device", value_name = "SPEC")]
        devices: Vec<Spec>,
        /// The program to run. Without one, print the environment to use and an empty line, and
        /// take control lines on standard input until it closes
        #[arg(last = true)]
        command: Vec<OsString>,
    },
    /// Plug a receiver into QEMU's usb-redir socket until standard input closes.
    ///
    /// Prints "ok" once it is plugged in. Standard input takes the lines "fault KIND" and "state".
    Redirect { socket: PathBuf, spec: Spec },
}

fn main() -> anyhow::Result<ExitCode> {
    match Mode::parse() {
        Mode::Host { devices, command } => host::run(devices, &command),
        Mode::Redirect { socket, spec } => redirect::run(&socket, spec).map(|()| ExitCode::SUCCESS),
    }
}

/// Answers each line with one line, once it has been carried out.
fn answer_lines(
    input: impl BufRead,
    mut output: impl Write,
    mut run_command: impl FnMut(&str) -> anyhow::Result<Option<serde_json::Value>>,
) -> io::Result<()> {
    for line in input.lines() {
        let answer = match run_command(line?.trim()) {
            Ok(None) => "ok".to_owned(),
            Ok(Some(json)) => json.to_string(),
            Err(error) => format!("error: {error:#}"),
        };
        writeln!(output, "{answer}")?;
    }
    Ok(())
}
