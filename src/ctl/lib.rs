//! `airspyctl`: a file or folder per command, and a few files that they share. The smallest commands are
//! together in `administration`.

mod administration;
mod assignments;
mod benchmark;
mod calibrate;
mod capture;
mod config;
mod doctor;
mod dsp;
mod examples;
mod flag_hints;
mod get;
mod list;
mod listen;
mod megahertz;
mod monitor;
mod output_file;
mod progress;
mod record;
mod rounding;
mod run;
mod rx;
mod set;
mod sim;
mod spectrum;
mod station;
mod status;
mod stop;
mod watch;

use std::{fmt::Display, io, process::ExitCode, time::Duration};

use airspyd_client::{Options, blocking::Client};
use airspyd_model::{Bus, printable};
use airspyd_report::{json, terminal};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

/// Lists, controls and reads the receivers that airspyd serves.
#[derive(Parser)]
#[command(name = "airspyctl", version)]
#[command(after_help = "DEV is a receiver's serial or alias. It may be left out when there is one receiver.")]
struct Arguments {
    #[command(flatten)]
    context: Context,
    #[command(subcommand)]
    command: Command,
}

// The options that every command has.
#[derive(clap::Args)]
struct Context {
    /// The message bus that airspyd is on
    #[arg(
        long,
        global = true,
        env = "AIRSPYD_BUS",
        value_name = "system|session|ADDRESS",
        default_value = "system"
    )]
    #[arg(display_order = 100)]
    bus: Bus,

    /// Print results as JSON
    #[arg(long, global = true, display_order = 100)]
    json: bool,
}

impl Context {
    fn connect(&self) -> anyhow::Result<Client> {
        Ok(Client::connect_with(Options::new(self.bus.clone()))?)
    }

    /// Connects without starting the service, for commands that can do without it.
    fn connect_if_running(&self, timeout: Duration) -> Result<Client, airspyd_client::Error> {
        Client::connect_with(Options::new(self.bus.clone()).start_service(false).timeout(timeout))
    }

    /// Prints a result in the form that was asked for.
    fn print(&self, json: serde_json::Value, text: impl Display) -> anyhow::Result<()> {
        if self.json { json::print(json) } else { Ok(terminal::print(text)?) }
    }
}

// The receiver that a command is about.
#[derive(clap::Args)]
struct Target {
    /// The receiver's serial or alias
    #[arg(value_name = "DEV")]
    device: Option<String>,
}

impl Target {
    /// Empty stands for the only receiver.
    fn name(&self) -> &str {
        self.device.as_deref().unwrap_or_default()
    }
}

#[derive(Subcommand)]
enum Command {
    /// List the receivers
    List,
    /// Show settings, statistics and streams, of one receiver or of all
    Status(Target),
    /// Print every change as it happens
    Watch,
    /// Print one setting's bare value, for scripts
    Get(get::Arguments),
    /// Change a receiver's settings, all or none
    Set(set::Arguments),
    /// Hand a receiver to a program that opens USB itself
    Release {
        #[command(flatten)]
        target: Target,
        /// Take it back
        #[arg(long)]
        undo: bool,
    },
    /// Reopen a receiver and start it afresh
    Restart(Target),
    /// Write samples to a file or a pipe, through any replug
    Rx(rx::Arguments),
    /// Record samples as SigMF, with their settings, retunes and gaps
    Record(record::Arguments),
    /// Demodulate a station, and play it or write its audio
    Listen(listen::Arguments),
    /// Measure an averaged spectrum or sweep a range, as CSV or as a picture
    Spectrum(spectrum::Arguments),
    /// Watch and tune the receivers, with a live spectrum and waterfall
    #[command(after_help = "DEV is the receiver to show first. Press ? in the monitor for its keys.")]
    Monitor(Target),
    /// Run a program that uses libairspy, libairspyhf, SoapySDR or libusb through airspyd
    Run(run::Arguments),
    /// Serve a live page, metrics, rtl_tcp and SpyServer's protocol
    Serve(airspyd_serve::Arguments),
    /// Configure airspyd, trunk-recorder or OP25 for a site, from its frequencies or the files that list them
    Station(station::Arguments),
    /// Measure a signal of known frequency, and print the ppm to set
    Calibrate(calibrate::Arguments),
    /// Measure how many channels this machine can carry, on a simulated receiver
    Benchmark(benchmark::Arguments),
    /// Check the installation, and say how to fix what is wrong
    Doctor(doctor::Arguments),
    /// Print what was set and what the file says, as a configuration file
    Config,
    /// Read the configuration file again
    Reload,
    /// Drop a receiver that is gone for good, with its run-time settings
    Forget {
        /// The receiver's serial. It must be unplugged, have no streams and not be in the configuration file
        #[arg(value_name = "DEV")]
        device: String,
    },
    /// Stage a mishap for a simulated receiver
    #[command(subcommand)]
    Sim(sim::Command),
    /// Convert, decimate or channelize a sample file, with no daemon
    #[command(subcommand)]
    Dsp(dsp::Command),
}

/// The command line and its help.
pub fn command() -> clap::Command {
    examples::add(Arguments::command(), &[])
}

/// The whole of the `airspyctl` program.
pub fn main() -> ExitCode {
    let parsed = command().try_get_matches().and_then(|matches| Arguments::from_arg_matches(&matches));
    let Arguments { context, command } =
        parsed.unwrap_or_else(|error| flag_hints::improve(error, command(), std::env::args_os()).exit());
    airspyd_log::abort_on_panic("airspyctl");
    let outcome = match command {
        Command::List => list::run(&context),
        Command::Status(target) => status::run(&context, &target),
        Command::Watch => watch::run(&context),
        Command::Get(arguments) => get::run(&context, &arguments),
        Command::Set(arguments) => set::run(&context, &arguments),
        Command::Release { target, undo } => administration::release(&context, &target, undo),
        Command::Restart(target) => administration::restart(&context, &target),
        Command::Rx(arguments) => rx::run(&context, &arguments),
        Command::Record(arguments) => record::run(&context, &arguments),
        Command::Listen(arguments) => listen::run(&context, &arguments),
        Command::Spectrum(arguments) => spectrum::run(&context, &arguments),
        Command::Monitor(target) => monitor::run(&context, &target),
        Command::Run(arguments) => run::run(&context, &arguments),
        Command::Serve(arguments) => serve(&context, &arguments),
        Command::Station(arguments) => station::run(&context, &arguments),
        Command::Calibrate(arguments) => calibrate::run(&context, &arguments),
        Command::Benchmark(arguments) => benchmark::run(&context, &arguments),
        Command::Doctor(arguments) => doctor::run(&context, &arguments),
        Command::Config => config::run(&context),
        Command::Reload => administration::reload(&context),
        Command::Forget { device } => administration::forget(&context, &device),
        Command::Sim(command) => sim::run(&context, &command),
        Command::Dsp(command) => dsp::run(command, context.json),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    if causes.any(|cause| cause.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    if let Some(usage) = error.downcast_ref::<clap::Error>() {
        usage.exit();
    }
    terminal::note(format_args!("airspyctl: {}", printable(&format!("{error:#}"))));
    ExitCode::FAILURE
}

fn serve(context: &Context, arguments: &airspyd_serve::Arguments) -> anyhow::Result<()> {
    stop::Stop::on_signals(Duration::ZERO)?;
    airspyd_serve::run(&context.bus, arguments)
}

/// Wrong usage that clap cannot see by itself. It ends the program with code 2.
fn usage_error(message: impl Display) -> anyhow::Error {
    clap::Error::raw(clap::error::ErrorKind::InvalidValue, format!("{message}\n")).into()
}
