//! The writing end of a ring. Only `create` allocates or makes a system call.

use std::{
    io,
    os::fd::OwnedFd,
    sync::atomic::{AtomicU64, Ordering},
};

use airspyd_model::{Format, Gap, GapCause};

use super::{
    Reader,
    layout::{BlockInfo, FIXED_WORDS, Geometry, HEAD, PAUSE, SLOT_FIELDS, Stamp, TAIL},
    mapping::WritableMapping,
    ordering,
};

/// Blocks start on a cache line, which suits any vector load.
const ALIGNMENT: usize = 64;

pub struct Writer {
    mapping: WritableMapping,
    geometry: Geometry,
    head: u64,
    tail: u64,
    /// Where the next block goes, in bytes since the ring was made. A block never wraps: one that
    /// does not fit before the end goes to the start.
    position: u64,
    /// The position of the block in each slot.
    starts: Box<[u64]>,
    reserved: usize,
    last: Option<BlockInfo>,
    /// A copy of the header's word, which would be a cache miss for every paused channel and block.
    pause: Option<GapCause>,
}

impl Writer {
    /// A ring with room for `data_size` bytes of samples, and the sealed file that readers map.
    pub fn create(format: Format, data_size: usize) -> io::Result<(Self, OwnedFd)> {
        let geometry = Geometry::new(format, data_size);
        let (mapping, file) = WritableMapping::create(geometry.file_size(), geometry.data_offset)?;
        store(mapping.shared().words::<FIXED_WORDS>(0), geometry.to_words());
        let starts = vec![0; geometry.slot_count as usize].into();
        let (head, tail, position, reserved, last, pause) = Default::default();
        Ok((Self { mapping, geometry, head, tail, position, starts, reserved, last, pause }, file))
    }

    /// A reader within this process.
    pub fn reader(&self) -> Reader {
        Reader::sharing(self.mapping.shared().clone(), self.geometry)
    }

    /// The number of the next block.
    pub fn head(&self) -> u64 {
        self.head
    }

    /// The block written last.
    pub fn last(&self) -> Option<&BlockInfo> {
        self.last.as_ref()
    }

    /// Room for the next block's samples, taken from the oldest blocks. Never more than the ring.
    pub fn reserve(&mut self, samples: usize) -> &mut [u8] {
        let Geometry { format, data_size, slot_count, .. } = self.geometry;
        self.reserved = samples.min(data_size / format.bytes_per_sample());
        let bytes = self.reserved * format.bytes_per_sample();
        if self.offset() + bytes > data_size {
            self.position = self.position.next_multiple_of(data_size as u64);
        }
        let overwritten = (self.position + bytes as u64).saturating_sub(data_size as u64);
        let earlier_tail = self.tail;
        while self.tail < self.head
            && (self.starts[(self.tail % slot_count) as usize] < overwritten
                || self.head - self.tail >= slot_count)
        {
            self.tail += 1;
        }
        // An open block is reserved again for each addition, and every store to the header is a cache miss.
        if self.tail != earlier_tail {
            ordering::retire(self.word(TAIL), self.tail);
        }
        let offset = self.offset();
        self.mapping.data_mut(offset..offset + bytes)
    }

    /// Publishes the first `samples` of what was reserved, and ends a pause.
    pub fn commit(&mut self, samples: usize, stamp: Stamp, gap: Option<Gap>) {
        let samples = samples.min(std::mem::take(&mut self.reserved));
        let index =
            self.last.map_or(0, |last| last.end_index()).wrapping_add(gap.map_or(0, |gap| gap.samples));
        let block = BlockInfo { offset: self.offset(), samples, index, stamp, gap };
        store(self.mapping.shared().words::<SLOT_FIELDS>(self.geometry.slot(self.head)), block.to_words());
        self.starts[(self.head % self.geometry.slot_count) as usize] = self.position;
        self.position +=
            (samples * self.geometry.format.bytes_per_sample()).next_multiple_of(ALIGNMENT) as u64;
        (self.last, self.pause) = (Some(block), None);
        self.head += 1;
        self.word(PAUSE).store(0, Ordering::Relaxed);
        ordering::publish(self.word(HEAD), self.head);
    }

    /// Tells readers why no block is coming. Returns whether that is news.
    pub fn pause(&mut self, cause: GapCause) -> bool {
        let is_news = self.pause.replace(cause) != Some(cause);
        if is_news {
            self.word(PAUSE).store(cause as u64, Ordering::Release); // PAUSE: see `Reader::pause`.
        }
        is_news
    }

    fn offset(&self) -> usize {
        (self.position % self.geometry.data_size as u64) as usize
    }

    fn word(&self, index: usize) -> &AtomicU64 {
        &self.mapping.shared().words::<1>(index)[0]
    }
}

fn store<const N: usize>(words: &[AtomicU64; N], values: [u64; N]) {
    for (word, value) in words.iter().zip(values) {
        word.store(value, Ordering::Relaxed);
    }
}
