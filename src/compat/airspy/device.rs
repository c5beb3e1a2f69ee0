//! Listing, opening and identifying receivers.

use std::ffi::{c_char, c_int};

use airspyd_compat::{
    Failure,
    c::{self, Handle, Out},
};
use airspyd_model::{
    Family,
    protocol::r2_mini::{PART_ID, serial_words},
};

use crate::{code, samples::SampleType, status, with};

#[repr(C)]
struct Identity {
    part_id: [u32; 2],
    serial: [u32; 4],
}

#[unsafe(no_mangle)]
unsafe extern "C" fn airspy_list_devices(serials: *mut u64, count: c_int) -> c_int {
    // SAFETY: the header asks for room for `count` serials.
    c::guard(|| unsafe { c::list_devices(Family::R2Mini, serials, count) }).unwrap_or_else(code)
}

#[unsafe(no_mangle)]
extern "C" fn airspy_open(device: Out<'_, Handle>) -> c_int {
    open(device, 0)
}

#[unsafe(no_mangle)]
extern "C" fn airspy_open_sn(device: Out<'_, Handle>, serial: u64) -> c_int {
    open(device, serial)
}

fn open(device: Out<'_, Handle>, serial: u64) -> c_int {
    status(|| c::open(device, Family::R2Mini, serial, SampleType::Float32Iq.layout(false)))
}

#[unsafe(no_mangle)]
extern "C" fn airspy_open_fd(_device: Out<'_, Handle>, _descriptor: c_int) -> c_int {
    code(Failure::Unsupported)
}

#[unsafe(no_mangle)]
extern "C" fn airspy_close(device: Handle) -> c_int {
    status(|| c::close(device))
}

#[unsafe(no_mangle)]
extern "C" fn airspy_board_id_read(device: Handle, id: Out<'_, u8>) -> c_int {
    with(device, |_| c::put(id, 0))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn airspy_version_string_read(device: Handle, text: *mut c_char, length: u8) -> c_int {
    // SAFETY: the header asks for room for `length` bytes.
    with(device, |receiver| unsafe { c::put_text(text, length, &receiver.device().firmware) })
}

#[unsafe(no_mangle)]
extern "C" fn airspy_board_partid_serialno_read(device: Handle, identity: Out<'_, Identity>) -> c_int {
    with(device, |receiver| {
        c::put(identity, Identity { part_id: PART_ID, serial: serial_words(receiver.device().serial) })
    })
}
