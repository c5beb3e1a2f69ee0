//! What a capture has written and lost ([`Tally`]), and how it is shown on standard error ([`Progress`]).

use std::time::Duration;

use airspyd_model::{Format, Frequency, Gap, GapCause, SampleRate};
use airspyd_report::terminal;
use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value as Json, json};

/// What has been written, and what was lost.
#[derive(Default)]
pub struct Tally {
    pub samples: u64,
    pub gaps: u64,
    pub lost_samples: u64,
    /// The time that was written at earlier rates.
    earlier: Duration,
    rate: Option<SampleRate>,
    samples_at_rate: u64,
}

impl Tally {
    pub fn time(&self) -> Duration {
        self.earlier + self.rate.map_or(Duration::ZERO, |rate| rate.duration_of(self.samples_at_rate))
    }

    pub fn json(&self) -> Json {
        json!({ "samples": self.samples, "gaps": self.gaps, "lost-samples": self.lost_samples })
    }
}

/// A status line on a terminal, with notes printed above it.
pub struct Progress {
    pub tally: Tally,
    line: ProgressBar,
    json: bool,
}

impl Progress {
    pub fn new(json: bool) -> Self {
        let style =
            ProgressStyle::with_template("{wide_msg}").unwrap_or_else(|_| ProgressStyle::default_spinner());
        let line = if json { ProgressBar::hidden() } else { ProgressBar::new_spinner() };
        Self {
            tally: Tally::default(),
            line: line.with_style(style).with_finish(ProgressFinish::AndLeave),
            json,
        }
    }

    /// Says what the samples are, as the first of them are written.
    pub fn start(&self, centre: Frequency, rate: SampleRate, format: Format, text: Option<String>) {
        let json =
            json!({ "event": "start", "frequency": centre, "sample-rate": rate, "format": format.name() });
        self.note(json, text.unwrap_or_else(|| format!("receiving {centre} at {rate} as {format}")));
    }

    pub fn wrote(
        &mut self,
        samples: u64,
        format: Format,
        rate: SampleRate,
        status: impl FnOnce() -> Option<String>,
    ) {
        let tally = &mut self.tally;
        tally.samples += samples;
        if tally.rate != Some(rate) {
            (tally.earlier, tally.rate, tally.samples_at_rate) = (tally.time(), Some(rate), 0);
        }
        tally.samples_at_rate += samples;
        if !self.line.is_hidden() {
            let (seconds, size) =
                (tally.time().as_secs_f64(), HumanBytes(tally.samples * format.bytes_per_sample() as u64));
            let lost = tally.lost_samples;
            let amount = || format!("{seconds:.1} s of {format} at {rate}, {size}, {lost} samples lost");
            self.line.set_message(status().unwrap_or_else(amount));
        }
    }

    /// Replaces the status line.
    pub fn show(&self, message: String) {
        self.line.set_message(message);
    }

    pub fn gap(&mut self, Gap { cause, samples, exact, .. }: Gap, rate: SampleRate) {
        self.tally.gaps += 1;
        self.tally.lost_samples += samples;
        let (seconds, about) = (rate.duration_of(samples).as_secs_f64(), if exact { "" } else { "about " });
        let json = json!({ "event": "gap", "cause": cause.name(), "samples": samples, "exact": exact });
        self.note(json, format!("gap: {cause}, {about}{samples} samples ({seconds:.3} s) lost"));
    }

    pub fn pause(&self, cause: GapCause, explanation: &str) {
        self.note(json!({ "event": "paused", "cause": cause.name() }), format!("waiting: {explanation}"));
    }

    pub fn warn(&self, warning: &str) {
        self.note(json!({ "event": "warning", "text": warning }), format!("warning: {warning}"));
    }

    /// For what a program that reads JSON can work out itself.
    pub fn remark(&self, text: &str) {
        if !self.json {
            self.line.suspend(|| terminal::note(text));
        }
    }

    fn note(&self, json: Json, text: String) {
        self.line.suspend(|| terminal::note(if self.json { json.to_string() } else { text }));
    }
}
