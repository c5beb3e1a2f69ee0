//! The functions of libusb.h that this library replaces. The header says what each pointer must point to.
//!
//! Every function that takes a device or a handle is here, up to libusb 1.0.30, since the system's would follow our
//! numbers as pointers.
#![allow(unsafe_code, reason = "it is a C library")]

/// Defines functions whose first argument is a device or a handle. The body is for ours, and has it looked up.
/// The system's go to the system's function, by way of the function after `through`, if there is one.
macro_rules! by_owner {
    ($(
        fn $name:ident($first:tt: $kind:ident $(, $argument:ident: $type:ty)*) -> $returned:ty
        $(where through $through:path)? $body:block
    )*) => {$(
        #[unsafe(no_mangle)]
        #[allow(unused_variables, reason = "our devices have no use for some arguments")]
        pub unsafe extern "C" fn $name(pointer: $crate::pointer::Pointer $(, $argument: $type)*) -> $returned {
            // In here, the name is the system's function.
            $crate::system::declare! {
                fn $name(pointer: $crate::pointer::Pointer $(, $argument: $type)*) -> $returned;
            }
            if !pointer.is_ours() {
                // SAFETY: these are the program's own arguments to the same function.
                let call = || unsafe { $name(pointer $(, $argument)*) };
                $(let call = || $through(call);)?
                return call();
            }
            $crate::system::guard(|| {
                let $first = $kind::find(pointer)?;
                $body
            })
        }
    )*};
}

mod contexts;
mod devices;
mod handles;
mod lists;
mod transfers;

use std::ffi::c_int;

use airspyd_compat::c::Out;
use libusb1_sys::constants::{LIBUSB_ERROR_INVALID_PARAM, LIBUSB_SUCCESS};
pub use lists::{DeviceList, describe, is_real_airspy};

use crate::Result;

/// Writes a result.
fn put<T>(out: Out<'_, T>, value: T) -> Result<c_int> {
    out.ok_or(LIBUSB_ERROR_INVALID_PARAM)?.write(value);
    Ok(LIBUSB_SUCCESS)
}

/// Writes as many of `bytes` as fit, and returns their number.
///
/// # Safety
/// `out` is null, or has room for `room` bytes.
unsafe fn put_bytes(out: *mut u8, room: c_int, bytes: &[u8]) -> Result<c_int> {
    let count = usize::try_from(room).or(Err(LIBUSB_ERROR_INVALID_PARAM))?.min(bytes.len());
    if count > 0 {
        let out = std::ptr::NonNull::new(out).ok_or(LIBUSB_ERROR_INVALID_PARAM)?;
        // SAFETY: the caller promises the room, and `bytes` is our own memory.
        unsafe { out.as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), count) };
    }
    Ok(count as c_int)
}

/// Writes as much of `text` as fits before a NUL, and returns the length without that.
///
/// # Safety
/// As for [`put_bytes`].
unsafe fn put_text(out: *mut u8, room: c_int, text: &str) -> Result<c_int> {
    let longest =
        usize::try_from(room).ok().and_then(|room| room.checked_sub(1)).ok_or(LIBUSB_ERROR_INVALID_PARAM)?;
    // SAFETY: the caller keeps the same contract.
    Ok(unsafe { put_bytes(out, room, &Vec::from_iter(text.bytes().take(longest).chain([0]))) }? - 1)
}
