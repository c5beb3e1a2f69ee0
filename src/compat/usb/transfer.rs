//! A [`Transfer`] is a program's `libusb_transfer`, from its submission until its callback.
#![allow(unsafe_code, reason = "it is the program's memory")]

use std::{
    ffi::{c_int, c_uint, c_void},
    ptr::NonNull,
    time::Duration,
};

use libusb1_sys::constants::{LIBUSB_ERROR_INVALID_PARAM, LIBUSB_TRANSFER_FREE_TRANSFER};

use crate::{Result, pointer::Pointer, system};

/// `struct libusb_transfer`, which is the same in every version. The bindings' one cannot have a null callback.
#[repr(C)]
pub struct RawTransfer {
    pub handle: Pointer,
    pub flags: u8,
    pub endpoint: u8,
    pub kind: u8,
    pub timeout_ms: c_uint,
    pub status: c_int,
    pub length: c_int,
    pub actual_length: c_int,
    pub callback: Option<unsafe extern "C" fn(*mut RawTransfer)>,
    pub user_data: *mut c_void,
    pub buffer: *mut u8,
}

/// Whoever owns it may use the transfer and its buffer.
pub struct Transfer {
    raw: NonNull<RawTransfer>,
    buffer: *mut u8,
    pub handle: Pointer,
    pub flags: u8,
    pub endpoint: u8,
    pub kind: u8,
    pub length: usize,
    pub timeout: Option<Duration>,
}

// SAFETY: libusb completes a transfer on whichever thread handles events, so the program expects other threads.
unsafe impl Send for Transfer {}

impl Transfer {
    /// # Safety
    /// The transfer and its buffer stay valid, and the program leaves them alone, until this is dropped or
    /// has called back.
    pub unsafe fn borrow(raw: NonNull<RawTransfer>) -> Result<Self> {
        // SAFETY: the caller promises that it is valid.
        let RawTransfer { handle, flags, endpoint, kind, timeout_ms, length, buffer, .. } =
            *unsafe { raw.as_ref() };
        let length = usize::try_from(length).ok().filter(|&length| length == 0 || !buffer.is_null());
        let length = length.ok_or(LIBUSB_ERROR_INVALID_PARAM)?;
        let timeout = (timeout_ms > 0).then(|| Duration::from_millis(timeout_ms.into()));
        Ok(Self { raw, buffer, handle, flags, endpoint, kind, length, timeout })
    }

    /// Tells it from other transfers.
    pub fn address(&self) -> usize {
        self.raw.addr().get()
    }

    /// A part of the buffer that the program has filled, if the buffer is that long.
    pub fn read(&self, offset: usize, length: usize) -> Option<&[u8]> {
        let is_inside = offset + length <= self.length && self.length > 0;
        // SAFETY: the range lies in the buffer, which is ours for as long as `self` is.
        is_inside.then(|| unsafe { std::slice::from_raw_parts(self.buffer.add(offset), length) })
    }

    /// Writes as many of `bytes` as fit.
    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let count = bytes.len().min(self.length.saturating_sub(offset));
        if count > 0 {
            // SAFETY: the range lies in the buffer, which is ours, and `bytes` is our own memory.
            unsafe { self.buffer.add(offset).copy_from_nonoverlapping(bytes.as_ptr(), count) };
        }
    }

    /// Hands the transfer back, with one of libusb's statuses.
    pub fn call_back(self, status: c_int, actual_length: usize) {
        let raw = self.raw.as_ptr();
        // SAFETY: the transfer is ours until the callback, which the program gave for this. Afterwards it is touched
        // only if the program has asked for it to be freed.
        unsafe {
            ((*raw).status, (*raw).actual_length) = (status, actual_length as c_int);
            if let Some(callback) = (*raw).callback {
                callback(raw);
            }
            if self.flags & LIBUSB_TRANSFER_FREE_TRANSFER != 0 {
                system::libusb_free_transfer(raw);
            }
        }
    }
}
