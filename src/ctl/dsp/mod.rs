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
mod report;
mod taps;

/// A job on a sample file.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Turn an R2's or Mini's ADC codes, as `airspy_rx -t 4` or `-t 5` writes them, into IQ samples
    Convert(convert::Arguments),
    /// Divide the sample rate by a power of two, with half-band filters in 16-bit arithmetic
    Decimate(decimate::Arguments),
    /// ChannelParams a recording into evenly spaced channels, one file each
    Channelize(channelize::Arguments),
}

/// Does the job and says what was written, as JSON if `json` is set.
pub fn run(command: Command, json: bool) -> anyhow::Result<()> {
    let summary = match command {
        Command::Convert(arguments) => convert::run(arguments),
        Command::Decimate(arguments) => decimate::run(arguments),
        Command::Channelize(arguments) => channelize::run(arguments),
    }?;
    Ok(summary.print(json)?)
}
