//! The reading end of a ring. It trusts nothing that it finds there.

use std::{
    os::fd::BorrowedFd,
    sync::{Arc, atomic::AtomicU64},
};

use airspyd_model::{BootTime, Format, Gap, GapCause};

use super::{
    layout::{BlockInfo, Geometry, HEAD, HEADER_WORDS, PAUSE, RingError, TAIL},
    mapping::Mapping,
    ordering::{self, Word},
};

/// Access to any block that is still in the ring. Nothing here allocates or waits.
#[derive(Clone)]
pub struct Reader {
    mapping: Arc<Mapping>,
    geometry: Geometry,
}

impl Reader {
    /// Maps a ring's file read-only.
    pub fn attach(file: BorrowedFd<'_>) -> Result<Self, RingError> {
        let mapping = Mapping::read_only(file)?;
        if mapping.len() < HEADER_WORDS * size_of::<u64>() {
            return Err(RingError::Malformed("it is cut short"));
        }
        let geometry = Geometry::from_words(mapping.words(0).each_ref().map(Word::get), mapping.len())?;
        Ok(Self::sharing(Arc::new(mapping), geometry))
    }

    pub(super) fn sharing(mapping: Arc<Mapping>, geometry: Geometry) -> Self {
        Self { mapping, geometry }
    }

    pub fn format(&self) -> Format {
        self.geometry.format
    }

    /// The number of the next block to come.
    pub fn head(&self) -> u64 {
        ordering::published(self.word(HEAD))
    }

    /// Why nothing follows block `next - 1`, if that is the last and the writer has said why.
    pub fn pause(&self, next: u64) -> Option<GapCause> {
        // Looking at `head` on both sides keeps out a pause that came before or after that block.
        let caught_up = || self.head() == next;
        let cause = caught_up().then(|| ordering::published(self.word(PAUSE)))?; // PAUSE: see `Writer::pause`.
        GapCause::numbered(cause).filter(|_| caught_up())
    }

    /// Describes a published block, unless it has been overwritten.
    pub fn describe(&self, number: u64) -> Result<Option<BlockInfo>, RingError> {
        let words = self.mapping.words(self.geometry.slot(number)).each_ref().map(Word::get);
        if !self.is_intact(number) {
            return Ok(None);
        }
        let block = BlockInfo::from_words(words, &self.geometry);
        block.map(Some).ok_or(RingError::Malformed("a block lies outside it"))
    }

    /// Fills `out` from the start of a block. Returns false if it was overwritten meanwhile.
    #[must_use]
    pub fn copy(&self, number: u64, block: &BlockInfo, out: &mut [u8]) -> bool {
        self.copy_from(number, block, 0, out)
    }

    /// As [`copy`](Self::copy), without the block's first `skipped` samples.
    #[must_use]
    pub fn copy_from(&self, number: u64, block: &BlockInfo, skipped: usize, out: &mut [u8]) -> bool {
        let (size, skipped) = (self.format().bytes_per_sample(), skipped.min(block.samples));
        let bytes = out.len().min((block.samples - skipped) * size);
        self.mapping.copy_to(self.geometry.data_offset + block.offset + skipped * size, &mut out[..bytes]);
        self.is_intact(number)
    }

    /// Where a lapped reader goes on: midway, so that it keeps some of the past and has some slack.
    pub fn safe_restart(&self) -> u64 {
        self.word(TAIL).get().midpoint(self.head())
    }

    /// The block that holds the sample of `time`, or the oldest there is.
    pub fn block_at(&self, time: BootTime) -> u64 {
        let reaches = |number| matches!(self.describe(number), Ok(Some(block)) if block.end_time() > time);
        let head = self.head();
        (0..head).rev().take_while(|&number| reaches(number)).last().unwrap_or(head)
    }

    fn is_intact(&self, number: u64) -> bool {
        ordering::is_intact(self.word(TAIL), number)
    }

    fn word(&self, index: usize) -> &AtomicU64 {
        &self.mapping.words::<1>(index)[0]
    }
}

/// What a [`Cursor`] found.
#[derive(Debug, PartialEq)]
pub enum Next {
    /// A block, whose samples are now in the buffer, and what this reader lost by being lapped.
    Block { block: BlockInfo, lapped: Option<Gap> },
    /// Nothing yet, and the reason if the writer gave one.
    Nothing(Option<GapCause>),
}

/// Where a new reader begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Start {
    /// The number of its first block.
    pub block: u64,
    /// The samples that the ring had counted before that block.
    pub index: u64,
}

/// Reads a ring's blocks in order and accounts for every sample in between.
pub struct Cursor {
    reader: Reader,
    next: u64,
    /// The index after the last block read, and that block's epoch (zero if unknown).
    expected: (u64, u64),
}

impl Cursor {
    pub fn new(reader: Reader, Start { block: first, index }: Start) -> Self {
        let earlier = first.checked_sub(1).and_then(|number| reader.describe(number).ok().flatten());
        Self { reader, next: first, expected: (index, earlier.map_or(0, |block| block.stamp.epoch)) }
    }

    pub fn format(&self) -> Format {
        self.reader.format()
    }

    /// The number of the next block that the reader will get.
    pub fn position(&self) -> u64 {
        self.next
    }

    /// The number of the next block that the writer will publish.
    pub fn head(&self) -> u64 {
        self.reader.head()
    }

    /// Copies the next block into `buffer`, which grows to hold it.
    pub fn next(&mut self, buffer: &mut Vec<u64>) -> Result<Next, RingError> {
        let mut was_lapped = false;
        while self.next < self.reader.head() {
            let number = self.next;
            if let Some(block) = self.reader.describe(number)? {
                let bytes = block.samples * self.reader.format().bytes_per_sample();
                buffer.resize(buffer.len().max(bytes.div_ceil(size_of::<u64>())), 0);
                if self.reader.copy(number, &block, bytemuck::cast_slice_mut(buffer)) {
                    self.next += 1;
                    return Ok(Next::Block { block, lapped: self.account(&block) });
                }
            }
            self.next = self.reader.safe_restart().max(number + 1);
            if std::mem::replace(&mut was_lapped, true) {
                break; // The writer is so much faster that this loop might never end.
            }
        }
        Ok(Next::Nothing(self.reader.pause(self.next)))
    }

    fn account(&mut self, block: &BlockInfo) -> Option<Gap> {
        let (index, epoch) = std::mem::replace(&mut self.expected, (block.end_index(), block.stamp.epoch));
        let samples = block.index.wrapping_sub(block.gap.map_or(0, |gap| gap.samples)).wrapping_sub(index);
        // Across an epoch the skipped stretch may hold a gap that was itself an estimate.
        let exact = epoch == 0 || epoch == block.stamp.epoch;
        (samples > 0).then_some(Gap::new(GapCause::SlowReader, samples, exact))
    }
}
