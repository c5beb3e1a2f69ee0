//! Finds a file's samples, and gathers what its metadata, its header and its name say of them.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    os::{fd::AsFd, unix::fs::FileExt},
    path::{Path, PathBuf},
};

use super::{
    Content, Description, Encoding, Error, Named, Problem, archive, describe_path, has_extension, sdriq,
    sigmf::{self, Metadata},
    wav,
};

/// Enough to tell WAV and tar files from others.
const MAGIC_BYTES: usize = 264;
/// The endings of compressed files, and how each kind begins.
const COMPRESSED: [(&str, &[u8]); 5] =
    [("gz", b"\x1F\x8B"), ("xz", b"\xFD7zXZ"), ("zst", b"\x28\xB5\x2F\xFD"), ("bz2", b"BZh"), ("zip", b"PK")];

/// An open file, placed at its first sample. A [`Reader`](super::Reader) is made of it.
#[derive(Debug)]
pub struct Dataset {
    pub(super) path: PathBuf,
    metadata_path: Option<PathBuf>,
    pub(super) metadata: Option<Metadata>,
    pub(super) file: File,
    pub(super) first_byte: u64,
    /// Where the samples end, unless they run until a pipe does.
    pub(super) end_byte: Option<u64>,
    /// What has been read already from `first_byte` on.
    pub(super) start: Vec<u8>,
    /// How many bits of each value the metadata or the header says are in use, or 0 for all.
    used_bits: u64,
    /// What the caller says.
    pub given: Description,
    /// What the metadata or the header says.
    pub header: Description,
    /// What the name says.
    pub named: Named,
}

impl Dataset {
    /// Opens a file, or standard input for `-`. What is `given` overrides what the file says.
    pub fn open(path: &Path, given: Description) -> Result<Self, Error> {
        let Some(meta) = sigmf::metadata_path(path) else {
            let dataset = Self::open_file(path, given).map_err(Problem::from).and_then(Self::read_container);
            return dataset.map_err(|problem| Error::new(path, problem));
        };
        let metadata = File::open(&meta).map_err(Problem::from).and_then(Metadata::read);
        let metadata = metadata.map_err(|problem| Error::new(&meta, problem))?;
        let header = metadata.description(given).map_err(|problem| Error::new(&meta, problem))?;
        let data = metadata.data_path(&meta);
        let dataset = Self::open_file(&data, given).map_err(|error| Error::new(&data, error))?;
        let used_bits = metadata.global.used_bits;
        Ok(Self { metadata_path: Some(meta), metadata: Some(metadata), header, used_bits, ..dataset })
    }

