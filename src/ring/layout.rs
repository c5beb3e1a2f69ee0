//! Where things are in a ring. Every field is a little-endian 64-bit word.

use std::io;

use airspyd_model::{BootTime, Format, Frequency, Gap, GapCause, SampleRate};

const MAGIC: u64 = u64::from_le_bytes(*b"airspyd\0");
const VERSION: u64 = 1;
const WORD: usize = 8;

/// Indices of the header's words that change. They have a cache line of their own.
pub const HEAD: usize = 8;
pub const TAIL: usize = 9;
pub const PAUSE: usize = 10;
pub const HEADER_WORDS: usize = 16;
/// How many words at the start of the header never change.
pub const FIXED_WORDS: usize = 8;
/// How many of a slot's words have a meaning.
pub const SLOT_FIELDS: usize = 12;

const FORMATS: [Format; 4] = [Format::Cf32, Format::Cs16, Format::Cu8, Format::Raw];

/// Memory that cannot be read as a ring.
#[derive(Debug, thiserror::Error)]
pub enum RingError {
    #[error("cannot map the stream's ring: {0}")]
    Map(#[from] io::Error),
    #[error("the stream's ring has format version {0}; upgrade this program's airspyd library")]
    Version(u64),
    #[error("the stream's ring is malformed: {0}")]
    Malformed(&'static str),
}

/// The part of the header that never changes. Sizes and offsets are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub format: Format,
    pub slot_count: u64,
    slot_size: usize,
    slots_offset: usize,
    pub data_offset: usize,
    pub data_size: usize,
}

impl Geometry {
    /// Blocks last about 5 ms, so the samples run out before the slots do.
    const SLOTS: usize = 256;
    const SLOT_SIZE: usize = 96;
    const PAGE: usize = 4096;

    pub fn new(format: Format, data_size: usize) -> Self {
        let slots_offset = HEADER_WORDS * WORD;
        Self {
            format,
            slot_count: Self::SLOTS as u64,
            slot_size: Self::SLOT_SIZE,
            slots_offset,
            data_offset: (slots_offset + Self::SLOTS * Self::SLOT_SIZE).next_multiple_of(Self::PAGE),
            data_size: data_size.max(1).next_multiple_of(Self::PAGE),
        }
    }

    pub fn file_size(&self) -> usize {
        self.data_offset + self.data_size
    }

    /// The index of the first word of the slot that describes block `number`.
    pub fn slot(&self, number: u64) -> usize {
        (self.slots_offset + (number % self.slot_count) as usize * self.slot_size) / WORD
    }

    pub fn to_words(self) -> [u64; FIXED_WORDS] {
        let format = FORMATS.iter().position(|&known| known == self.format).map_or(0, |at| at as u64 + 1);
        let sizes = [self.slot_size, self.slots_offset, self.data_offset, self.data_size];
        let [slot_size, slots_offset, data_offset, data_size] = sizes.map(|bytes| bytes as u64);
        [MAGIC, VERSION, format, self.slot_count, slot_size, slots_offset, data_offset, data_size]
    }

    /// Checks that everything the header points at lies within `file_size` bytes.
    pub fn from_words(words: [u64; FIXED_WORDS], file_size: usize) -> Result<Self, RingError> {
        let require = |holds, fault| if holds { Ok(()) } else { Err(RingError::Malformed(fault)) };
        let [magic, version, format, slot_count, ..] = words;
        require(magic == MAGIC, "it does not start with the magic")?;
        if version != VERSION {
            return Err(RingError::Version(version));
        }
        let [_, _, _, slots, slot_size, slots_offset, data_offset, data_size] =
            words.map(|word| usize::try_from(word).unwrap_or(usize::MAX));
        let format = usize::try_from(format.wrapping_sub(1)).ok().and_then(|at| FORMATS.get(at));
        let &format = format.ok_or(RingError::Malformed("its sample format is unknown"))?;
        require([slot_size, slots_offset, data_offset].iter().all(|at| at % WORD == 0), "it is misaligned")?;
        require(slots > 0 && slot_size >= SLOT_FIELDS * WORD, "it has no room to describe a block")?;
        let slots_end = slots.saturating_mul(slot_size).saturating_add(slots_offset);
        require(slots_offset >= HEADER_WORDS * WORD && slots_end <= data_offset, "its parts overlap")?;
        require(data_offset.saturating_add(data_size) <= file_size, "it is cut short")?;
        Ok(Self { format, slot_count, slot_size, slots_offset, data_offset, data_size })
    }
}

/// When and how a block's first sample was received.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub time: BootTime,
    /// Added to `time`, gives nanoseconds since 1970.
    pub utc_offset: i64,
    pub frequency: Frequency,
    pub rate: SampleRate,
    pub epoch: u64,
    /// How many of the block's first samples may predate the retune to `frequency`.
    pub unsettled: u64,
}

/// A block's slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockInfo {
    /// Where its samples start, in bytes from the start of the sample area.
    pub(super) offset: usize,
    pub samples: usize,
    /// All samples before its first, delivered or lost.
    pub index: u64,
    pub stamp: Stamp,
    /// What is missing just before it.
    pub gap: Option<Gap>,
}

impl BlockInfo {
    /// The index of the sample after its last.
    pub fn end_index(&self) -> u64 {
        self.index.wrapping_add(self.samples as u64)
    }

    /// The time of the sample after its last.
    pub fn end_time(&self) -> BootTime {
        self.stamp.time + self.stamp.rate.duration_of(self.samples as u64)
    }

    pub(super) fn to_words(self) -> [u64; SLOT_FIELDS] {
        let Stamp { time, utc_offset, frequency, rate, epoch, unsettled } = self.stamp;
        let [cause, lost, exact] =
            self.gap.map_or([0; 3], |gap| [gap.cause as u64, gap.samples, gap.exact.into()]);
        let (offset, samples) = (self.offset as u64, self.samples as u64);
        let (time, utc_offset, rate) = (time.as_nanos(), utc_offset as u64, rate.get().into());
        let (index, frequency) = (self.index, frequency.hz());
        [offset, samples, index, time, utc_offset, frequency, rate, epoch, cause, lost, exact, unsettled]
    }

    /// `None` unless the block lies within the sample area.
    pub(super) fn from_words(words: [u64; SLOT_FIELDS], geometry: &Geometry) -> Option<Self> {
        let [offset, samples, index, time, utc_offset, frequency, rate, epoch, cause, lost, exact, unsettled] =
            words;
        let (offset, samples) = (usize::try_from(offset).ok()?, usize::try_from(samples).ok()?);
        let end = samples.checked_mul(geometry.format.bytes_per_sample())?.checked_add(offset)?;
        let stamp = Stamp {
            time: BootTime::from_nanos(time),
            utc_offset: utc_offset as i64,
            frequency: Frequency::from_hz(frequency),
            rate: SampleRate::new(rate.try_into().ok()?)?,
            epoch,
            unsettled: unsettled.min(samples as u64),
        };
        let gap = GapCause::numbered(cause).map(|cause| Gap::new(cause, lost, exact != 0));
        (end <= geometry.data_size).then_some(Self { offset, samples, index, stamp, gap })
    }
}
