//! A ring's memory. All of the ring's `unsafe` is here.
#![allow(unsafe_code)]

use std::{
    io,
    ops::Range,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    ptr::{self, NonNull},
    slice,
    sync::{Arc, atomic::AtomicU64},
};

use rustix::{
    fs::{self, MemfdFlags, SealFlags},
    mm::{self, MapFlags, ProtFlags},
};

/// For more, glibc uses `rep movsb`. On Zen 3 that is ten times slower when the destination lies a few
/// bytes further into its page than the source, which is just where `malloc` puts a large buffer.
const COPIED_AT_ONCE: usize = 2048;

/// A shared mapping of a file that cannot shrink, so that no access within it can fault.
pub struct Mapping {
    base: NonNull<u8>,
    len: usize,
}

// SAFETY: the mapping belongs to no thread, and shared access is by atomics or by raw copies.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    fn new(file: BorrowedFd<'_>, len: usize, protection: ProtFlags) -> io::Result<Self> {
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let base = unsafe { mm::mmap(ptr::null_mut(), len, protection, MapFlags::SHARED, file, 0) }?;
        Ok(Self { base: NonNull::new(base.cast()).ok_or(io::ErrorKind::OutOfMemory)?, len })
    }

    /// Maps a ring that the daemon handed over.
    pub fn read_only(file: BorrowedFd<'_>) -> io::Result<Self> {
        if !fs::fcntl_get_seals(file)?.contains(SealFlags::SHRINK) {
            return Err(io::Error::other("it is not sealed against shrinking"));
        }
        let len = usize::try_from(fs::fstat(file)?.st_size).map_err(io::Error::other)?;
        Self::new(file, len, ProtFlags::READ)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// `N` words from the one at `index`. On a read-only mapping only `Relaxed` loads are allowed.
    ///
    /// # Panics
    /// Outside the mapping, which a checked `Geometry` rules out.
    pub fn words<const N: usize>(&self, index: usize) -> &[AtomicU64; N] {
        assert!(index.saturating_add(N) <= self.len / size_of::<u64>());
        // SAFETY: the words lie within the page-aligned mapping, which `self` keeps. Any bits are
        // a valid `AtomicU64`, and every process touches the header and the slots atomically.
        unsafe { self.base.cast::<AtomicU64>().add(index).cast().as_ref() }
    }

    /// Copies samples that the writer may be overwriting. The copy means nothing until the caller
    /// has checked that it was not.
    pub fn copy_to(&self, offset: usize, out: &mut [u8]) {
        assert!(offset.saturating_add(out.len()) <= self.len);
        for (piece, start) in out.chunks_mut(COPIED_AT_ONCE).zip((offset..).step_by(COPIED_AT_ONCE)) {
            // SAFETY: the source lies within the mapping, and `piece` is a separate, exclusive borrow.
            // This is a sequence lock's read: no reference to the shared bytes is made, any bits are
            // valid bytes, and a torn copy is thrown away unread.
            unsafe {
                ptr::copy_nonoverlapping(self.base.as_ptr().add(start), piece.as_mut_ptr(), piece.len())
            }
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the range that `new` mapped, and every borrow of it has ended.
        let _ = unsafe { mm::munmap(self.base.as_ptr().cast(), self.len) };
    }
}

/// The only writable mapping that a ring will ever have.
pub struct WritableMapping {
    shared: Arc<Mapping>,
    /// Before this offset lie the atomic words, which are never lent out as bytes.
    data_offset: usize,
}

impl WritableMapping {
    /// Makes a zeroed file, maps it, and seals it against resizing and any other way of writing.
    pub fn create(len: usize, data_offset: usize) -> io::Result<(Self, OwnedFd)> {
        let file = fs::memfd_create("airspyd-ring", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        fs::ftruncate(&file, len as u64)?;
        let shared = Arc::new(Mapping::new(file.as_fd(), len, ProtFlags::READ | ProtFlags::WRITE)?);
        fs::fcntl_add_seals(
            &file,
            SealFlags::SHRINK | SealFlags::GROW | SealFlags::FUTURE_WRITE | SealFlags::SEAL,
        )?;
        Ok((Self { shared, data_offset }, file))
    }

    pub fn shared(&self) -> &Arc<Mapping> {
        &self.shared
    }

    /// A range of the sample area; empty if it reaches outside.
    pub fn data_mut(&mut self, range: Range<usize>) -> &mut [u8] {
        if range.is_empty() || range.end > self.shared.len.saturating_sub(self.data_offset) {
            return &mut [];
        }
        // SAFETY: the range lies within the writable mapping and past its atomic words. `&mut self`
        // makes this the only reference to it: readers take raw copies (see `copy_to`).
        unsafe {
            slice::from_raw_parts_mut(
                self.shared.base.as_ptr().add(self.data_offset + range.start),
                range.len(),
            )
        }
    }
}
