//! `airspyctl record`
//!
//! A [`Recorder`] writes the SigMF files. Its `Segmenter` decides where capture segments begin, and an
//! [`OriginWatcher`] follows the receiver and its settings.

mod origin;
mod recorder;
mod segments;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use airspyd_iqfile::{Pair, Recording, label};
use airspyd_report::{doctor::counted, json, terminal};
use anyhow::{Context as _, bail};
use rustix::fs::{Access, access};
use serde_json::{Value as Json, json};

use self::{origin::OriginWatcher, recorder::Recorder};
use super::{
    Context,
    capture::{self, Capture, SplitOptions},
    stop::Stop,
    usage_error,
};

#[derive(clap::Args)]
#[command(override_usage = "airspyctl record [OPTIONS] [DEV] NAME")]
pub struct Arguments {
    #[command(flatten)]
    capture: capture::Options,

    /// What the recording is of, for its metadata
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,

    #[command(flatten)]
    split: SplitOptions,

    /// Replace a recording of the same name
    #[arg(long)]
    force: bool,

    // One list, because clap misreads an optional DEV when options stand between it and NAME.
    /// The receiver, unless there is only one; then the name of NAME.sigmf-data and NAME.sigmf-meta
    #[arg(required = true, value_name = "NAME")]
    words: Vec<PathBuf>,
}

pub fn run(context: &Context, arguments: &Arguments) -> anyhow::Result<()> {
    let (device, name) = match &arguments.words[..] {
        [name] => (None, name),
        [device, name] => (Some(device.to_string_lossy().into_owned()), name),
        _ => return Err(usage_error("give at most a receiver and a name; quote a name that has spaces")),
    };
    let pair = destination(name, arguments.force)?;
    let stop = Stop::on_signals(Duration::from_secs(5))?;
    let format = arguments.capture.format.unwrap_or_default();
    let options =
        capture::Options { begins_on: arguments.split.period()?, ..arguments.capture.for_output(true) };
    let Some(capture) = Capture::open(context, device, &options, format, stop)? else {
        return Ok(());
    };
    let watcher = OriginWatcher::start(&capture.client, capture.stream.tuner())?;
    let mut recorder = Recorder::new(arguments, pair, format, watcher);
    let outcome = capture.run(&mut recorder);
    let parts = recorder.close();
    match outcome {
        Ok(tally) if context.json => {
            let mut report = tally.json();
            report["recordings"] = parts.iter().map(part_json).collect();
            json::print(report)
        }
        Ok(_) if parts.is_empty() => {
            terminal::note("No samples came, so nothing was written.");
            Ok(())
        }
        Ok(_) => Ok(parts.iter().map(part_text).try_for_each(terminal::print)?),
        Err(error) if parts.is_empty() => Err(error),
        Err(error) => {
            let last = parts.last().map(part_text).unwrap_or_default();
            let earlier = if parts.len() > 1 { ", and in the parts before it" } else { "" };
            bail!("{error:#}. What was written until then is kept in {last}{earlier}")
        }
    }
}

/// Refuses a name now, rather than when the first samples come, which may be hours later.
fn destination(name: &Path, force: bool) -> anyhow::Result<Pair> {
    if name == "-" {
        return Err(usage_error("a recording is two files; for a pipe use `airspyctl rx -o -`"));
    }
    if name.file_name().is_none() || name.as_os_str().as_encoded_bytes().ends_with(b"/") {
        return Err(usage_error(format_args!("{name:?} is a directory; add a name for the recording")));
    }
    let pair = Pair::named(name);
    if let Some(existing) = pair.existing().find(|_| !force) {
        bail!("{} exists already; choose another name, or give --force to replace it", label(&existing));
    }
    let directory = name.parent().filter(|parent| *parent != "").unwrap_or(Path::new("."));
    access(directory, Access::WRITE_OK).with_context(|| format!("cannot write in {}", label(directory)))?;
    Ok(pair)
}

fn part_text(Recording { pair, rate, samples, segments }: &Recording) -> String {
    let seconds = rate.duration_of(*samples).as_secs_f64();
    format!("{}: {seconds:.3} s at {rate} in {}", label(&pair.meta()), counted(*segments, "segment"))
}

fn part_json(Recording { pair, rate, samples, segments }: &Recording) -> Json {
    json!({
        "meta": pair.meta().to_string_lossy(),
        "data": pair.data().to_string_lossy(),
        "sample-rate": rate,
        "samples": samples,
        "segments": segments,
    })
}
