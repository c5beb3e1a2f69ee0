//! The IQ samples that a command reads.

use std::path::{Path, PathBuf};

use airspyd_iqfile::{Dataset, Description, Encoding, Reader, label};
use airspyd_model::{Frequency, SampleRate};
use anyhow::{Result, bail};
use indicatif::ProgressBar;
use num_complex::Complex32;
use serde_json::json;

use super::{
    output::InputFiles,
    report::{self, Summary},
};

/// The most samples that [`Input::next_block`] gives.
pub const BLOCK: usize = 8192;

/// A sample file, and the flags that override what it says of itself.
#[derive(Debug, clap::Args)]
#[group(skip)]
pub struct InputArguments {
    /// SigMF, WAV, .sdriq, samples under a name like meter_433.92M_250k.cu8, or - for standard input
    #[arg(value_name = "IN")]
    pub path: PathBuf,
    /// How IN stores its samples: cu8, cs8, cs16, cs32 or cf32
    #[arg(long, value_name = "FORMAT")]
    input_format: Option<Encoding>,
    /// The sample rate of IN, such as 2.5M
    #[arg(long, value_name = "R")]
    rate: Option<SampleRate>,
    /// The centre frequency of IN, such as 433.92M
    #[arg(long, alias = "center", value_name = "F")]
    centre: Option<Frequency>,
}

impl InputArguments {
    /// `assumed` is the format if neither the flags nor the file give one. With `json`, the summary
    /// says what the name was taken to mean, and no note does.
    pub fn open(&self, assumed: Option<Encoding>, json: bool) -> Result<Input<'_>> {
        let given = Description { encoding: self.input_format, rate: self.rate, centre: self.centre };
        let mut dataset = Dataset::open(&self.path, given)?;
        let encoding = dataset.iq_encoding(assumed)?;
        if let Some(reading) = dataset.reading_of_name().filter(|_| !json) {
            report::note(&self.path, reading);
        }
        match dataset.plain_format()?.filter(|&plain| plain != encoding) {
            Some(real) if real.is_real() => report::warn(
                &self.path,
                format_args!(
                    "it is read as {encoding}, but looks like real ADC codes; make IQ of them with `dsp convert`"
                ),
            ),
            Some(plain) => report::warn(
                &self.path,
                format_args!(
                    "it is read as {encoding}, but looks like {plain}; if so, give --input-format {plain}"
                ),
            ),
            None => {}
        }
        let files = InputFiles::new(dataset.paths());
        let Description { rate, centre, .. } = dataset.description();
        let name_reading = dataset
            .reading_of_name()
            .map(|_| json!({ "format": encoding.name(), "sample-rate": rate, "frequency": centre }));
        let reader = Reader::new(dataset, encoding);
        let progress = report::progress(reader.samples());
        Ok(Input {
            path: &self.path,
            reader,
            files,
            name_reading,
            progress,
            block: vec![Complex32::ZERO; BLOCK],
        })
    }
}

pub struct Input<'a> {
    path: &'a Path,
    pub reader: Reader,
    pub files: InputFiles,
    /// How the input is read, if that rests on its name.
    name_reading: Option<serde_json::Value>,
    progress: ProgressBar,
    block: Vec<Complex32>,
}

impl Input<'_> {
    /// The next samples, or `None` at the end.
    pub fn next_block(&mut self) -> Result<Option<&[Complex32]>> {
        let count = self.reader.read(&mut self.block)?;
        let samples = &self.block[..count];
        if let Some(index) = samples.iter().position(|sample| !sample.is_finite()) {
            bail!(
                "{}: sample {} is not a finite number; if the file is not cf32, give --input-format",
                label(self.path),
                self.progress.position() + index as u64,
            );
        }
        self.progress.inc(count as u64);
        Ok((count > 0).then_some(samples))
    }

    pub fn add_name_reading(&self, summary: &mut Summary) {
        if let Some(reading) = &self.name_reading {
            summary.json["input"] = reading.clone();
        }
    }

    /// Reports a cut-off end, and gives the number of samples read.
    pub fn finish(&self) -> u64 {
        self.progress.finish_and_clear();
        report::warn_if_cut_off(self.path, self.reader.cut_off_bytes());
        self.progress.position()
    }
}
