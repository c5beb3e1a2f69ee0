//! Streams the samples of any kind of file.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use num_complex::Complex32;

use super::{Description, Encoding, Error, Problem, name, sigmf, wav};
use crate::model::{Frequency, SampleRate};

const BUFFER_BYTES: usize = 1 << 16;

/// A run of samples that lie side by side and share a centre.
#[derive(Clone, Copy, Debug)]
struct Segment {
    first_sample: u64,
    first_byte: u64,
    centre: Option<Frequency>,
}

/// An open sample file. Reading does not allocate.
#[derive(Debug)]
pub struct Reader {
    path: PathBuf,
    metadata_path: Option<PathBuf>,
    file: File,
    encoding: Encoding,
    rate: Option<SampleRate>,
    /// Never empty, in order, and the first begins at sample 0.
    segments: Vec<Segment>,
    /// Where the samples end, unless they run until a pipe does.
    end_byte: Option<u64>,
    position: u64,
    /// The offset of `buffer[0]` in the file, whose cursor is `held` bytes further on.
    offset: u64,
    buffer: Box<[u8]>,
    held: usize,
}

impl Reader {
    /// Opens a file, or standard input for `-`. What is `given` overrides what the file says.
    pub fn open(path: &Path, given: Description) -> Result<Self, Error> {
        Self::open_assuming(path, given, None)
    }

    /// Like [`open`](Self::open), with the encoding to assume if nothing gives one.
    pub fn open_assuming(path: &Path, given: Description, assumed: Option<Encoding>) -> Result<Self, Error> {
        let Some(meta) = sigmf::metadata_path(path) else {
            return Self::open_data(path, given, assumed, None).map_err(|problem| Error::new(path, problem));
        };
        let metadata = sigmf::Metadata::read(&meta)?;
        let described = metadata.complete(given).map_err(|problem| Error::new(&meta, problem))?;
        let data = metadata.data_path(&meta);
        let mut reader = Self::open_data(&data, described, assumed, Some(meta))
            .map_err(|problem| Error::new(&data, problem))?;
        reader.divide(&metadata, given.centre);
        Ok(reader)
    }

    fn open_data(
        path: &Path,
        given: Description,
        assumed: Option<Encoding>,
        metadata_path: Option<PathBuf>,
    ) -> Result<Self, Problem> {
        let mut file = super::open(path)?;
        let status = file.metadata()?;
        let mut end_byte = status.is_file().then_some(status.len());
        let mut offset = if status.is_file() { file.stream_position()? } else { 0 };
        let mut start = Vec::new();
        (&file).take(wav::MAGIC_BYTES as u64).read_to_end(&mut start)?;

        let mut described = given;
        if metadata_path.is_none() && wav::has_magic(&start) {
            let header = wav::read_header(&mut file)?;
            start.clear();
            offset += header.length;
            described = given.or(header.description);
            let claimed_end = header.data_bytes.map(|bytes| offset.saturating_add(bytes));
            end_byte = match (claimed_end, end_byte) {
                (Some(claimed), Some(size)) if !chunk_follows(&file, claimed, size) => Some(size),
                _ => claimed_end.or(end_byte),
            };
        }
        let described = described.or(name::describe(&path.file_name().unwrap_or_default().to_string_lossy()));
        let mut buffer = vec![0; BUFFER_BYTES].into_boxed_slice();
        buffer[..start.len()].copy_from_slice(&start);
        Ok(Self {
            path: path.to_owned(),
            metadata_path,
            file,
            encoding: described.encoding.or(assumed).ok_or(Problem::UnknownEncoding)?,
            rate: described.rate,
            segments: vec![Segment { first_sample: 0, first_byte: offset, centre: described.centre }],
            end_byte,
            position: 0,
            offset,
            buffer,
            held: start.len(),
        })
    }

    /// Lays out the capture segments.
    fn divide(&mut self, metadata: &sigmf::Metadata, forced_centre: Option<Frequency>) {
        let mut skipped = 0u64;
        let mut centre = self.centre();
        for capture in &metadata.captures {
            let first_sample = capture.sample_start.saturating_sub(metadata.global.offset.unwrap_or(0));
            skipped = skipped.saturating_add(capture.header_bytes.unwrap_or(0));
            centre = forced_centre.or(capture.centre()).or(centre);
            let first_byte = first_sample.saturating_mul(self.sample_bytes()).saturating_add(skipped);
            self.segments.pop_if(|last| last.first_sample == first_sample);
            self.segments.push(Segment { first_sample, first_byte, centre });
        }
        let trailer = metadata.global.trailing_bytes.unwrap_or(0);
        self.end_byte = self.end_byte.map(|end| end.saturating_sub(trailer));
        // A recording that was cut short may list segments that it never reached.
        let reached =
            self.segments.partition_point(|segment| self.end_byte.is_none_or(|end| segment.first_byte < end));
        self.segments.truncate(reached.max(1));
    }

