//! `airspyctl dsp`: the service's signal processing, on files and pipes. No daemon is needed.
//!
//! Each command works a block at a time, so memory does not depend on the input's size.

mod channel_files;
mod channelize;
mod codes;
mod convert;
mod decimate;
mod input;
mod output;
mod real_input;
mod report;
mod scaled_converter;
mod taps;

/// A job on a sample file.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Turn an R2's or Mini's real samples, as `airspy_rx -t 1`, 3, 4 or 5 writes them, into IQ
    Convert(convert::Arguments),
    /// Divide the sample rate by a power of two, with half-band filters in 16-bit arithmetic
    Decimate(decimate::Arguments),
    /// Cut a recording into evenly spaced channels, one file each
    Channelize(channelize::Arguments),
}

/// Does the job and says what was written, as JSON if `json` is set.
pub fn run(command: Command, json: bool) -> anyhow::Result<()> {
    let summary = match command {
        Command::Convert(arguments) => convert::run(arguments, json),
        Command::Decimate(arguments) => decimate::run(arguments, json),
        Command::Channelize(arguments) => channelize::run(arguments, json),
    }?;
    Ok(summary.print(json)?)
}
