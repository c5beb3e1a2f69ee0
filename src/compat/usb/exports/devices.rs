//! What can be asked of a device without opening it.

use std::ffi::{c_int, c_ulong};

use airspyd_compat::c::Out;
use libusb1_sys::{constants::*, libusb_config_descriptor, libusb_device_descriptor};

use super::{put, put_bytes, put_text};
use crate::{
    Result,
    descriptors::{self, CONFIGURATION, PACKET_BYTES},
    listing::{BUS, Device},
    pointer::Pointer,
    system,
};

type ConfigurationOut<'a> = Out<'a, *const libusb_config_descriptor>;

by_owner! {
    fn libusb_ref_device(device: Device) -> Pointer { Ok(device.pointer()) }
    fn libusb_unref_device(_: Device) -> () { Ok(()) }
    fn libusb_get_parent(_: Device) -> Pointer { Ok(Pointer::NULL) }
    fn libusb_get_bus_number(_: Device) -> u8 { Ok(BUS) }
    fn libusb_get_device_address(device: Device) -> u8 { Ok(device.listed.address) }
    fn libusb_get_device_speed(_: Device) -> c_int { Ok(LIBUSB_SPEED_HIGH) }
    fn libusb_get_port_number(device: Device) -> u8 { Ok(device.port_path()[3]) }
    fn libusb_get_session_data(device: Device) -> c_ulong {
        Ok(u16::from_be_bytes([BUS, device.listed.address]).into())
    }
    fn libusb_get_port_numbers(device: Device, out: *mut u8, room: c_int) -> c_int {
        let path = device.port_path();
        match room {
            ..=0 => Err(LIBUSB_ERROR_INVALID_PARAM),
            _ if (room as usize) < path.len() => Err(LIBUSB_ERROR_OVERFLOW),
            // SAFETY: the header asks for that room.
            _ => unsafe { put_bytes(out, room, &path) },
        }
    }

    fn libusb_get_device_descriptor(device: Device, out: Out<'_, libusb_device_descriptor>) -> c_int {
        put(out, descriptors::device(device.listed.family))
    }
    fn libusb_get_active_config_descriptor(device: Device, out: ConfigurationOut<'_>) -> c_int {
        put_configuration(&device, true, out)
    }
    fn libusb_get_config_descriptor(device: Device, index: u8, out: ConfigurationOut<'_>) -> c_int {
        put_configuration(&device, index == 0, out)
    }
    fn libusb_get_config_descriptor_by_value(device: Device, value: u8, out: ConfigurationOut<'_>) -> c_int {
        put_configuration(&device, value == CONFIGURATION, out)
    }
    fn libusb_get_max_packet_size(device: Device, endpoint: u8) -> c_int { packet_size(&device, endpoint) }
    fn libusb_get_max_iso_packet_size(device: Device, endpoint: u8) -> c_int { packet_size(&device, endpoint) }
    fn libusb_get_max_alt_packet_size(device: Device, interface: c_int, alternate: c_int, endpoint: u8) -> c_int {
        packet_size(&device, endpoint)
    }
    fn libusb_get_device_string(device: Device, kind: c_int, out: *mut u8, room: c_int) -> c_int {
        let index = u8::try_from(kind).unwrap_or(u8::MAX).saturating_add(1);
        let text = descriptors::string(device.listed.family, device.listed.receiver.serial, index);
        // SAFETY: the header asks for that room. This function counts the NUL.
        Ok(unsafe { put_text(out, room, &text.ok_or(LIBUSB_ERROR_INVALID_PARAM)?) }? + 1)
    }

    fn libusb_get_config_string(_: Device, value: u8, out: Pointer, room: c_int) -> c_int {
        Err(LIBUSB_ERROR_NOT_FOUND)
    }
    fn libusb_get_interface_string(_: Device, value: u8, interface: u8, alternate: u8, out: Pointer, room: c_int) -> c_int {
        Err(LIBUSB_ERROR_NOT_FOUND)
    }
    fn libusb_get_interface_association_descriptors(_: Device, index: u8, out: Pointer) -> c_int {
        Err(LIBUSB_ERROR_NOT_FOUND)
    }
    fn libusb_get_active_interface_association_descriptors(_: Device, out: Pointer) -> c_int {
        Err(LIBUSB_ERROR_NOT_FOUND)
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_get_port_path(
    _context: Pointer,
    device: Pointer,
    out: *mut u8,
    room: u8,
) -> c_int {
    // SAFETY: the contract is the same.
    unsafe { libusb_get_port_numbers(device, out, room.into()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_free_config_descriptor(descriptor: *const libusb_config_descriptor) {
    if !descriptors::is_ours(descriptor) {
        // SAFETY: this is the program's own argument.
        unsafe { system::libusb_free_config_descriptor(descriptor) }
    }
}

fn put_configuration(device: &Device, is_there: bool, out: ConfigurationOut<'_>) -> Result<c_int> {
    if is_there {
        put(out, descriptors::configuration(device.listed.family))
    } else {
        Err(LIBUSB_ERROR_NOT_FOUND)
    }
}

fn packet_size(device: &Device, endpoint: u8) -> Result<c_int> {
    if descriptors::has_endpoint(device.listed.family, endpoint) {
        Ok(PACKET_BYTES.into())
    } else {
        Err(LIBUSB_ERROR_NOT_FOUND)
    }
}
