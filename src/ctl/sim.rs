//! `airspyctl sim`

use airspyd_client::{
    Error,
    administration::{self, SimulatedEvent},
};
use airspyd_model::{ErrorKind, Frequency, ParseError, parse_decibels};
use anyhow::{Result, anyhow};
use serde_json::json;

use super::{Context, Target, administration::report_state};

/// The gain that stands for `off`.
const OFF_DB: f64 = -200.0;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Pull its cable
    Unplug(Target),
    /// Put the cable back
    Plug(Target),
    /// Make it fall silent until it is restarted
    Stall(Target),
    /// Inject any fault
    #[command(allow_missing_positional = true)]
    Fault {
        #[command(flatten)]
        target: Target,
        /// stall, wedge-until-reopen, wedge-until-reset, wedge-until-replug, halt, lost-packet,
        /// garbage-replies or short-replies
        kind: String,
    },
    /// Weaken its antenna, or mend it
    #[command(allow_missing_positional = true, allow_negative_numbers = true)]
    Antenna {
        #[command(flatten)]
        target: Target,
        /// What the antenna adds to every signal in dB, such as -30; or off, or on
        #[arg(value_parser = gain)]
        gain: f64,
    },
    /// Let its crystal drift
    #[command(allow_missing_positional = true, allow_negative_numbers = true)]
    Drift {
        #[command(flatten)]
        target: Target,
        /// How far too high it tunes, which is what its setting ppm then needs
        ppm: f64,
    },
    /// Let a share of its samples go missing
    #[command(allow_missing_positional = true)]
    Shortfall {
        #[command(flatten)]
        target: Target,
        /// The share in percent, up to 90; 0 ends it
        #[arg(value_parser = percent)]
        percent: f64,
    },
    /// Turn a transmitter down, off or on, for every receiver
    #[command(allow_negative_numbers = true)]
    Transmitter {
        /// The frequency of a tone, or one within a recording
        frequency: Frequency,
        /// Its power in dB relative to the level that it was given, such as -30; or off, or on
        #[arg(value_parser = gain)]
        gain: f64,
    },
}

fn gain(text: &str) -> Result<f64, ParseError> {
    match text {
        "off" => Ok(OFF_DB),
        "on" => Ok(0.0),
        _ => parse_decibels(text),
    }
}

fn percent(text: &str) -> Result<f64, ParseError> {
    let number = text.trim_end_matches('%').parse().ok().filter(|percent| (0.0..=90.0).contains(percent));
    number.ok_or_else(|| ParseError::new(text, "a share in percent", "give a number from 0 to 90"))
}

pub fn run(context: &Context, command: &Command) -> Result<()> {
    let client = context.connect()?;
    let (target, event) = match command {
        Command::Unplug(target) => (target, SimulatedEvent::Unplug),
        Command::Plug(target) => (target, SimulatedEvent::Plug),
        Command::Stall(target) => (target, SimulatedEvent::Stall),
        Command::Fault { target, kind } => (target, SimulatedEvent::Fault(kind)),
        Command::Antenna { target, gain } => (target, SimulatedEvent::Antenna(*gain)),
        Command::Drift { target, ppm } => (target, SimulatedEvent::TuningError(*ppm)),
        Command::Shortfall { target, percent } => (target, SimulatedEvent::ClockError(-1e4 * percent)),
        &Command::Transmitter { frequency, gain } => {
            administration::set_transmitter(&client, frequency, gain).map_err(explain)?;
            let power = if gain == OFF_DB { "off".to_owned() } else { format!("at {gain:+} dB") };
            let text = format!("the transmitter on {frequency} is {power}");
            return context.print(json!({ "frequency": frequency, "gain-db": gain }), text);
        }
    };
    // A receiver that has been forgotten can still be plugged in again, by its serial.
    let known = client.device(target.name()).map(|device| device.serial);
    let serial = known.or_else(|error| target.name().parse().map_err(|_| error))?;
    administration::simulate(&client, event, serial).map_err(explain)?;
    report_state(context, &client, serial)
}

/// A daemon without a simulator lacks the whole interface.
fn explain(error: Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::Failed => anyhow!("this airspyd serves real receivers; start one with --simulate r2"),
        _ => error.into(),
    }
}
