//! The service.
//!
//! The control loop, `Daemon`, waits for the next event from udev (`hotplug`), the `bus`, a receiver or a
//! timer. It hands that to the `Station`, which holds the `pool` and carries out its decisions. Then it
//! publishes the outcome: to the state file, the bus, the journal and systemd.
//!
//! Samples take another way: from `usb` or `sim`, through a family's `driver`, to the threads of `stream`.

mod backend;
mod beacon_meter;
mod bus;
mod calls;
mod clipping_log;
mod config;
mod control;
mod downtime;
mod driver;
mod event_log;
mod hotplug;
mod job;
mod journal;
mod logging;
mod outage_log;
mod overload_log;
mod pool;
mod receivers;
mod replies;
pub mod sim;
mod spectra;
mod state_file;
mod station;
mod store;
mod stream;
mod systemd;
mod usb;

use std::{io::Write, path::PathBuf, process::ExitCode};

use airspyd_model::{Bus, printable};
use anyhow::anyhow;
use clap::Parser;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use self::{
    config::{ConfigFile, Configuration},
    control::Daemon,
};
use crate::sim::Spec;

/// Serves every Airspy receiver on this machine to any number of programs.
#[derive(Parser)]
#[command(name = "airspyd", version, override_usage = "airspyd [OPTIONS]")]
#[command(after_help = "Examples:\n  airspyd --check-config --config station.toml\n  \
    airspyd --bus session --simulate r2,tone=101M@-20")]
pub struct Arguments {
    /// The message bus to serve on
    #[arg(long, env = "AIRSPYD_BUS", value_name = "system|session|ADDRESS", default_value = "system")]
    bus: Bus,

    /// The configuration file [default: /etc/airspyd.toml, if it exists]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Also log each channel that opens on a receiver which covers it
    #[arg(long, env = "AIRSPYD_DEBUG", value_parser = clap::builder::FalseyValueParser::new())]
    debug: bool,

    /// Check the configuration file and exit
    #[arg(long)]
    check_config: bool,

    /// Serve a simulated receiver and leave real ones alone; may be repeated
    ///
    /// SPEC is r2, mini or hf, followed by any of ,serial=HEX ,tone=101M@-20 ,file=PATH[@-12]
    /// and ,noise=-70. Levels are in dB relative to the ADC's full scale.
    #[arg(long, value_name = "SPEC")]
    simulate: Vec<Spec>,

    /// Let all simulated receivers hear every SPEC's tones and files, and at the same moment
    #[arg(long, requires = "simulate")]
    same_air: bool,
}

/// The whole of the `airspyd` program.
pub fn main() -> ExitCode {
    let Arguments { bus, config, debug, check_config, mut simulate, same_air } = Arguments::parse();
    if same_air {
        Spec::share_air(&mut simulate);
    }
    let config = ConfigFile::new(config);
    airspyd_log::abort_on_panic("airspyd");
    let outcome = match logging::start(debug) {
        Err(error) => Err(anyhow!("cannot start the log's thread: {error}; raise the limit on tasks")),
        Ok(()) if check_config => check(&config),
        Ok(()) => serve(&bus, config, simulate),
    };
    let is_log_read = airspyd_log::flush();
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let message = printable(&format!("{error:#}"));
    systemd::report_failure(&message);
    if is_log_read {
        let _ = writeln!(std::io::stderr(), "airspyd: {message}");
    }
    ExitCode::FAILURE
}

fn check(config: &ConfigFile) -> anyhow::Result<()> {
    let Configuration { profiles, beacons } = config.load()?;
    // Loading has logged a warning for each setting that has no effect.
    airspyd_log::flush();
    let counted = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let receivers = counted(profiles.len(), "receiver");
    let verdict = match beacons.len() {
        _ if !config.exists() => "does not exist; every receiver gets the defaults".to_owned(),
        0 => format!("is valid, and names {receivers}"),
        count => format!("is valid, and names {receivers} and {}", counted(count, "beacon")),
    };
    let _ = writeln!(std::io::stdout(), "{config} {verdict}");
    Ok(())
}

fn serve(bus: &Bus, config: ConfigFile, simulate: Vec<Spec>) -> anyhow::Result<()> {
    // Each stream takes a descriptor, and the usual soft limit is below one user's quota.
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(async {
        let mut daemon = Daemon::new(bus, config, simulate).await?;
        let outcome = daemon.serve().await;
        let stopped = daemon.stop_receivers().await;
        // Dropping it would wait for any thread that is stuck in USB. Exiting does not.
        std::mem::forget(daemon);
        outcome.and(stopped)
    });
    runtime.shutdown_background();
    outcome
}
