//! `airspyctl rx`

use std::{
    fs::File,
    io::{self, IsTerminal, Write},
    os::fd::AsFd,
    path::PathBuf,
    time::Duration,
};

use anyhow::Context as _;

use super::{
    Context, Target,
    capture::{self, Capture, Sink},
    json,
    stop::Stop,
    usage_error,
};
use crate::{client::Block, model::SampleRate};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,

    #[command(flatten)]
    capture: capture::Options,

    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

pub fn run(context: &Context, Arguments { target, capture, output }: &Arguments) -> anyhow::Result<()> {
    let to_stdout = output == "-";
    if to_stdout && io::stdout().is_terminal() {
        return Err(usage_error(
            "samples would garble the terminal; pipe them into a program, or give -o FILE",
        ));
    }
    let stop = Stop::on_signals(Duration::from_secs(1))?;
    let stop = if to_stdout { stop.or_closed_output()? } else { stop };
    // The stream comes first, so that a refusal leaves an existing file alone.
    let Some(capture) = Capture::open(context, target.device.clone(), capture, stop)? else { return Ok(()) };
    let name = if to_stdout { "standard output".to_owned() } else { format!("{output:?}") };
    // `Stdout` would search the samples for line breaks.
    let file = if to_stdout {
        io::stdout().as_fd().try_clone_to_owned().map(File::from)
    } else {
        File::create(output)
    };
    let file = file.with_context(|| format!("cannot create {name}"))?;
    let tally = capture.run(&mut Output { file, name })?;
    if context.json && !to_stdout { json::print(tally.json()) } else { Ok(()) }
}

struct Output {
    file: File,
    name: String,
}

impl Sink for Output {
    fn samples(&mut self, block: &Block<'_>, bytes: &[u8]) -> anyhow::Result<()> {
        self.silence(block.sample_rate(), bytes)
    }

    fn silence(&mut self, _: SampleRate, bytes: &[u8]) -> anyhow::Result<()> {
        self.file.write_all(bytes).with_context(|| format!("cannot write to {}", self.name))
    }
}
