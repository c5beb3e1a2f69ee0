//! Keeps glibc's allocator from holding on to the buffers of streams that have ended.
#![allow(unsafe_code)]

pub fn configure() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the calls take no pointers, and lock what they change.
    unsafe {
        // Large buffers get mappings of their own, so that spare ones take no memory until they are used. By
        // default the threshold rises when the first stream stops, and every later start would then have to
        // zero all its buffers.
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 * 1024);
        // One small chunk in a fast bin can keep megabytes at the top of a thread's arena, where `trim`
        // does not reach.
        libc::mallopt(libc::M_MXFAST, 0);
    }
}

/// Gives free memory back to the kernel.
pub fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes no pointers, and locks what it changes.
    unsafe {
        libc::malloc_trim(0);
    }
}
