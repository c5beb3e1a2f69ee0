//! The file or pipe that a command writes, which must never be one that it reads.

use std::{
    fs::File,
    io::{self, Write},
    os::fd::{AsFd, BorrowedFd},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use num_complex::Complex32;
use rustix::fs::{FileType, Stat, fstat, stat};
use serde_json::json;

use super::report::Summary;
use crate::{
    dsp::Quantiser,
    iqfile::{Encoding, label},
    model::Format,
};

/// The file behind a path, after links; for `-`, the one behind `standard`.
fn status(path: &Path, standard: BorrowedFd<'_>) -> Option<Stat> {
    if path == "-" { fstat(standard) } else { stat(path) }.ok()
}

fn is_same(one: &Stat, other: &Stat) -> bool {
    (one.st_dev, one.st_ino) == (other.st_dev, other.st_ino)
}

fn name(output: &Path) -> String {
    if output == "-" { "standard output".to_owned() } else { label(output) }
}

/// The stored files that a command reads. A terminal or a socket may well be both read and written.
pub struct Protected(Vec<(String, Stat)>);

impl Protected {
    pub fn new<'a>(inputs: impl IntoIterator<Item = &'a Path>) -> Self {
        let is_stored = |status: &Stat| {
            matches!(FileType::from_raw_mode(status.st_mode), FileType::RegularFile | FileType::BlockDevice)
        };
        let entry = |path| Some((label(path), status(path, io::stdin().as_fd()).filter(is_stored)?));
        Self(inputs.into_iter().filter_map(entry).collect())
    }

    /// Refuses an output that is one of them, under any name.
    pub fn check(&self, output: &Path) -> Result<()> {
        let Some(target) = status(output, io::stdout().as_fd()) else { return Ok(()) };
        if let Some((input, _)) = self.0.iter().find(|(_, input)| is_same(input, &target)) {
            bail!("writing {} would overwrite the input, {input}; choose another output", name(output));
        }
        Ok(())
    }
}

/// The format that an output's extension promises, so that no file lies about what it holds.
pub fn format_named_by(output: &Path) -> Result<Option<Format>> {
    let extension = output.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let encoding = extension.parse::<Encoding>().ok();
    let format = encoding.and_then(|encoding| encoding.name().parse().ok());
    ensure!(
        format.is_some() || (encoding.is_none() && !["wav", "sigmf-meta"].contains(&extension.as_str())),
        "{}: cannot write .{extension} files; end the name in .cf32, .cs16 or .cu8, or give --format",
        name(output),
    );
    Ok(format)
}

/// Bare samples in one format. The file is created when there is something to write, so an input
/// that is refused at its start leaves an older output as it was.
pub struct Output {
    path: PathBuf,
    format: Format,
    file: Option<File>,
    bytes_written: u64,
    encoded: Vec<u8>,
}

impl Output {
    pub fn new(path: PathBuf, format: Format, inputs: &Protected) -> Result<Self> {
        inputs.check(&path)?;
        Ok(Self { path, format, file: None, bytes_written: 0, encoded: Vec::new() })
    }

    /// Encodes and writes samples whose full scale is 1.
    pub fn write_samples(&mut self, samples: &[Complex32]) -> Result<()> {
        let mut encoded = std::mem::take(&mut self.encoded);
        encoded.resize(samples.len() * self.format.bytes_per_sample(), 0);
        Quantiser::new(self.format, 0.0).encode(samples, &mut encoded);
        self.write(&encoded)?;
        self.encoded = encoded;
        Ok(())
    }

    /// Writes samples that are in the output's format already.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.bytes_written += bytes.len() as u64;
        let written = self.file().and_then(|file| file.write_all(bytes));
        written.with_context(|| format!("cannot write {}", name(&self.path)))
    }

    fn file(&mut self) -> io::Result<&mut File> {
        let file = match self.file.take() {
            Some(file) => file,
            // `Stdout` itself would search the samples for line ends.
            None if self.path == *"-" => io::stdout().as_fd().try_clone_to_owned()?.into(),
            None => File::create(&self.path)?,
        };
        Ok(self.file.insert(file))
    }

    /// Creates the file even if it stays empty, and says what is in it.
    pub fn finish(mut self, input_samples: u64) -> Result<Summary> {
        self.write(&[])?;
        let Self { path, format, bytes_written, .. } = self;
        let samples = bytes_written / format.bytes_per_sample() as u64;
        let [output, stdout] = [&path, Path::new("-")].map(|path| status(path, io::stdout().as_fd()));
        Ok(Summary {
            text: format!("{}: {samples} {format} samples", name(&path)),
            json: json!({
                "path": path.to_string_lossy(),
                "format": format.name(),
                "input-samples": input_samples,
                "samples": samples,
            }),
            stdout_is_taken: output.zip(stdout).is_some_and(|(output, stdout)| is_same(&output, &stdout)),
        })
    }
}
