//! [`Transport`] on libusb.

use std::{sync::Arc, time::Duration};

use airspyd_model::Plug;
use rusb::{Context, DeviceHandle, Direction, Recipient, RequestType, UsbContext};

use super::{BulkQueue, SAMPLE_ENDPOINT, Setup, Transport, UsbError, queue::Queue};

const CONFIGURATION: u8 = 1;
const INTERFACE: u8 = 0;
const CONTROL_TIMEOUT: Duration = Duration::from_millis(500);

/// Opens the device that udev announced.
///
/// Each receiver gets a libusb context of its own. Its device list is then fresh, its events are
/// handled by its own thread alone, and nothing of libusb runs while every receiver is idle.
pub fn open(plug: &Plug) -> Result<Box<dyn Transport>, UsbError> {
    let devices = Context::new()?.devices()?;
    let device =
        devices.iter().find(|device| (device.bus_number(), device.address()) == (plug.bus, plug.address));
    let device = device.ok_or(UsbError::Gone)?;
    // Addresses are reused, and one family's requests are dangerous to any other device.
    let descriptor = device.device_descriptor()?;
    if (descriptor.vendor_id(), descriptor.product_id()) != plug.family.usb_id() {
        return Err(UsbError::Gone);
    }
    Ok(Box::new(Libusb(Arc::new(device.open()?))))
}

struct Libusb(Arc<DeviceHandle<Context>>);

impl Transport for Libusb {
    fn claim(&mut self, alternate_setting: u8) -> Result<(), UsbError> {
        // The kernel's driver is never attached again, because its probe would overwrite the gains.
        if self.0.kernel_driver_active(INTERFACE).unwrap_or(false) {
            self.0.detach_kernel_driver(INTERFACE)?;
        }
        // Setting the configuration that is already set has hung receivers under VMware.
        if self.0.active_configuration()? != CONFIGURATION {
            self.0.set_active_configuration(CONFIGURATION)?;
        }
        self.0.claim_interface(INTERFACE)?;
        if alternate_setting != 0 {
            self.0.set_alternate_setting(INTERFACE, alternate_setting)?;
        }
        Ok(())
    }

    fn control_in(&mut self, setup: Setup, reply: &mut [u8]) -> Result<usize, UsbError> {
        let kind = rusb::request_type(Direction::In, RequestType::Vendor, Recipient::Device);
        Ok(self.0.read_control(kind, setup.request, setup.value, setup.index, reply, CONTROL_TIMEOUT)?)
    }

    fn control_out(&mut self, setup: Setup, data: &[u8]) -> Result<(), UsbError> {
        let kind = rusb::request_type(Direction::Out, RequestType::Vendor, Recipient::Device);
        let sent =
            self.0.write_control(kind, setup.request, setup.value, setup.index, data, CONTROL_TIMEOUT)?;
        if sent == data.len() { Ok(()) } else { Err(UsbError::Io) }
    }

    fn clear_halt(&mut self) -> Result<(), UsbError> {
        Ok(self.0.clear_halt(SAMPLE_ENDPOINT)?)
    }

    fn reset_port(&mut self) -> Result<(), UsbError> {
        Ok(self.0.reset()?)
    }

    fn bulk_queue(&mut self, depth: usize) -> Result<Box<dyn BulkQueue>, UsbError> {
        Ok(Box::new(Queue::new(self.0.clone(), depth)?))
    }
}

impl From<rusb::Error> for UsbError {
    fn from(error: rusb::Error) -> Self {
        match error {
            rusb::Error::NoDevice => Self::Gone,
            rusb::Error::Busy => Self::Busy,
            rusb::Error::Access => Self::Denied,
            rusb::Error::Pipe => Self::Stall,
            rusb::Error::Timeout => Self::Timeout,
            rusb::Error::NoMem => Self::NoMemory,
            _ => Self::Io,
        }
    }
}
