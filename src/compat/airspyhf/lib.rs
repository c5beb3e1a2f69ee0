//! A stand-in for libairspyhf, the library of the Airspy HF+, that receives through airspyd.
//!
//! The functions are those of the vendor's `airspyhf.h`, which also says what each pointer must point to.
//! Any pointer may be null. Those that came after 1.6.8 are here too, for programs built against 1.8.
#![allow(unsafe_code, reason = "it is a C library")]

mod device;
mod samples;
mod settings;

use std::ffi::c_int;

use airspyd_compat::{
    Failure, Receiver,
    c::{self, Handle, Out},
};

/// The vendor's release whose behaviour this follows.
const VERSION: [u32; 3] = [1, 6, 8];
/// The only error of that release.
const ERROR: c_int = -1;

fn status(call: impl FnOnce() -> Result<(), Failure>) -> c_int {
    c::guard(call).map_or(ERROR, |()| 0)
}

fn with(device: Handle, call: impl FnOnce(&Receiver) -> Result<(), Failure>) -> c_int {
    status(|| call(&*device.receiver()?))
}

/// For the functions that return their answer.
fn ask(device: Handle, question: impl FnOnce(&Receiver) -> c_int) -> Option<c_int> {
    c::guard(|| Ok(question(&*device.receiver()?))).ok()
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_lib_version(version: Out<'_, [u32; 3]>) {
    let _ = c::put(version, VERSION);
}

// Every reader would feel a change to the pins, the oscillator's trim or the flash.
airspyd_compat::refused! { status;
    airspyhf_set_user_output(c_int, c_int);
    airspyhf_flash_calibration();
    airspyhf_flash_configuration();
    airspyhf_get_vctcxo_calibration(*mut u16);
    airspyhf_set_vctcxo_calibration(u16);
    airspyhf_get_frontend_options(*mut u32);
    airspyhf_set_frontend_options(u32);
}
