//! Opening a device, and managing its one configuration and interface.

use std::ffi::c_int;

use airspyd_compat::c::Out;
use libusb1_sys::constants::*;

use super::{put, put_text};
use crate::{
    Result,
    context::synchronously,
    descriptors::{self, CONFIGURATION},
    handle::Handle,
    listing::Device,
    pointer::Pointer,
};

by_owner! {
    fn libusb_open(device: Device, out: Out<'_, Pointer>) -> c_int {
        let out = out.ok_or(LIBUSB_ERROR_INVALID_PARAM)?;
        put(Some(out), Handle::open(device)?)
    }
    fn libusb_close(handle: Handle) -> () {
        handle.close();
        Ok(())
    }
    fn libusb_get_device(handle: Handle) -> Pointer { Ok(handle.device.pointer()) }

    fn libusb_get_configuration(_: Handle, out: Out<'_, c_int>) -> c_int { put(out, CONFIGURATION.into()) }
    fn libusb_set_configuration(_: Handle, value: c_int) -> c_int { exists((-1..=CONFIGURATION.into()).contains(&value)) }
    fn libusb_claim_interface(handle: Handle, interface: c_int) -> c_int {
        exists(interface == 0)?;
        handle.claim().map(|()| LIBUSB_SUCCESS)
    }
    fn libusb_release_interface(handle: Handle, interface: c_int) -> c_int {
        exists(interface == 0)?;
        handle.release().map(|()| LIBUSB_SUCCESS)
    }
    fn libusb_set_interface_alt_setting(handle: Handle, interface: c_int, alternate: c_int) -> c_int {
        let alternates = descriptors::alternates(handle.device.listed.family).len() as c_int;
        exists(interface == 0 && handle.has_claimed() && (0..alternates).contains(&alternate))
    }
    fn libusb_clear_halt(handle: Handle, endpoint: u8) -> c_int {
        exists(descriptors::has_endpoint(handle.device.listed.family, endpoint))
    }
    // A receiver keeps its settings through a reset of its port, and the daemon recovers one that needs it.
    fn libusb_reset_device(_: Handle) -> c_int { Ok(LIBUSB_SUCCESS) }

    fn libusb_get_string_descriptor_ascii(handle: Handle, index: u8, out: *mut u8, room: c_int) -> c_int
    where through synchronously {
        let listed = &handle.device.listed;
        let error = if index == 0 { LIBUSB_ERROR_INVALID_PARAM } else { LIBUSB_ERROR_PIPE };
        let text = descriptors::string(listed.family, listed.receiver.serial, index).ok_or(error)?;
        // SAFETY: the header asks for that room.
        unsafe { put_text(out, room, &text) }
    }
    fn libusb_get_bos_descriptor(_: Handle, out: Pointer) -> c_int { Err(LIBUSB_ERROR_PIPE) }

    fn libusb_kernel_driver_active(_: Handle, interface: c_int) -> c_int { Ok(0) }
    fn libusb_detach_kernel_driver(_: Handle, interface: c_int) -> c_int { Err(LIBUSB_ERROR_NOT_FOUND) }
    fn libusb_attach_kernel_driver(_: Handle, interface: c_int) -> c_int { Err(LIBUSB_ERROR_NOT_FOUND) }
    fn libusb_set_auto_detach_kernel_driver(_: Handle, is_on: c_int) -> c_int { Ok(LIBUSB_SUCCESS) }

    // Programs fall back on their own memory, as they must on older kernels.
    fn libusb_dev_mem_alloc(_: Handle, length: usize) -> Pointer { Ok(Pointer::NULL) }
    fn libusb_dev_mem_free(_: Handle, buffer: Pointer, length: usize) -> c_int { Err(LIBUSB_ERROR_NOT_SUPPORTED) }
    fn libusb_alloc_streams(_: Handle, streams: u32, endpoints: Pointer, count: c_int) -> c_int {
        Err(LIBUSB_ERROR_NOT_SUPPORTED)
    }
    fn libusb_free_streams(_: Handle, endpoints: Pointer, count: c_int) -> c_int { Err(LIBUSB_ERROR_NOT_SUPPORTED) }
    fn libusb_endpoint_supports_raw_io(_: Handle, endpoint: u8) -> c_int { Ok(0) }
    fn libusb_endpoint_set_raw_io(_: Handle, endpoint: u8, is_on: c_int) -> c_int { Err(LIBUSB_ERROR_NOT_SUPPORTED) }
    fn libusb_get_max_raw_io_transfer_size(_: Handle, endpoint: u8) -> c_int { Err(LIBUSB_ERROR_NOT_SUPPORTED) }
}

fn exists(is_there: bool) -> Result<c_int> {
    if is_there { Ok(LIBUSB_SUCCESS) } else { Err(LIBUSB_ERROR_NOT_FOUND) }
}
