//! The file or pipe that a command writes, which must never be one that it reads.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd},
    path::Path,
};

use airspyd_dsp::Quantiser;
use airspyd_iqfile::label;
use airspyd_model::{Format, Frequency, SampleRate};
use airspyd_report::terminal;
use anyhow::{Result, bail};
use num_complex::Complex32;
use rustix::fs::{FileType, Stat, fstat, stat};
use serde_json::json;

use super::report::{self, Summary};
use crate::{
    output_file::{OutputFile, name},
    rounding::left_only_zeros,
};

/// The file behind a path, after links; for `-`, the one behind `standard`.
fn status(path: &Path, standard: BorrowedFd<'_>) -> Option<Stat> {
    if path == "-" { fstat(standard) } else { stat(path) }.ok()
}

fn is_same(one: &Stat, other: &Stat) -> bool {
    (one.st_dev, one.st_ino) == (other.st_dev, other.st_ino)
}

/// The stored files that a command reads. A terminal or a socket may well be both read and written.
pub struct InputFiles(Vec<InputFile>);

struct InputFile {
    name: String,
    status: Stat,
}

impl InputFiles {
    pub fn new<'a>(paths: impl IntoIterator<Item = &'a Path>) -> Self {
        let mut files = Self(Vec::new());
        for path in paths {
            files.add(path);
        }
        files
    }

    pub fn add(&mut self, path: &Path) {
        let is_stored = |status: &Stat| {
            matches!(FileType::from_raw_mode(status.st_mode), FileType::RegularFile | FileType::BlockDevice)
        };
        if let Some(status) = status(path, io::stdin().as_fd()).filter(is_stored) {
            self.0.push(InputFile { name: label(path), status });
        }
    }

    /// Refuses an output that is one of the inputs, under any name.
    pub fn check(&self, output: &Path) -> Result<()> {
        let Some(target) = status(output, io::stdout().as_fd()) else { return Ok(()) };
        if let Some(input) = self.0.iter().find(|input| is_same(&input.status, &target)) {
            bail!(
                "writing {} would overwrite the input, {}; choose another output",
                name(output),
                input.name
            );
        }
        Ok(())
    }
}

/// Samples in one format, bare or as WAV. The file is created when there is something to write, so an
/// input that is refused at its start leaves an older output as it was.
pub struct Output {
    file: OutputFile,
    pub format: Format,
    /// Samples a second, which need not be whole.
    rate: Option<f64>,
    encoded: Vec<u8>,
    /// Whether any sample so far was not zero, before it was rounded and after.
    was_signal: bool,
    is_signal: bool,
}

impl Output {
    pub fn new(
        path: &Path,
        format: Format,
        rate: Option<f64>,
        centre: Option<Frequency>,
        inputs: &InputFiles,
    ) -> Result<Self> {
        inputs.check(path)?;
        let mut file = OutputFile::new(path)?;
        file.describe(format, rate.and_then(|rate| SampleRate::new(rate.round() as u32)), centre)?;
        Ok(Self { file, format, rate, encoded: Vec::new(), was_signal: false, is_signal: false })
    }

    /// Encodes and writes samples whose full scale is 1.
    pub fn write_samples(&mut self, samples: &[Complex32]) -> Result<()> {
        if self.format == Format::Cf32 {
            return self.file.write(bytemuck::cast_slice(samples));
        }
        self.encoded.resize(samples.len() * self.format.bytes_per_sample(), 0);
        Quantiser::new(self.format, 0.0).encode(samples, &mut self.encoded);
        if !self.is_signal {
            self.was_signal = self.was_signal || samples.iter().any(|&sample| sample != Complex32::ZERO);
            self.is_signal = !left_only_zeros(self.format, &self.encoded);
        }
        self.file.write(&self.encoded)
    }

    /// Writes the `raw` format.
    pub fn write_codes(&mut self, codes: &[u16]) -> Result<()> {
        self.file.write(bytemuck::cast_slice(codes))
    }

    /// Creates the file even if it stays empty, and says what is in it.
    pub fn finish(mut self, input_samples: u64) -> Result<Summary> {
        self.file.write(&[])?;
        let (path, format) = (self.file.path(), self.format);
        if self.was_signal && !self.is_signal {
            let remedy = "the signal is too weak for that, so give --format cf32";
            terminal::note(format_args!(
                "airspyctl: warning: {}: rounding to {format} left only zeros; {remedy}",
                name(path)
            ));
        }
        let samples = self.file.written() / format.bytes_per_sample() as u64;
        let [output, stdout] = [path, Path::new("-")].map(|path| status(path, io::stdout().as_fd()));
        let at_rate = self.rate.map(|rate| format!(" at {}", report::rate(rate))).unwrap_or_default();
        Ok(Summary {
            text: format!("{}: {samples} {format} samples{at_rate}", name(path)),
            json: json!({
                "path": path.to_string_lossy(),
                "format": format.name(),
                "input-samples": input_samples,
                "samples": samples,
                "sample-rate": self.rate,
            }),
            stdout_is_taken: output.zip(stdout).is_some_and(|(output, stdout)| is_same(&output, &stdout)),
        })
    }
}
