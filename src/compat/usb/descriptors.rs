//! A receiver's USB descriptors: as libusb's structures, and as the bytes that the standard requests read.
#![allow(unsafe_code, reason = "the structures hold pointers")]

use std::ptr::null;

use airspyd_model::{Family, Serial, protocol::SAMPLE_ENDPOINT};
use libusb1_sys::{
    constants::*, libusb_config_descriptor, libusb_device_descriptor, libusb_endpoint_descriptor,
    libusb_interface, libusb_interface_descriptor,
};

pub const PACKET_BYTES: u16 = 512;
/// The value of the only configuration.
pub const CONFIGURATION: u8 = 1;
/// The R2 and the Mini have it, and do nothing with it.
const UNUSED_ENDPOINT: u8 = 0x02;
const US_ENGLISH: u16 = 0x0409;

const fn endpoint(address: u8) -> libusb_endpoint_descriptor {
    libusb_endpoint_descriptor {
        bLength: 7,
        bDescriptorType: LIBUSB_DT_ENDPOINT,
        bEndpointAddress: address,
        bmAttributes: LIBUSB_TRANSFER_TYPE_BULK,
        wMaxPacketSize: PACKET_BYTES,
        bInterval: 0,
        bRefresh: 0,
        bSynchAddress: 0,
        extra: null(),
        extra_length: 0,
    }
}

const fn alternate(
    number: u8,
    endpoints: &'static [libusb_endpoint_descriptor],
) -> libusb_interface_descriptor {
    libusb_interface_descriptor {
        bLength: 9,
        bDescriptorType: LIBUSB_DT_INTERFACE,
        bInterfaceNumber: 0,
        bAlternateSetting: number,
        bNumEndpoints: endpoints.len() as u8,
        bInterfaceClass: LIBUSB_CLASS_VENDOR_SPEC,
        bInterfaceSubClass: 0xFF,
        bInterfaceProtocol: 0xFF,
        iInterface: 0,
        endpoint: endpoints.as_ptr(),
        extra: null(),
        extra_length: 0,
    }
}

const fn interface(alternates: &'static [libusb_interface_descriptor]) -> libusb_interface {
    libusb_interface { altsetting: alternates.as_ptr(), num_altsetting: alternates.len() as i32 }
}

const fn configuration_of(interface: &'static libusb_interface, endpoints: u16) -> libusb_config_descriptor {
    libusb_config_descriptor {
        bLength: 9,
        bDescriptorType: LIBUSB_DT_CONFIG,
        wTotalLength: 9 + 9 * interface.num_altsetting as u16 + 7 * endpoints,
        bNumInterfaces: 1,
        bConfigurationValue: CONFIGURATION,
        iConfiguration: 0,
        // Powered by the bus, with 500 mA.
        bmAttributes: 0x80,
        bMaxPower: 250,
        interface,
        extra: null(),
        extra_length: 0,
    }
}

struct Configurations([libusb_config_descriptor; 2]);

// SAFETY: they point only to constants, and nothing writes to them.
unsafe impl Sync for Configurations {}

static CONFIGURATIONS: Configurations = Configurations([
    configuration_of(&interface(&[alternate(0, &[endpoint(SAMPLE_ENDPOINT), endpoint(UNUSED_ENDPOINT)])]), 2),
    configuration_of(&interface(&[alternate(0, &[]), alternate(1, &[endpoint(SAMPLE_ENDPOINT)])]), 1),
]);

pub fn configuration(family: Family) -> &'static libusb_config_descriptor {
    &CONFIGURATIONS.0[usize::from(family == Family::HfPlus)]
}

pub fn is_ours(configuration: *const libusb_config_descriptor) -> bool {
    CONFIGURATIONS.0.as_ptr_range().contains(&configuration)
}

/// The endpoints of each alternate setting of the one interface.
pub fn alternates(family: Family) -> &'static [&'static [u8]] {
    match family {
        Family::HfPlus => &[&[], &[SAMPLE_ENDPOINT]],
        _ => &[&[SAMPLE_ENDPOINT, UNUSED_ENDPOINT]],
    }
}

pub fn has_endpoint(family: Family, address: u8) -> bool {
    alternates(family).iter().any(|endpoints| endpoints.contains(&address))
}

pub fn device(family: Family) -> libusb_device_descriptor {
    let (vendor, product) = family.usb_id();
    libusb_device_descriptor {
        bLength: 18,
        bDescriptorType: LIBUSB_DT_DEVICE,
        bcdUSB: 0x0200,
        bDeviceClass: LIBUSB_CLASS_PER_INTERFACE,
        bDeviceSubClass: 0,
        bDeviceProtocol: 0,
        bMaxPacketSize0: 64,
        idVendor: vendor,
        idProduct: product,
        bcdDevice: 0x0100,
        iManufacturer: 1,
        iProduct: 2,
        iSerialNumber: 3,
        bNumConfigurations: 1,
    }
}

pub fn string(family: Family, serial: Serial, index: u8) -> Option<String> {
    let [product, prefix] = if family == Family::HfPlus { ["AIRSPY HF+", "AIRSPYHF"] } else { ["AIRSPY"; 2] };
    match index {
        1 => Some("www.airspy.com".to_owned()),
        2 => Some(product.to_owned()),
        3 => Some(format!("{prefix} SN:{serial}")),
        _ => None,
    }
}

/// The answer to the standard request GET_DESCRIPTOR with this value.
pub fn bytes(family: Family, serial: Serial, value: u16) -> Option<Vec<u8>> {
    let text = |units: Vec<u16>| {
        let head = [2 + 2 * units.len() as u8, LIBUSB_DT_STRING];
        head.into_iter().chain(units.into_iter().flat_map(u16::to_le_bytes)).collect()
    };
    match value.to_be_bytes() {
        // SAFETY: the structure has the wire's fields in the wire's order, without padding, and we are little-endian.
        [LIBUSB_DT_DEVICE, _] => Some(
            unsafe { std::mem::transmute::<libusb_device_descriptor, [u8; 18]>(device(family)) }.to_vec(),
        ),
        [LIBUSB_DT_CONFIG, 0] => Some(configuration_bytes(family)),
        [LIBUSB_DT_STRING, 0] => Some(text(vec![US_ENGLISH])),
        [LIBUSB_DT_STRING, index] => Some(text(string(family, serial, index)?.encode_utf16().collect())),
        _ => None,
    }
}

fn configuration_bytes(family: Family) -> Vec<u8> {
    let (head, [low, high]) = (configuration(family), PACKET_BYTES.to_le_bytes());
    let mut bytes = vec![
        9,
        LIBUSB_DT_CONFIG,
        head.wTotalLength as u8,
        0,
        1,
        CONFIGURATION,
        0,
        head.bmAttributes,
        head.bMaxPower,
    ];
    for (number, endpoints) in (0..).zip(alternates(family)) {
        bytes.extend([9, LIBUSB_DT_INTERFACE, 0, number, endpoints.len() as u8, 0xFF, 0xFF, 0xFF, 0]);
        for &address in *endpoints {
            bytes.extend([7, LIBUSB_DT_ENDPOINT, address, LIBUSB_TRANSFER_TYPE_BULK, low, high, 0]);
        }
    }
    bytes
}
