//! The system's own versions of the functions that this library replaces.
#![allow(unsafe_code, reason = "it looks up C functions")]

use std::{
    ffi::{c_int, c_ulong},
    panic::{AssertUnwindSafe, catch_unwind},
};

use libc::timeval;
use libusb1_sys::{constants::LIBUSB_ERROR_OTHER, libusb_config_descriptor};

use crate::{Result, hotplug::Callback, pointer::Pointer, transfer::RawTransfer};

/// The system's function of this name and type, if its libusb is new enough to have one.
macro_rules! lookup {
    ($name:ident($($type:ty),*) -> $returned:ty) => {{
        type Function = unsafe extern "C" fn($($type),*) -> $returned;
        static FUNCTION: std::sync::OnceLock<Option<Function>> = std::sync::OnceLock::new();
        *FUNCTION.get_or_init(|| {
            let name = concat!(stringify!($name), "\0");
            // SAFETY: the name ends in a NUL, the type is the one in libusb.h, and a null address is `None`.
            unsafe { std::mem::transmute::<*mut std::ffi::c_void, Option<Function>>(libc::dlsym(libc::RTLD_NEXT, name.as_ptr().cast())) }
        })
    }};
}

/// Declares the system's functions, each as an unsafe function of the same name.
macro_rules! declare {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $returned:ty;)*) => {$(
        /// # Safety
        /// As for the function of this name in libusb.h.
        #[allow(clippy::too_many_arguments, reason = "libusb.h fixes them")]
        pub unsafe fn $name($($argument: $type),*) -> $returned {
            match $crate::system::lookup!($name($($type),*) -> $returned) {
                // SAFETY: the caller keeps the function's contract.
                Some(function) => unsafe { function($($argument),*) },
                None => $crate::system::Returned::of_error(libusb1_sys::constants::LIBUSB_ERROR_NOT_SUPPORTED),
            }
        }
    )*};
}

pub(crate) use {declare, lookup};

declare! {
    fn libusb_init(context: *mut Pointer) -> c_int;
    fn libusb_exit(context: Pointer) -> ();
    fn libusb_get_device_list(context: Pointer, list: *mut *mut Pointer) -> isize;
    fn libusb_free_device_list(list: *mut Pointer, unreference: c_int) -> ();
    fn libusb_open_device_with_vid_pid(context: Pointer, vendor: u16, product: u16) -> Pointer;
    fn libusb_free_config_descriptor(descriptor: *const libusb_config_descriptor) -> ();
    fn libusb_submit_transfer(transfer: *mut RawTransfer) -> c_int;
    fn libusb_cancel_transfer(transfer: *mut RawTransfer) -> c_int;
    fn libusb_free_transfer(transfer: *mut RawTransfer) -> ();
    fn libusb_handle_events_timeout_completed(context: Pointer, timeout: *const timeval, done: *const c_int) -> c_int;
    fn libusb_handle_events_locked(context: Pointer, timeout: *const timeval) -> c_int;
    fn libusb_hotplug_register_callback(
        context: Pointer, events: c_int, flags: c_int, vendor: c_int, product: c_int, class: c_int,
        callback: Option<Callback>, user_data: Pointer, handle: *mut c_int
    ) -> c_int;
    fn libusb_hotplug_deregister_callback(context: Pointer, handle: c_int) -> ();
    fn libusb_hotplug_get_user_data(context: Pointer, handle: c_int) -> Pointer;
}

/// What a C function returns.
pub trait Returned {
    /// The value that reports one of libusb's errors, as well as the type can.
    fn of_error(code: c_int) -> Self;
}

macro_rules! returned {
    ($($type:ty: $of_error:expr;)*) => {$(
        impl Returned for $type {
            fn of_error(code: c_int) -> Self {
                $of_error(code)
            }
        }
    )*};
}

returned! {
    c_int: |code| code;
    isize: |code| code as isize;
    u8: |_| 0;
    c_ulong: |_| 0;
    Pointer: |_| Pointer::NULL;
    (): |_| ();
}

/// Turns an outcome into what C expects, and keeps a panic from reaching C.
pub fn guard<T: Returned>(call: impl FnOnce() -> Result<T>) -> T {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or(Err(LIBUSB_ERROR_OTHER)).unwrap_or_else(T::of_error)
}
