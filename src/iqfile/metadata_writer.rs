//! A `.sigmf-meta` file that is whole JSON at every moment while captures are added to it.
//!
//! [`MetadataWriter`] pads the file with spaces between the last capture and the closing brackets. Each
//! [`CaptureEntry`] overwrites some padding in one call and within one page, so a signal cannot interrupt
//! it and it needs no free disk. When the padding runs out, a copy with more replaces the file. So the
//! average cost of a capture does not grow with their number.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use serde::Serialize;
use serde_json::{Map, Value};

/// The smallest page that Linux has.
const PAGE: u64 = 4096;
const FIRST_PADDING: u64 = 8 * PAGE;
const CLOSING: &[u8] = b"\n  ],\n  \"annotations\": []\n}\n";

/// One entry of `captures`, as it is written.
#[derive(Clone, Debug, Default, Serialize)]
pub struct CaptureEntry {
    /// The index of its first sample.
    #[serde(rename = "core:sample_start")]
    pub sample_start: u64,
    /// Its centre in hertz.
    #[serde(rename = "core:frequency", skip_serializing_if = "Option::is_none")]
    pub frequency: Option<f64>,
    /// Every other field, such as `core:datetime`.
    #[serde(flatten)]
    pub other: Map<String, Value>,
}

pub struct MetadataWriter {
    path: PathBuf,
    file: File,
    /// Where the padding begins and ends.
    padding: std::ops::Range<u64>,
    is_empty: bool,
}

impl MetadataWriter {
    /// Fails if the file exists, and leaves none behind if it cannot be written.
    pub fn create(path: &Path, global: &Map<String, Value>) -> io::Result<Self> {
        let global = serde_json::to_string_pretty(global)?.replace('\n', "\n  ");
        let opening = format!("{{\n  \"global\": {global},\n  \"captures\": [");
        let (file, length) = (write_new(path, opening.as_bytes(), FIRST_PADDING)?, opening.len() as u64);
        Ok(Self { path: path.to_owned(), file, padding: length..length + FIRST_PADDING, is_empty: true })
    }

    /// If this fails, the file is as it was.
    pub fn add(&mut self, capture: &CaptureEntry) -> io::Result<()> {
        let comma = if self.is_empty { "" } else { "," };
        let entry = format!("{comma}\n    {}", serde_json::to_string(capture)?);
        let (length, next_page) = (entry.len() as u64, self.padding.start.next_multiple_of(PAGE));
        let start = if self.padding.start + length <= next_page { self.padding.start } else { next_page };
        if start + length > self.padding.end {
            self.resize_padding(start + length)?;
        }
        self.file.write_all_at(entry.as_bytes(), start)?;
        (self.padding.start, self.is_empty) = (start + length, false);
        Ok(())
    }

    /// Takes the unused padding out, if the disk has space for the copy. The file is sound either way.
    pub fn close(mut self) {
        let _ = self.resize_padding(0);
    }

    fn resize_padding(&mut self, padding: u64) -> io::Result<()> {
        let copy = self.path.with_file_name(format!(".airspyctl-{}.tmp", std::process::id()));
        self.file.rewind()?;
        let file = write_new(&copy, (&self.file).take(self.padding.start), padding)?;
        fs::rename(&copy, &self.path).inspect_err(|_| drop(fs::remove_file(&copy)))?;
        (self.file, self.padding.end) = (file, self.padding.start + padding);
        Ok(())
    }
}

fn write_new(path: &Path, text: impl Read, padding: u64) -> io::Result<File> {
    let mut file = File::create_new(path)?;
    let written = io::copy(&mut text.chain(io::repeat(b' ').take(padding)), &mut file)
        .and_then(|_| file.write_all(CLOSING));
    written.map(|()| file).inspect_err(|_| drop(fs::remove_file(path)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sigmf::Metadata;

    #[test]
    fn the_file_is_whole_after_every_capture_and_none_straddles_a_page() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("a.sigmf-meta");
        let mut writer =
            MetadataWriter::create(&path, &Map::from_iter([("core:datatype".to_owned(), "cu8".into())]))
                .unwrap();
        for count in 0..60 {
            assert_eq!(Metadata::read(File::open(&path).unwrap()).unwrap().captures.len() as u64, count);
            let mut capture = CaptureEntry { sample_start: count, ..CaptureEntry::default() };
            capture.other.insert("x:padding".into(), "x".repeat(1000 + 7 * count as usize).into());
            writer.add(&capture).unwrap();
        }
        let padded = fs::read_to_string(&path).unwrap();
        assert!(padded.len() as u64 > 2 * FIRST_PADDING);
        for (start, _) in padded.match_indices(",\n    {") {
            let last = start + padded[start..].find('}').unwrap();
            assert_eq!(start as u64 / PAGE, last as u64 / PAGE);
        }

        writer.close();
        assert_eq!(Metadata::read(File::open(&path).unwrap()).unwrap().captures.len(), 60);
        assert!(fs::read_to_string(&path).unwrap().contains("x\"}\n  ],"));
        assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
    }
}
