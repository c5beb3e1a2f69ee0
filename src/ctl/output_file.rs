//! The file or pipe that a command writes to.
//!
//! [`OutputFile`] refuses places where samples would do harm, and leaves an older file as it is until
//! there is something to write. [`choose_format`] obeys the ending of its name.

use std::{
    fs::File,
    io::{self, IsTerminal, Write},
    os::{fd::AsFd, unix::fs::FileExt},
    path::{Path, PathBuf},
};

use airspyd_iqfile::{Description, WavFormat, describe_path, has_extension, label, sigmf};
use airspyd_model::{Format, Frequency, SampleRate};
use airspyd_report::terminal;
use anyhow::{Context, Result, bail};

use super::usage_error;

/// How messages refer to an output.
pub fn name(path: &Path) -> String {
    if path == "-" { "standard output".to_owned() } else { label(path) }
}

pub fn is_wav(path: &Path) -> bool {
    has_extension(path, "wav") || has_extension(path, "wave")
}

fn warn(path: &Path, warning: impl std::fmt::Display) {
    terminal::note(format_args!("airspyctl: warning: {}: {warning}", name(path)));
}

/// The format that was `given`, or else the one that the name promises, or else the `default`.
pub fn choose_format(path: &Path, given: Option<Format>, default: Format) -> Result<Format> {
    match (given, describe_path(path).description.encoding) {
        (Some(format), Some(named)) if named.format() != Some(format) => {
            warn(path, format_args!("its name says {named}, but --format {format} is what it will hold"));
            Ok(format)
        }
        (Some(format), _) => Ok(format),
        (None, Some(named)) => named.format().with_context(|| {
            format!("{}: cannot write {named}; end the name in .cf32, .cs16, .cu8 or .wav", name(path))
        }),
        // Every program that reads WAV reads 16 bits.
        (None, None) => Ok(if is_wav(path) { Format::Cs16 } else { default }),
    }
}

/// Warns if the name gives a rate and would be read as another tuning than the `actual` one.
fn warn_if_name_misleads(path: &Path, actual: Description) {
    let named = Description { encoding: None, ..describe_path(path).description };
    let rate_differs = named.rate.zip(actual.rate).is_some_and(|(named, actual)| named != actual);
    // People round the centre in a name.
    let tolerance = actual.rate.map_or(0, |rate| u64::from(rate.get()) / 100);
    let centres = named.centre.zip(actual.centre).filter(|_| named.rate.is_some());
    if rate_differs || centres.is_some_and(|(named, actual)| named.hz().abs_diff(actual.hz()) > tolerance) {
        warn(path, format_args!("its name says {named}, but it will have {actual}"));
    }
}

/// Refuses to write over a part of a SigMF recording, also through a link.
pub fn check_not_sigmf(path: &Path) -> Result<()> {
    const REMEDY: &str = "choose another name, or make a recording with `airspyctl record`";
    for path in [path.to_owned()].into_iter().chain(path.canonicalize()) {
        if has_extension(&path, sigmf::META) || has_extension(&path, sigmf::ARCHIVE) {
            bail!("{}: this command does not write SigMF; {REMEDY}", label(&path));
        }
        if has_extension(&path, sigmf::DATA) && sigmf::metadata_path(&path).is_some() {
            bail!(
                "{} is part of a SigMF recording, whose metadata would become wrong; {REMEDY}",
                label(&path)
            );
        }
    }
    Ok(())
}

pub struct OutputFile {
    path: PathBuf,
    file: Option<File>,
    wav: Option<WavFormat>,
    /// How many bytes of samples have been written. `None` while an older file is still whole.
    written: Option<u64>,
}

impl OutputFile {
    /// Checks the destination, which is standard output for `-`. No file is touched yet.
    pub fn new(path: &Path) -> Result<Self> {
        check_not_sigmf(path)?;
        if has_extension(path, sigmf::DATA) {
            warn(path, "it will have no metadata; `airspyctl record` writes both files of SigMF");
        }
        let mut output = Self { path: path.to_owned(), file: None, wav: None, written: None };
        if path == "-" {
            output.open()?;
        }
        Ok(output)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it is or will be an ordinary file, rather than a pipe or a device.
    pub fn is_regular(&self) -> bool {
        let metadata = self.file.as_ref().map_or_else(|| self.path.metadata(), File::metadata);
        metadata.ok().is_none_or(|metadata| metadata.is_file())
    }

    /// Puts this header before the samples.
    pub fn set_wav_format(&mut self, format: WavFormat) {
        self.wav = Some(format);
    }

    /// Takes the tuning of the samples. It goes into the header of a WAV file, and is compared with any other name.
    pub fn describe(
        &mut self,
        format: Format,
        rate: Option<SampleRate>,
        centre: Option<Frequency>,
    ) -> Result<()> {
        if is_wav(&self.path) {
            let rate = rate.with_context(|| {
                format!(
                    "{}: a WAV header needs the sample rate, which is unknown; give --rate",
                    name(&self.path)
                )
            })?;
            self.set_wav_format(WavFormat::samples(format, rate, centre));
        } else if format != Format::Raw {
            warn_if_name_misleads(&self.path, Description { encoding: None, rate, centre });
        }
        Ok(())
    }

    /// Opens or creates the file now, to learn early that this fails. Its contents stay.
    pub fn open(&mut self) -> Result<&File> {
        let file = match self.file.take() {
            Some(file) => Ok(file),
            // `Stdout` itself would search the samples for line ends.
            None if self.path == *"-" => io::stdout().as_fd().try_clone_to_owned().map(File::from),
            None => File::options().write(true).create(true).truncate(false).open(&self.path),
        };
        let file = file.with_context(|| format!("cannot create {}", name(&self.path)))?;
        if file.is_terminal() {
            return Err(usage_error(
                "samples would garble the terminal; pipe them into a program, or name a file",
            ));
        }
        Ok(self.file.insert(file))
    }

    /// The first write replaces what the file held.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if self.file.is_none() {
            self.open()?;
        }
        self.append(bytes).with_context(|| format!("cannot write {}", name(&self.path)))
    }

    /// How many bytes of samples have been written.
    pub fn written(&self) -> u64 {
        self.written.unwrap_or(0)
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut file = self.file.as_ref().ok_or(io::ErrorKind::NotFound)?;
        if self.written.is_none() {
            if self.path != *"-" && file.metadata()?.is_file() {
                file.set_len(0)?;
            }
            if let Some(wav) = &self.wav {
                file.write_all(&wav.header(None))?;
            }
            self.written = Some(0);
        }
        file.write_all(bytes)?;
        self.written = Some(self.written() + bytes.len() as u64);
        Ok(())
    }
}

/// Fills in a WAV header's lengths. If that fails, as on a pipe, the first header says "to the end".
impl Drop for OutputFile {
    fn drop(&mut self) {
        if let (Some(file), Some(wav), Some(_)) = (&self.file, &self.wav, self.written) {
            let _ = file.write_all_at(&wav.header(self.written), 0);
        }
    }
}
