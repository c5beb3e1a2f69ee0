//! Writes a SigMF recording that can be opened whenever and however the writing ends.
//!
//! A [`Pair`] names the two files, and a [`Writer`] fills them. Nothing is buffered,
//! and a capture reaches the metadata before its first sample reaches the data.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use airspyd_model::{Format, SampleRate};
use serde_json::{Map, Value};

use super::{
    Error, has_extension,
    metadata_writer::{CaptureEntry, MetadataWriter},
    sigmf::{ARCHIVE, DATA, META},
};

const SIGMF_VERSION: &str = "1.2.6";

/// The two files of a recording.
#[derive(Clone, Debug, PartialEq)]
pub struct Pair {
    /// Their path without the extension.
    stem: PathBuf,
}

impl Pair {
    /// From the common name, or that of either file.
    pub fn named(path: &Path) -> Self {
        let is_ours = [META, DATA, ARCHIVE].iter().any(|ours| has_extension(path, ours));
        Self { stem: if is_ours { path.with_extension("") } else { path.to_owned() } }
    }

    /// The `.sigmf-meta` file.
    pub fn meta(&self) -> PathBuf {
        self.stem.with_added_extension(META)
    }

    /// The `.sigmf-data` file.
    pub fn data(&self) -> PathBuf {
        self.stem.with_added_extension(DATA)
    }

    /// The files of the pair that exist, if only as a broken link.
    pub fn existing(&self) -> impl Iterator<Item = PathBuf> + use<> {
        [self.meta(), self.data()].into_iter().filter(|path| path.symlink_metadata().is_ok())
    }

    /// `NAME-2`, `NAME-3` and so on.
    pub fn numbered(&self, number: u64) -> Self {
        let mut stem = self.stem.clone().into_os_string();
        stem.push(format!("-{number}"));
        Self { stem: stem.into() }
    }

    /// Deletes both files.
    pub fn remove(&self) -> Result<(), Error> {
        self.existing().try_for_each(|path| fs::remove_file(&path).map_err(|error| Error::new(&path, error)))
    }
}

/// What a [`Writer`] has written.
pub struct Recording {
    pub pair: Pair,
    pub rate: SampleRate,
    pub samples: u64,
    /// How many capture segments it has.
    pub segments: u64,
}

/// A recording that is being written.
pub struct Writer {
    recording: Recording,
    metadata: MetadataWriter,
    data: File,
    sample_bytes: u64,
}

impl Writer {
    /// Fails if either file exists. `fields` are added to the `global` object.
    pub fn create(
        pair: Pair,
        format: Format,
        rate: SampleRate,
        fields: Map<String, Value>,
    ) -> Result<Self, Error> {
        let core = [
            ("core:datatype", Value::from(format.sigmf_datatype())),
            ("core:sample_rate", f64::from(rate.get()).into()),
            ("core:version", SIGMF_VERSION.into()),
        ];
        let global = core.into_iter().map(|(name, value)| (name.to_owned(), value)).chain(fields).collect();
        let data = File::create_new(pair.data()).map_err(|error| Error::new(&pair.data(), error))?;
        let metadata = MetadataWriter::create(&pair.meta(), &global).map_err(|error| {
            let _ = fs::remove_file(pair.data());
            Error::new(&pair.meta(), error)
        })?;
        let recording = Recording { pair, rate, samples: 0, segments: 0 };
        Ok(Self { recording, metadata, data, sample_bytes: format.bytes_per_sample() as u64 })
    }

    pub fn recording(&self) -> &Recording {
        &self.recording
    }

    /// Begins a capture at the next sample, whatever its `sample_start` says.
    pub fn begin(&mut self, capture: CaptureEntry) -> Result<(), Error> {
        let capture = CaptureEntry { sample_start: self.recording.samples, ..capture };
        self.metadata.add(&capture).map_err(|error| Error::new(&self.recording.pair.meta(), error))?;
        self.recording.segments += 1;
        Ok(())
    }

    /// Adds whole samples. If not all fit, those that did are kept.
    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        if let Err(error) = self.data.write_all(bytes) {
            let _ = self.drop_cut_off_sample();
            return Err(Error::new(&self.recording.pair.data(), error));
        }
        self.recording.samples += bytes.len() as u64 / self.sample_bytes;
        Ok(())
    }

    /// Finishes the metadata. A recording without samples is deleted, since SigMF's own tools cannot open it.
    pub fn close(self) -> Option<Recording> {
        if self.recording.samples == 0 {
            let _ = self.recording.pair.remove();
            return None;
        }
        self.metadata.close();
        Some(self.recording)
    }

    fn drop_cut_off_sample(&mut self) -> io::Result<()> {
        self.recording.samples = self.data.metadata()?.len() / self.sample_bytes;
        self.data.set_len(self.recording.samples * self.sample_bytes)
    }
}