    /// The files being read: the samples, and any metadata.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        [Some(self.path.as_path()), self.metadata_path.as_deref()].into_iter().flatten()
    }

    /// How the samples are stored.
    #[cfg(test)]
    pub fn encoding(&self) -> Encoding {
        self.encoding
    }

    /// The sample rate, or an error that names the flag to give.
    pub fn rate(&self) -> Result<SampleRate, Error> {
        self.rate.ok_or_else(|| Error::new(&self.path, Problem::UnknownRate))
    }

    /// The centre of the samples that the next [`read`](Self::read) gives.
    pub fn centre(&self) -> Option<Frequency> {
        self.segments[self.segment_index()].centre
    }

    /// Every centre in the file, lowest first. There are several if it was retuned while recording.
    pub fn centres(&self) -> Vec<Frequency> {
        let mut centres: Vec<_> = self.segments.iter().filter_map(|segment| segment.centre).collect();
        centres.sort_unstable();
        centres.dedup();
        centres
    }

    /// How many whole samples there are, if that is known beforehand.
    pub fn samples(&self) -> Option<u64> {
        let last = self.segments.last()?;
        Some(last.first_sample + self.end_byte?.saturating_sub(last.first_byte) / self.sample_bytes())
    }

    /// Once the end is reached: how many bytes of a cut-off last sample were left out.
    pub fn cut_off_bytes(&self) -> usize {
        self.held.min(self.end_byte.map_or(usize::MAX, |end| end.saturating_sub(self.offset) as usize))
    }

    /// Makes `sample` the next to be read. A pipe then fails to read.
    pub fn seek(&mut self, sample: u64) {
        self.position = sample;
    }

    /// Reads some samples, all of one capture segment, with full scale at 1. Gives 0 at the end.
    pub fn read(&mut self, samples: &mut [Complex32]) -> Result<usize, Error> {
        self.read_segment(samples).map_err(|error| Error::new(&self.path, error))
    }

    fn read_segment(&mut self, samples: &mut [Complex32]) -> io::Result<usize> {
        let size = self.encoding.bytes_per_sample();
        let index = self.segment_index();
        let Segment { first_sample, first_byte, .. } = self.segments[index];
        let byte = first_byte.saturating_add((self.position - first_sample).saturating_mul(size as u64));
        if self.end_byte.is_some_and(|end| byte > end) {
            self.held = 0;
            return Ok(0);
        }
        if byte != self.offset {
            self.file.seek(SeekFrom::Start(byte))?;
            (self.offset, self.held) = (byte, 0);
        }
        let in_segment =
            self.segments.get(index + 1).map_or(u64::MAX, |next| next.first_sample - self.position);
        let most = in_segment.min(samples.len().min(BUFFER_BYTES / size) as u64) * size as u64;
        let wanted = self.end_byte.map_or(most, |end| most.min(end - byte)) as usize;
        while self.held < size.min(wanted) {
            match self.file.read(&mut self.buffer[self.held..wanted]) {
                Ok(0) => break,
                Ok(bytes) => self.held += bytes,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        let count = self.held.min(wanted) / size;
        let used = count * size;
        self.encoding.decode(&self.buffer[..used], samples);
        self.buffer.copy_within(used..self.held, 0);
        self.held -= used;
        self.offset += used as u64;
        self.position += count as u64;
        Ok(count)
    }

    fn segment_index(&self) -> usize {
        self.segments.partition_point(|segment| segment.first_sample <= self.position) - 1
    }

    fn sample_bytes(&self) -> u64 {
        self.encoding.bytes_per_sample() as u64
    }
}

fn chunk_follows(file: &File, at: u64, size: u64) -> bool {
    let mut head = [0; 8];
    at < size && file.read_exact_at(&mut head, at).is_ok() && wav::begins_chunk(head, size - at)
}
