//! Listing, opening and identifying receivers.

use std::ffi::{c_char, c_int};

use airspyd_compat::c::{self, Handle, Out};
use airspyd_model::{
    Family,
    protocol::hf_plus::{model_number, serial_words},
};

use crate::{ERROR, samples::LAYOUT, status, with};

/// The code that came with `airspyhf_open_fd`.
const UNSUPPORTED: c_int = -2;

#[repr(C)]
struct Identity {
    part_id: u32,
    serial: [u32; 4],
}

#[unsafe(no_mangle)]
unsafe extern "C" fn airspyhf_list_devices(serials: *mut u64, count: c_int) -> c_int {
    // SAFETY: the header asks for room for `count` serials.
    c::guard(|| unsafe { c::list_devices(Family::HfPlus, serials, count) }).unwrap_or(ERROR)
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_open(device: Out<'_, Handle>) -> c_int {
    status(|| c::open(device, Family::HfPlus, 0, LAYOUT))
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_open_sn(device: Out<'_, Handle>, serial: u64) -> c_int {
    status(|| c::open(device, Family::HfPlus, serial, LAYOUT))
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_open_fd(_device: Out<'_, Handle>, _descriptor: c_int) -> c_int {
    UNSUPPORTED
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_close(device: Handle) -> c_int {
    status(|| c::close(device))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn airspyhf_version_string_read(device: Handle, text: *mut c_char, length: u8) -> c_int {
    // SAFETY: the header asks for room for `length` bytes.
    with(device, |receiver| unsafe { c::put_text(text, length, &receiver.device().firmware) })
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_board_partid_serialno_read(device: Handle, identity: Out<'_, Identity>) -> c_int {
    with(device, |receiver| {
        let device = receiver.device();
        c::put(
            identity,
            Identity { part_id: model_number(&device.model), serial: serial_words(device.serial) },
        )
    })
}
