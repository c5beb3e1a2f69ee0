//! The file or pipe that audio goes to, or with `--split` one file after another.

use std::{
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use airspyd_iqfile::{Encoding, WavFormat, describe_path, label};
use airspyd_model::SampleRate;
use airspyd_report::terminal;
use anyhow::Result;
use jiff::{Timestamp, fmt::strtime, tz::TimeZone};

use crate::{
    capture::{Position, SplitOptions, Splitter},
    output_file::{self, OutputFile},
    usage_error,
};

const SAMPLE_BYTES: usize = size_of::<i16>();
const CODECS: [&str; 7] = ["mp3", "ogg", "opus", "flac", "aac", "m4a", "aiff"];
/// A part that begins a sample before the minute is named after that minute.
const NAMING_LEAD: Duration = Duration::from_millis(1);

pub struct AudioFiles {
    name: PathBuf,
    /// The name, if it has fields for the time of each part.
    pattern: Option<String>,
    rate: SampleRate,
    splitter: Splitter,
    file: Option<OutputFile>,
    /// That of the latest name. It only rises, so parts that were moved away leave no number to reuse.
    number: u64,
    /// Whether each finished part is named on standard output, for a decoder to take.
    announces: bool,
    paths: Vec<PathBuf>,
}

impl AudioFiles {
    pub fn new(name: &Path, rate: SampleRate, split: SplitOptions, json: bool) -> Result<Self> {
        let ending = name.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let named = describe_path(name).description.encoding;
        if CODECS.contains(&ending.as_str()) || !matches!(named, None | Some(Encoding::Cs16 | Encoding::Ri16))
        {
            return Err(usage_error(format_args!(
                "cannot write audio as .{ending}; end the name in .wav, or .raw for s16le"
            )));
        }
        let pattern = name.to_str().filter(|name| split.is_on() && name.contains('%')).map(str::to_owned);
        let mut files = Self {
            name: name.to_owned(),
            pattern,
            rate,
            splitter: Splitter::new(split, SAMPLE_BYTES),
            file: None,
            number: 1,
            announces: split.is_on() && !json,
            paths: Vec::new(),
        };
        let first = files.prepare(&files.name_at(SystemTime::now())?)?;
        if split.is_on() && (name == "-" || !first.is_regular()) {
            return Err(usage_error("--split needs files; give -o a name such as part.wav"));
        }
        files.file = files.pattern.is_none().then_some(first);
        Ok(files)
    }

    /// Learns early that the first file cannot be written, if its name is known.
    pub fn open(&mut self) -> Result<()> {
        self.file.iter_mut().try_for_each(|file| file.open().map(drop))
    }

    /// Writes s16le, whose first sample is at `start`.
    pub fn write(&mut self, start: Position, mut audio: &[u8]) -> Result<()> {
        let mut position = Position { rate: self.rate, ..start };
        while !audio.is_empty() {
            let (begins_part, samples) = self.splitter.take(position, (audio.len() / SAMPLE_BYTES) as u64);
            if begins_part && self.file.as_ref().is_some_and(|file| file.written() > 0) {
                self.close_part()?;
            }
            let file = match self.file.take() {
                Some(file) => file,
                None => self.next_part(position.utc)?,
            };
            let (now, later) = audio.split_at(samples as usize * SAMPLE_BYTES);
            self.file.insert(file).write(now)?;
            (position, audio) = (position.after(samples), later);
        }
        Ok(())
    }

    /// Gives the files that were written, unless they have been announced.
    pub fn finish(mut self) -> Result<Vec<PathBuf>> {
        self.close_part()?;
        Ok(self.paths)
    }

    fn close_part(&mut self) -> Result<()> {
        // Dropping the file completes its header.
        match self.file.take().filter(|file| file.written() > 0).map(|file| file.path().to_owned()) {
            Some(path) if self.announces => terminal::print(label(&path))?,
            path => self.paths.extend(path),
        }
        Ok(())
    }

    /// A later part passes over names that are taken.
    fn next_part(&mut self, begins: SystemTime) -> Result<OutputFile> {
        let name = self.name_at(begins + NAMING_LEAD)?;
        self.number = if self.pattern.is_some() { 1 } else { self.number + 1 };
        while numbered(&name, self.number).symlink_metadata().is_ok() {
            self.number += 1;
        }
        self.prepare(&numbered(&name, self.number))
    }

    fn name_at(&self, time: SystemTime) -> Result<PathBuf> {
        let Some(pattern) = &self.pattern else { return Ok(self.name.clone()) };
        let name = strtime::format(pattern, &Timestamp::try_from(time)?.to_zoned(TimeZone::UTC));
        let remedy = "use fields such as %y%m%d_%H%M%S, and %% for the sign itself";
        name.map(PathBuf::from)
            .map_err(|_| usage_error(format_args!("{pattern:?} is not a name with a time; {remedy}")))
    }

    fn prepare(&self, path: &Path) -> Result<OutputFile> {
        let mut file = OutputFile::new(path)?;
        if output_file::is_wav(path) {
            file.set_wav_format(WavFormat::audio(self.rate));
        }
        Ok(file)
    }
}

/// `NAME.wav`, `NAME-2.wav` and so on.
fn numbered(name: &Path, number: u64) -> PathBuf {
    if number == 1 {
        return name.to_owned();
    }
    let mut stem = name.file_stem().unwrap_or_default().to_owned();
    stem.push(format!("-{number}"));
    name.with_file_name(stem).with_added_extension(name.extension().unwrap_or_default())
}
