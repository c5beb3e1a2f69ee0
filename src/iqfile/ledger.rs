//! A `.sigmf-meta` file that is whole JSON at every moment while captures are added to it.
//!
//! Blank room lies between the last capture and the closing brackets. A capture is written into that
//! room in one call and within one page, which no signal can cut in two and which needs no free disk.
//! When the room runs out, a copy with more takes the file's place. So a capture costs the same
//! however many came before it.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use super::sigmf::{Capture, Global};

/// The smallest page that Linux has.
const PAGE: u64 = 4096;
const FIRST_ROOM: u64 = 8 * PAGE;
const CLOSING: &[u8] = b"\n  ],\n  \"annotations\": []\n}\n";

pub struct Ledger {
    path: PathBuf,
    file: File,
    /// Where the blank room begins and ends.
    room: std::ops::Range<u64>,
    is_empty: bool,
}

impl Ledger {
    /// Fails if the file exists, and leaves none behind if it cannot be written.
    pub fn create(path: &Path, global: &Global) -> io::Result<Self> {
        let global = serde_json::to_string_pretty(global)?.replace('\n', "\n  ");
        let opening = format!("{{\n  \"global\": {global},\n  \"captures\": [");
        let (file, length) = (write_new(path, opening.as_bytes(), FIRST_ROOM)?, opening.len() as u64);
        Ok(Self { path: path.to_owned(), file, room: length..length + FIRST_ROOM, is_empty: true })
    }

    /// If this fails, the file is as it was.
    pub fn add(&mut self, capture: &Capture) -> io::Result<()> {
        let comma = if self.is_empty { "" } else { "," };
        let entry = format!("{comma}\n    {}", serde_json::to_string(capture)?);
        let (length, next_page) = (entry.len() as u64, self.room.start.next_multiple_of(PAGE));
        let start = if self.room.start + length <= next_page { self.room.start } else { next_page };
        if start + length > self.room.end {
            self.resize_room(start + length)?;
        }
        self.file.write_all_at(entry.as_bytes(), start)?;
        (self.room.start, self.is_empty) = (start + length, false);
        Ok(())
    }

    /// Takes the unused room out, if the disk has space for the copy. The file is sound either way.
    pub fn close(mut self) {
        let _ = self.resize_room(0);
    }

    fn resize_room(&mut self, room: u64) -> io::Result<()> {
        let copy = self.path.with_file_name(format!(".airspyctl-{}.tmp", std::process::id()));
        self.file.rewind()?;
        let file = write_new(&copy, (&self.file).take(self.room.start), room)?;
        fs::rename(&copy, &self.path).inspect_err(|_| drop(fs::remove_file(&copy)))?;
        (self.file, self.room.end) = (file, self.room.start + room);
        Ok(())
    }
}

fn write_new(path: &Path, text: impl Read, room: u64) -> io::Result<File> {
    let mut file = File::create_new(path)?;
    let written = io::copy(&mut text.chain(io::repeat(b' ').take(room)), &mut file)
        .and_then(|_| file.write_all(CLOSING));
    written.map(|()| file).inspect_err(|_| drop(fs::remove_file(path)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::iqfile::sigmf::Metadata;

    #[test]
    fn the_file_is_whole_after_every_capture_and_none_straddles_a_page() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("a.sigmf-meta");
        let mut ledger = Ledger::create(&path, &Global::default()).unwrap();
        for count in 0..60 {
            assert_eq!(Metadata::read(&path).unwrap().captures.len() as u64, count);
            let mut capture = Capture { sample_start: count, ..Capture::default() };
            capture.other.insert("x:padding".into(), "x".repeat(1000 + 7 * count as usize).into());
            ledger.add(&capture).unwrap();
        }
        let roomy = fs::read_to_string(&path).unwrap();
        assert!(roomy.len() as u64 > 2 * FIRST_ROOM);
        for (start, _) in roomy.match_indices(",\n    {") {
            let last = start + roomy[start..].find('}').unwrap();
            assert_eq!(start as u64 / PAGE, last as u64 / PAGE);
        }

        ledger.close();
        assert_eq!(Metadata::read(&path).unwrap().captures.len(), 60);
        assert!(fs::read_to_string(&path).unwrap().contains("x\"}\n  ],"));
        assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
    }
}
