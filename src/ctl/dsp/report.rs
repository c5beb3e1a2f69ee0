//! What the commands say: progress and warnings on the way, and a summary at the end.

use std::{fmt::Display, io, path::Path};

use airspyd_iqfile::label;
use airspyd_model::SampleRate;
use airspyd_report::{doctor::counted, terminal};
use indicatif::{ProgressBar, ProgressStyle};

/// What a command wrote, for people and for programs.
pub struct Summary {
    pub text: String,
    pub json: serde_json::Value,
    /// Whether the samples went to standard output, so that the summary must not.
    pub stdout_is_taken: bool,
}

impl Summary {
    pub fn print(&self, json: bool) -> io::Result<()> {
        match (json, self.stdout_is_taken) {
            (false, false) => terminal::print(&self.text)?,
            (false, true) => {}
            (true, false) => terminal::print(&self.json)?,
            (true, true) => terminal::note(&self.json),
        }
        Ok(())
    }
}

/// A bar on standard error if that is a terminal, or a count if the total is unknown.
pub fn progress(total_samples: Option<u64>) -> ProgressBar {
    let template = match total_samples {
        Some(_) => "{wide_bar} {percent:>3}%, {eta} left",
        None => "{human_pos} samples in {elapsed}",
    };
    let style = ProgressStyle::with_template(template).expect("both templates are well formed");
    total_samples.map_or_else(ProgressBar::no_length, ProgressBar::new).with_style(style)
}

/// Says how the input was understood.
pub fn note(input: &Path, text: impl Display) {
    terminal::note(format_args!("airspyctl: {}: {text}", label(input)));
}

/// Reports a flaw of the input that did not stop the job.
pub fn warn(input: &Path, flaw: impl Display) {
    terminal::note(format_args!("airspyctl: warning: {}: {flaw}", label(input)));
}

/// Reports the bytes, if any, that were too few for a last sample.
pub fn warn_if_cut_off(input: &Path, bytes: usize) {
    if bytes > 0 {
        warn(input, format_args!("its last sample is cut off; {} left out", counted(bytes as u64, "byte")));
    }
}

/// Reports the samples, if any, that were too large for the arithmetic.
pub fn warn_if_clipped(input: &Path, samples: u64) {
    if samples > 0 {
        warn(input, format_args!("samples beyond full scale, which were clipped: {samples}"));
    }
}

/// A rate that need not be whole, to the nearest sample a second.
pub fn rate(per_second: f64) -> String {
    SampleRate::new(per_second.round() as u32).map_or(format!("{per_second} S/s"), |rate| rate.to_string())
}
