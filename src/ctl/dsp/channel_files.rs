//! Writes the channelizer's frames to one file a channel.
//!
//! Frames are gathered in memory of a fixed size, and then each file in turn is opened, added to
//! and closed. So there may be more channels than a process may have open files.

use std::{
    fs::File,
    io::Write,
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use airspyd_iqfile::label;
use anyhow::{Context, Result};
use num_complex::Complex32;

/// 8 MiB, shared among the channels.
const GATHERED_SAMPLES: usize = 1 << 20;
/// Frames per flush. With fewer, opening files would dominate; with more, a live input would be delayed.
const FRAMES: RangeInclusive<usize> = 128..=8192;
/// Keeps the rows from all falling into one set of the cache.
const ROW_PADDING: usize = 8;

pub struct ChannelFiles<'a> {
    directory: &'a Path,
    paths: &'a [PathBuf],
    /// One row for each channel, with `gathered` samples in each.
    rows: Vec<Complex32>,
    row_length: usize,
    gathered: usize,
    frames_written: u64,
}

impl<'a> ChannelFiles<'a> {
    /// Nothing is created before the first [`flush`](Self::flush).
    pub fn new(directory: &'a Path, paths: &'a [PathBuf]) -> Self {
        let row_length = (GATHERED_SAMPLES / paths.len()).clamp(*FRAMES.start(), *FRAMES.end()) + ROW_PADDING;
        let rows = vec![Complex32::ZERO; row_length * paths.len()];
        Self { directory, paths, rows, row_length, gathered: 0, frames_written: 0 }
    }

    /// How many frames may be pushed before the next flush.
    pub fn room(&self) -> usize {
        self.row_length - self.gathered
    }

    pub fn push(&mut self, frame: &[Complex32]) {
        for (row, sample) in self.rows.chunks_exact_mut(self.row_length).zip(frame) {
            row[self.gathered] = *sample;
        }
        self.gathered += 1;
    }

    /// Writes what was pushed, and gives the number of samples now in each file.
    pub fn flush(&mut self) -> Result<u64> {
        let is_first = self.frames_written == 0;
        if is_first {
            std::fs::create_dir_all(self.directory)
                .with_context(|| format!("cannot create the directory {}", label(self.directory)))?;
        }
        for (path, row) in self.paths.iter().zip(self.rows.chunks_exact(self.row_length)) {
            let file = if is_first { File::create(path) } else { File::options().append(true).open(path) };
            file.and_then(|mut file| file.write_all(bytemuck::cast_slice(&row[..self.gathered])))
                .with_context(|| format!("cannot write {}", label(path)))?;
        }
        self.frames_written += std::mem::take(&mut self.gathered) as u64;
        Ok(self.frames_written)
    }
}
