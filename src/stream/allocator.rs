//! Keeps glibc's allocator from holding on to the buffers of streams that have ended.
#![allow(unsafe_code)]

/// Has large buffers mapped afresh, so that spare ones take no memory until they are used. By
/// default the threshold rises at the first stop, and every later start would clear them all.
pub fn map_large_buffers() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes no pointers, and locks what it changes.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 * 1024);
    }
}

/// Gives free memory back to the kernel.
pub fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: as above.
    unsafe {
        libc::malloc_trim(0);
    }
}
