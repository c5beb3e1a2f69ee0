//! Lists of devices: the system's without the real Airspys, and then our receivers.

use std::{
    ffi::c_int,
    mem::MaybeUninit,
    ptr::null_mut,
    sync::{Arc, Mutex},
};

use airspyd_compat::lock;
use airspyd_model::Family;
use libusb1_sys::{constants::*, libusb_device_descriptor};

use super::{
    devices::{libusb_get_device_descriptor, libusb_unref_device},
    handles::libusb_open,
};
use crate::{
    Result,
    context::Context,
    listing::{self, Device, Listed},
    pointer::Pointer,
    system::{self, guard},
};

/// The lists that the program has yet to free.
static GIVEN: Mutex<Vec<DeviceList>> = Mutex::new(Vec::new());

/// It ends in a null, and holds a reference to each device.
pub struct DeviceList(Vec<Pointer>);

impl DeviceList {
    /// # Safety
    /// The context has not exited, and does not while the list lives.
    pub unsafe fn read(context: &Arc<Context>, receivers: Vec<Arc<Listed>>) -> Result<Self> {
        let (mut array, mut devices) = (null_mut(), Vec::new());
        // SAFETY: the context is alive. After a success, the array holds a reference to each of so many devices,
        // which is either given up or moved to our list.
        unsafe {
            let count = system::libusb_get_device_list(context.pointer, &raw mut array);
            for &device in std::slice::from_raw_parts(array, usize::try_from(count).or(Err(count as c_int))?)
            {
                if is_real_airspy(device) { libusb_unref_device(device) } else { devices.push(device) }
            }
            system::libusb_free_device_list(array, 0);
        }
        devices.extend(
            receivers.into_iter().map(|listed| Device { context: context.clone(), listed }.pointer()),
        );
        devices.push(Pointer::NULL);
        Ok(Self(devices))
    }

    pub fn devices(&self) -> &[Pointer] {
        self.0.split(|&device| device == Pointer::NULL).next().unwrap_or_default()
    }
}

impl Drop for DeviceList {
    fn drop(&mut self) {
        // SAFETY: the list holds these references.
        self.devices().iter().for_each(|&device| unsafe { libusb_unref_device(device) });
    }
}

/// # Safety
/// The caller holds a reference to the device.
pub unsafe fn describe(device: Pointer) -> Option<libusb_device_descriptor> {
    let mut descriptor = MaybeUninit::uninit();
    // SAFETY: the device is alive, and a success fills the descriptor.
    unsafe {
        (libusb_get_device_descriptor(device, Some(&mut descriptor)) == LIBUSB_SUCCESS)
            .then(|| descriptor.assume_init())
    }
}

/// Whether one of the system's devices is the daemon's to drive.
///
/// # Safety
/// The caller holds a reference to the device.
pub unsafe fn is_real_airspy(device: Pointer) -> bool {
    // SAFETY: the caller keeps the same contract.
    unsafe { describe(device) }
        .is_some_and(|found| Family::with_usb_id(found.idVendor, found.idProduct).is_some())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_get_device_list(pointer: Pointer, out: *mut *mut Pointer) -> isize {
    // SAFETY: the program is using the context, and has room for a pointer in `out`. The array stays where it is
    // until the program frees it.
    guard(|| unsafe {
        let Some(context) = Context::find(pointer) else {
            return Ok(system::libusb_get_device_list(pointer, out));
        };
        if out.is_null() {
            return Err(LIBUSB_ERROR_INVALID_PARAM);
        }
        let mut list = DeviceList::read(&context, listing::read())?;
        let count = list.devices().len();
        out.write(list.0.as_mut_ptr());
        lock(&GIVEN).push(list);
        Ok(count as isize)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_free_device_list(array: *mut Pointer, unreference: c_int) {
    guard(|| {
        let ours = lock(&GIVEN).extract_if(.., |list| list.0.as_ptr() == array).next();
        match ours {
            Some(mut list) if unreference == 0 => list.0.clear(),
            Some(list) => drop(list),
            // SAFETY: these are the program's own arguments.
            None => unsafe { system::libusb_free_device_list(array, unreference) },
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_open_device_with_vid_pid(pointer: Pointer, vendor: u16, product: u16) -> Pointer {
    // SAFETY: the program is using the context. The list holds its devices, and a success fills the handle.
    guard(|| unsafe {
        let Some(context) = Context::find(pointer) else {
            return Ok(system::libusb_open_device_with_vid_pid(pointer, vendor, product));
        };
        let receivers =
            if Family::with_usb_id(vendor, product).is_some() { listing::read() } else { Vec::new() };
        let (list, mut handle) = (DeviceList::read(&context, receivers)?, MaybeUninit::uninit());
        let is_it = |&&device: &&Pointer| {
            describe(device).is_some_and(|found| (found.idVendor, found.idProduct) == (vendor, product))
        };
        let device = *list.devices().iter().find(is_it).ok_or(LIBUSB_ERROR_NOT_FOUND)?;
        match libusb_open(device, Some(&mut handle)) {
            LIBUSB_SUCCESS => Ok(handle.assume_init()),
            error => Err(error),
        }
    })
}
