//! Hotplug callbacks. The system reports its own devices, without the real Airspys. Our receivers arrive when the
//! daemon first lists them, and never leave.
#![allow(unsafe_code, reason = "it makes the program's callbacks")]

use std::{
    ffi::c_int,
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use airspyd_client::Change;
use airspyd_compat::{ask_promptly, discovery::is_unseen, lock};
use airspyd_model::{Serial, State};
use libusb1_sys::{constants::*, libusb_device_descriptor};

use crate::{
    Result,
    context::{Context, Event},
    descriptors,
    exports::{DeviceList, describe, is_real_airspy},
    listing::{self, Device, Listed},
    pointer::Pointer,
    system,
};

/// How often the thread looks for a daemon that is not there, and whether it is still needed.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Takes the context, the device, the event and the user's data. It returns 0 if it wants more events.
pub type Callback = unsafe extern "C" fn(Pointer, Pointer, c_int, Pointer) -> c_int;

/// What a program has asked to be told.
#[derive(Clone, Copy)]
pub struct Interest {
    pub events: c_int,
    pub vendor: c_int,
    pub product: c_int,
    pub class: c_int,
    pub callback: Callback,
    pub user_data: Pointer,
}

impl Interest {
    fn wants_arrival_of(&self, device: &libusb_device_descriptor) -> bool {
        let pairs = [
            (self.vendor, device.idVendor),
            (self.product, device.idProduct),
            (self.class, device.bDeviceClass.into()),
        ];
        self.events & LIBUSB_HOTPLUG_EVENT_DEVICE_ARRIVED != 0
            && pairs
                .iter()
                .all(|&(wanted, actual)| wanted == LIBUSB_HOTPLUG_MATCH_ANY || wanted == actual.into())
    }

    /// Returns whether the program wants more events.
    fn tell(&self, context: Pointer, device: Pointer, event: c_int) -> bool {
        // SAFETY: `register`'s caller allows it, and the callback was still registered a moment ago.
        unsafe { (self.callback)(context, device, event, self.user_data) == 0 }
    }
}

struct Registration {
    /// The system's libusb has this in place of the user's data.
    key: Pointer,
    /// The system's handle, which is the program's too.
    handle: Option<c_int>,
    context: Arc<Context>,
    interest: Interest,
    /// The receivers that are no news to the program.
    known: Vec<Serial>,
}

struct Registry {
    registrations: Vec<Registration>,
    made: usize,
    has_thread: bool,
}

static REGISTRY: Mutex<Registry> =
    Mutex::new(Registry { registrations: Vec::new(), made: 0, has_thread: false });

fn with_registration<T>(key: Pointer, act: impl FnOnce(&mut Registration) -> T) -> Option<T> {
    lock(&REGISTRY).registrations.iter_mut().find(|registration| registration.key == key).map(act)
}

fn remove(is_it: impl Fn(&Registration) -> bool) {
    lock(&REGISTRY).registrations.retain(|registration| !is_it(registration));
}

/// Returns the callback's handle. With `enumerate`, the devices that are there arrive before it returns.
///
/// # Safety
/// The context has not exited, and the callback may be called until it is deregistered.
pub unsafe fn register(context: Arc<Context>, interest: Interest, enumerate: bool) -> Result<c_int> {
    let receivers = listing::read();
    let known = receivers.iter().map(|listed| listed.receiver.serial).collect();
    let mut registry = lock(&REGISTRY);
    registry.made += 1;
    let key = Pointer::ours(registry.made);
    registry.registrations.push(Registration {
        key,
        handle: None,
        context: context.clone(),
        interest,
        known,
    });
    if !registry.has_thread {
        registry.has_thread = thread::Builder::new().name("airspyd-hotplug".to_owned()).spawn(watch).is_ok();
    }
    drop(registry);

    let (Interest { events, vendor, product, class, .. }, mut handle) = (interest, 0);
    // The system must not enumerate: it would get its list from us, and look inside our devices.
    // SAFETY: the context is alive, `pass_on` may be called at any time, and `handle` has room for the result.
    let status = unsafe {
        system::libusb_hotplug_register_callback(
            context.pointer,
            events,
            0,
            vendor,
            product,
            class,
            Some(pass_on),
            key,
            &raw mut handle,
        )
    };
    if status != LIBUSB_SUCCESS {
        remove(|registration| registration.key == key);
        return Err(status);
    }
    with_registration(key, |registration| registration.handle = Some(handle));
    if enumerate {
        // SAFETY: the context is alive.
        let list = unsafe { DeviceList::read(&context, receivers) };
        let list = list.inspect_err(|_| deregister(&context, handle))?;
        for &device in list.devices() {
            // SAFETY: the list holds a reference to the device.
            if unsafe { describe(device) }.is_some_and(|descriptor| interest.wants_arrival_of(&descriptor)) {
                // As in libusb, the answer does not count while enumerating.
                interest.tell(context.pointer, device, LIBUSB_HOTPLUG_EVENT_DEVICE_ARRIVED);
            }
        }
    }
    Ok(handle)
}

/// Call it only from a function that the program has given the context.
pub fn deregister(context: &Context, handle: c_int) {
    remove(|registration| {
        registration.context.number == context.number && registration.handle == Some(handle)
    });
    // SAFETY: the program is using the context, so it is alive. Any handle is allowed.
    unsafe { system::libusb_hotplug_deregister_callback(context.pointer, handle) };
}

/// Drops the callbacks of a context that is exiting.
pub fn forget(context: &Context) {
    remove(|registration| registration.context.number == context.number);
}

/// The user's data, given what the system has in its place.
pub fn user_data(key: Pointer) -> Pointer {
    with_registration(key, |registration| registration.interest.user_data).unwrap_or(Pointer::NULL)
}

/// The callback that the system has.
unsafe extern "C" fn pass_on(context: Pointer, device: Pointer, event: c_int, key: Pointer) -> c_int {
    system::guard(|| {
        let Some(interest) = with_registration(key, |registration| registration.interest) else {
            return Ok(1);
        };
        // SAFETY: the system holds a reference to the device during its callback.
        if unsafe { is_real_airspy(device) } || interest.tell(context, device, event) {
            return Ok(0);
        }
        remove(|registration| registration.key == key);
        Ok(1)
    })
}

/// A receiver's arrival, for one callback.
pub struct Arrival {
    key: Pointer,
    device: Pointer,
}

impl Arrival {
    /// Call it only while handling the context's events.
    pub fn call_back(self) {
        let found =
            with_registration(self.key, |found| (found.context.clone(), found.interest, found.handle));
        if let Some((context, interest, handle)) = found
            && !interest.tell(context.pointer, self.device, LIBUSB_HOTPLUG_EVENT_DEVICE_ARRIVED)
            && let Some(handle) = handle
        {
            deregister(&context, handle);
        }
    }
}

/// The thread, which follows the daemon for as long as there are callbacks.
fn watch() {
    let mut watching = None;
    while is_needed() {
        let Some((watcher, _)) = &mut watching else {
            watching = ask_promptly(|connection| Ok((connection.watch()?, connection))).ok();
            if watching.is_none() {
                thread::sleep(CHECK_INTERVAL);
            }
            continue;
        };
        match watcher.read_timeout(CHECK_INTERVAL) {
            Ok(Some(Change::Device { old, new })) => {
                let may_have_come = old.is_none_or(|old| old.state != new.state || is_unseen(&old));
                let is_news = |registration: &Registration| !registration.known.contains(&new.serial);
                if may_have_come && lock(&REGISTRY).registrations.iter().any(is_news) {
                    announce(&listing::read());
                }
            }
            Ok(_) => {}
            Err(_) => watching = None,
        }
    }
}

fn is_needed() -> bool {
    let mut registry = lock(&REGISTRY);
    registry.has_thread = !registry.registrations.is_empty();
    registry.has_thread
}

fn announce(receivers: &[Arc<Listed>]) {
    // The daemon is about to read the rates of one that has just been plugged in, and programs ask for them at once.
    let ready = receivers.iter().filter(|listed| !listed.is_unseen || listed.receiver.state == State::Absent);
    for listed in ready {
        for Registration { key, context, interest, known, .. } in &mut lock(&REGISTRY).registrations {
            if known.contains(&listed.receiver.serial) {
                continue;
            }
            known.push(listed.receiver.serial);
            if interest.wants_arrival_of(&descriptors::device(listed.family)) {
                let device = Device { context: context.clone(), listed: listed.clone() }.pointer();
                context.post(Event::Arrival(Arrival { key: *key, device }));
            }
        }
    }
}