    /// The files being read: the samples, and any metadata.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        [Some(self.path.as_path()), self.metadata_path.as_deref()].into_iter().flatten()
    }

    /// Each field as the caller gave it, or else from the header, or else from the name.
    pub fn description(&self) -> Description {
        self.given.or(self.header).or(self.named.description)
    }

    /// What the name was taken to mean, for the user to check, if the rate or the centre rests on it.
    pub fn reading_of_name(&self) -> Option<String> {
        let (stated, named) = (self.given.or(self.header), self.named.description);
        let taken = Description {
            encoding: named.encoding.filter(|_| stated.encoding.is_none()),
            rate: named.rate.filter(|_| stated.rate.is_none()),
            centre: named.centre.filter(|_| stated.centre.is_none()),
        };
        let has_tuning = taken.rate.is_some() || taken.centre.is_some();
        let is_incomplete = self.description().rate.is_none() || self.description().centre.is_none();
        let notes = [
            has_tuning.then(|| format!("its name is taken to mean {taken}")),
            (self.named.is_ambiguous && is_incomplete).then(|| {
                "its name has numbers that could mean several things, and those are not used".to_owned()
            }),
        ];
        notes.into_iter().flatten().reduce(|first, second| format!("{first}; {second}"))
    }

    /// What brings full scale to 1 after decoding. SDRangel keeps values of 24 bits in words of 32.
    pub(super) fn scale(&self, encoding: Encoding) -> f32 {
        if encoding == Encoding::Cs32 && self.used_bits == 24 { 256.0 } else { 1.0 }
    }

    /// Whether it has SigMF metadata, whose datatype can be trusted.
    pub fn is_sigmf(&self) -> bool {
        self.metadata.is_some()
    }

    /// Up to so many of the first bytes, which a reader will still get.
    pub fn peek(&mut self, bytes: usize) -> Result<Content, Error> {
        let available = self.end_byte.map_or(u64::MAX, |end| end.saturating_sub(self.first_byte));
        let wanted = available.min(bytes as u64) as usize;
        self.read_start(wanted).map_err(|error| Error::new(&self.path, error))?;
        Ok(Content::new(&self.start[..wanted.min(self.start.len())]))
    }

    /// The format that the first samples plainly have, if they leave no doubt.
    pub fn plain_format(&mut self) -> Result<Option<Encoding>, Error> {
        /// Few enough not to hold up a live pipe.
        const PEEK_BYTES: usize = 16 << 10;
        Ok(self.peek(PEEK_BYTES)?.plain_format())
    }

    /// The encoding of IQ samples: as described, or else `assumed`.
    pub fn iq_encoding(&mut self, assumed: Option<Encoding>) -> Result<Encoding, Error> {
        let is_audio = self.given.encoding.is_none() && self.header.encoding.is_some() && !self.is_sigmf();
        let problem = match self.description().encoding.or(assumed) {
            Some(encoding) if !encoding.is_real() => return Ok(encoding),
            Some(_) if is_audio => Problem::MonoWav,
            Some(real) => Problem::RealSamples(real),
            None if has_extension(&self.path, sigmf::DATA) => Problem::MetadataMissing,
            None => match self.plain_format()? {
                Some(real) if real.is_real() => Problem::RealSamples(real),
                likely => Problem::UnknownEncoding { likely },
            },
        };
        Err(Error::new(&self.path, problem))
    }

    fn open_file(path: &Path, given: Description) -> io::Result<Self> {
        let mut file =
            if path == "-" { io::stdin().as_fd().try_clone_to_owned()?.into() } else { File::open(path)? };
        let status = file.metadata()?;
        Ok(Self {
            path: path.to_owned(),
            metadata_path: None,
            metadata: None,
            first_byte: if status.is_file() { file.stream_position()? } else { 0 },
            end_byte: status.is_file().then_some(status.len()),
            file,
            start: Vec::new(),
            used_bits: 0,
            given,
            header: Description::default(),
            named: describe_path(path),
        })
    }

    fn read_start(&mut self, bytes: usize) -> io::Result<()> {
        let missing = bytes.saturating_sub(self.start.len());
        (&self.file).take(missing as u64).read_to_end(&mut self.start).map(drop)
    }

    /// Moves past a header or into an archive, if the file has one or is one.
    fn read_container(mut self) -> Result<Self, Problem> {
        self.read_start(MAGIC_BYTES)?;
        let is_named = |extension| has_extension(&self.path, extension);
        if COMPRESSED.iter().any(|&(extension, magic)| is_named(extension) && self.start.starts_with(magic)) {
            return Err(Problem::Malformed("it is compressed; unpack it first".to_owned()));
        }
        if wav::has_magic(&self.start) {
            self.enter_wav()?;
        } else if archive::has_magic(&self.start) {
            self.enter_archive()?;
        } else if let Some(header) = sdriq::read_header(&self.start)? {
            self.start.drain(..sdriq::HEADER_BYTES);
            self.first_byte += sdriq::HEADER_BYTES as u64;
            (self.header, self.used_bits) = (header.description, header.bits);
        } else if is_named(sdriq::EXTENSION) && self.given.encoding.is_none() {
            return Err(Problem::Malformed(
                "its header fails its checksum, so it is damaged or from before SDRangel 4.2.1; mend it with \
                 SDRangel's rescuesdriq"
                    .to_owned(),
            ));
        } else if is_named(sigmf::ARCHIVE) && self.given.encoding.is_none() {
            return Err(Problem::Malformed("it is not a SigMF archive, which is a tar file".to_owned()));
        }
        Ok(self)
    }

    fn enter_wav(&mut self) -> Result<(), Problem> {
        let header = wav::read_header(&mut self.start.as_slice().chain(&self.file), self.given.encoding)?;
        self.start.drain(..(self.start.len() as u64).min(header.length) as usize);
        self.first_byte += header.length;
        self.header = header.description;
        let claimed_end = header.data_bytes.map(|bytes| self.first_byte.saturating_add(bytes));
        self.end_byte = match (claimed_end, self.end_byte) {
            (Some(claimed), Some(size)) if !self.wav_chunk_begins_at(claimed, size) => Some(size),
            _ => claimed_end.or(self.end_byte),
        };
        Ok(())
    }

    fn wav_chunk_begins_at(&self, byte: u64, size: u64) -> bool {
        let mut head = [0; 8];
        byte < size
            && self.file.read_exact_at(&mut head, byte).is_ok()
            && wav::begins_chunk(head, size - byte)
    }

    fn enter_archive(&mut self) -> Result<(), Problem> {
        let Some(size) = self.end_byte else {
            return Err(Problem::Malformed(
                "an archive cannot be read from a pipe; name the file".to_owned(),
            ));
        };
        let (metadata, data) = archive::find_recording(&self.file)?;
        self.header = metadata.description(self.given)?;
        self.used_bits = metadata.global.used_bits;
        self.metadata = Some(metadata);
        (self.first_byte, self.end_byte) = (data.start, Some(data.end.min(size)));
        self.start.clear();
        self.file.seek(SeekFrom::Start(data.start))?;
        Ok(())
    }
}
