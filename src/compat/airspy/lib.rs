//! A stand-in for libairspy, the library of the Airspy R2 and Mini, that receives through airspyd.
//!
//! The functions are those of the vendor's `airspy.h`, which also says what each pointer must point to.
//! Any pointer may be null.
#![allow(unsafe_code, reason = "it is a C library")]

mod device;
mod refused;
mod samples;
mod settings;

use std::ffi::{c_char, c_int};

use airspyd_compat::{
    Failure, Receiver,
    c::{self, Handle, Out},
};

/// The vendor's release whose behaviour this follows.
const VERSION: [u32; 3] = [1, 0, 11];

fn code(failure: Failure) -> c_int {
    match failure {
        Failure::Invalid => -2,
        Failure::NotFound => -5,
        Failure::Busy => -6,
        Failure::Unsupported => -12,
        // What the vendor's library returns when the receiver stalls a request.
        Failure::Rejected => -1000,
        Failure::Thread => -1001,
        Failure::Panic => -9999,
    }
}

fn status(call: impl FnOnce() -> Result<(), Failure>) -> c_int {
    c::guard(call).map_or_else(code, |()| 0)
}

fn with(device: Handle, call: impl FnOnce(&Receiver) -> Result<(), Failure>) -> c_int {
    status(|| call(&*device.receiver()?))
}

#[unsafe(no_mangle)]
extern "C" fn airspy_init() -> c_int {
    0
}

#[unsafe(no_mangle)]
extern "C" fn airspy_exit() -> c_int {
    0
}

#[unsafe(no_mangle)]
extern "C" fn airspy_lib_version(version: Out<'_, [u32; 3]>) {
    let _ = c::put(version, VERSION);
}

#[unsafe(no_mangle)]
extern "C" fn airspy_error_name(code: c_int) -> *const c_char {
    let name = match code {
        0 => c"AIRSPY_SUCCESS",
        1 => c"AIRSPY_TRUE",
        -2 => c"AIRSPY_ERROR_INVALID_PARAM",
        -5 => c"AIRSPY_ERROR_NOT_FOUND",
        -6 => c"AIRSPY_ERROR_BUSY",
        -11 => c"AIRSPY_ERROR_NO_MEM",
        -12 => c"AIRSPY_ERROR_UNSUPPORTED",
        -1000 => c"AIRSPY_ERROR_LIBUSB",
        -1001 => c"AIRSPY_ERROR_THREAD",
        -1002 => c"AIRSPY_ERROR_STREAMING_THREAD_ERR",
        -1003 => c"AIRSPY_ERROR_STREAMING_STOPPED",
        -9999 => c"AIRSPY_ERROR_OTHER",
        _ => c"airspy unknown error",
    };
    name.as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn airspy_board_id_name(id: c_int) -> *const c_char {
    let name = match id {
        0 => c"AIRSPY",
        0xFF => c"Invalid Board ID",
        _ => c"Unknown Board ID",
    };
    name.as_ptr()
}
