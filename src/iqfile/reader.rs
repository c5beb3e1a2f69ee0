//! Streams the samples of a [`Dataset`], following its capture segments.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    path::PathBuf,
};

use airspyd_model::{Frequency, SampleRate};
use num_complex::Complex32;

use super::{Dataset, Description, Encoding, Error, Problem, sigmf};

const BUFFER_BYTES: usize = 96 << 10;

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
    file: File,
    encoding: Encoding,
    scale: f32,
    rate: Option<SampleRate>,
    /// Never empty, in order, and the first begins at sample 0.
    segments: Vec<Segment>,
    /// Where the samples end, unless they run until a pipe does.
    end_byte: Option<u64>,
    position: u64,
    /// The offset of `buffer[unread.start]` in the file, whose cursor is at the end of that range.
    offset: u64,
    buffer: Box<[u8]>,
    /// The bytes of the buffer that have not been handed out.
    unread: std::ops::Range<usize>,
}

impl Reader {
    /// Reads the dataset in this encoding, whatever it says of itself.
    pub fn new(dataset: Dataset, encoding: Encoding) -> Self {
        let Description { rate, centre, .. } = dataset.description();
        let scale = dataset.scale(encoding);
        let Dataset { path, metadata, file, first_byte, end_byte, mut start, given, .. } = dataset;
        let unread = 0..start.len();
        start.resize(start.len().max(BUFFER_BYTES), 0);
        let mut reader = Self {
            path,
            file,
            encoding,
            scale,
            rate,
            segments: vec![Segment { first_sample: 0, first_byte, centre }],
            end_byte,
            position: 0,
            offset: first_byte,
            buffer: start.into(),
            unread,
        };
        if let Some(metadata) = metadata {
            reader.lay_out_segments(&metadata, given.centre);
        }
        reader
    }

    fn lay_out_segments(&mut self, metadata: &sigmf::Metadata, forced_centre: Option<Frequency>) {
        let mut skipped = self.offset;
        let mut centre = self.centre();
        for capture in &metadata.captures {
            let first_sample = capture.sample_start;
            skipped = skipped.saturating_add(capture.header_bytes);
            centre = forced_centre.or(capture.centre()).or(centre);
            let first_byte = first_sample.saturating_mul(self.sample_bytes()).saturating_add(skipped);
            self.segments.pop_if(|last| last.first_sample == first_sample);
            self.segments.push(Segment { first_sample, first_byte, centre });
        }
        self.end_byte = self.end_byte.map(|end| end.saturating_sub(metadata.global.trailing_bytes));
        // A recording that was cut short may list segments that it never reached.
        let reached =
            self.segments.partition_point(|segment| self.end_byte.is_none_or(|end| segment.first_byte < end));
        self.segments.truncate(reached.max(1));
    }

    /// How the samples are stored.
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
        self.unread
            .len()
            .min(self.end_byte.map_or(usize::MAX, |end| end.saturating_sub(self.offset) as usize))
    }

    /// Makes `sample` the next to be read. A pipe then fails to read.
    pub fn seek(&mut self, sample: u64) {
        self.position = sample;
    }

    /// Reads some IQ samples, all of one capture segment, with full scale at 1. Gives 0 at the end.
    pub fn read(&mut self, samples: &mut [Complex32]) -> Result<usize, Error> {
        let encoding = self.encoding;
        let bytes = self.read_bytes(samples.len())?;
        encoding.decode(bytes, bytemuck::cast_slice_mut(samples));
        let count = bytes.len() / encoding.bytes_per_sample();
        if self.scale != 1.0 {
            samples[..count].iter_mut().for_each(|sample| *sample *= self.scale);
        }
        Ok(count)
    }

    /// Reads up to so many whole samples as they are stored, all of one capture segment. Empty at the end.
    pub fn read_bytes(&mut self, most_samples: usize) -> Result<&[u8], Error> {
        let length = self.fill(most_samples).map_err(|error| Error::new(&self.path, error))?;
        let bytes = &self.buffer[self.unread.start..][..length];
        self.unread.start += length;
        self.offset += length as u64;
        self.position += length as u64 / self.sample_bytes();
        Ok(bytes)
    }

    /// How many bytes [`read_bytes`](Self::read_bytes) would give now.
    pub fn peek_length(&mut self, most_samples: usize) -> Result<usize, Error> {
        self.fill(most_samples).map_err(|error| Error::new(&self.path, error))
    }

    /// Gets the samples at `position` into the buffer, and gives their length in bytes.
    fn fill(&mut self, most_samples: usize) -> io::Result<usize> {
        let size = self.encoding.bytes_per_sample();
        let index = self.segment_index();
        let Segment { first_sample, first_byte, .. } = self.segments[index];
        let byte = first_byte.saturating_add((self.position - first_sample).saturating_mul(size as u64));
        if self.end_byte.is_some_and(|end| byte > end) {
            self.unread = 0..0;
            return Ok(0);
        }
        if byte != self.offset {
            self.file.seek(SeekFrom::Start(byte))?;
            (self.offset, self.unread) = (byte, 0..0);
        }
        let in_segment =
            self.segments.get(index + 1).map_or(u64::MAX, |next| next.first_sample - self.position);
        let most = in_segment.min(most_samples.min(BUFFER_BYTES / size) as u64) * size as u64;
        let wanted = self.end_byte.map_or(most, |end| most.min(end - byte)) as usize;
        while self.unread.len() < size.min(wanted) {
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
            match self.file.read(&mut self.buffer[self.unread.end..wanted]) {
                Ok(0) => break,
                Ok(bytes) => self.unread.end += bytes,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(self.unread.len().min(wanted) / size * size)
    }

    fn segment_index(&self) -> usize {
        self.segments.partition_point(|segment| segment.first_sample <= self.position) - 1
    }

    fn sample_bytes(&self) -> u64 {
        self.encoding.bytes_per_sample() as u64
    }
}
