//! `airspyctl rx`

use std::{path::PathBuf, time::Duration};

use airspyd_model::{Format, SampleRate};
use airspyd_report::json;
use anyhow::ensure;

use super::{
    Context, Target,
    capture::{self, Capture, Chunk, Sink},
    output_file::{self, OutputFile},
    stop::Stop,
    usage_error,
};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,

    #[command(flatten)]
    capture: capture::Options,

    /// The file to write, or - for standard output; .cf32, .cs16, .cu8 or .wav chooses the format
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

pub fn run(context: &Context, Arguments { target, capture, output }: &Arguments) -> anyhow::Result<()> {
    if capture.asks_for_nothing() {
        return Err(usage_error("a limit of 0 would write nothing; leave it out to write until Ctrl-C"));
    }
    let mut file = OutputFile::new(output)?;
    let format = output_file::choose_format(output, capture.format, Format::Cf32)?;
    let to_stdout = output == "-";
    let stop = Stop::on_signals(Duration::from_secs(1))?;
    let stop = if to_stdout { stop.or_closed_output()? } else { stop };
    let capture = &capture.for_output(file.is_regular());
    // The stream comes first, so that a refusal creates no file.
    let Some(capture) = Capture::open(context, target.device.clone(), capture, format, stop)? else {
        return Ok(());
    };
    file.open()?;
    let tally = capture.run(&mut Output { file, format, first_rate: None })?;
    if context.json && !to_stdout { json::print(tally.json()) } else { Ok(()) }
}

struct Output {
    file: OutputFile,
    format: Format,
    first_rate: Option<SampleRate>,
}

impl Sink for Output {
    fn write(&mut self, Chunk { position, bytes, .. }: Chunk<'_>) -> anyhow::Result<()> {
        let rate = position.rate;
        match self.first_rate {
            None => self.file.describe(self.format, Some(rate), Some(position.frequency))?,
            Some(first) => ensure!(
                rate == first || !output_file::is_wav(self.file.path()),
                "the receiver's rate changed to {rate}, so {} ends there; give --rate to keep one rate, or use \
                 `airspyctl record`",
                output_file::name(self.file.path())
            ),
        }
        self.first_rate.get_or_insert(rate);
        self.file.write(bytes)
    }
}
