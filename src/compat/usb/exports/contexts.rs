//! Contexts, their events and their hotplug callbacks. A context that we do not know is left to the system.

use std::{
    ffi::{c_int, c_void},
    ptr::null,
};

use airspyd_compat::c::Out;
use libc::timeval;
use libusb1_sys::constants::*;

use crate::{
    context::Context,
    handle::Handle,
    hotplug::{self, Callback, Interest},
    listing,
    pointer::Pointer,
    system::{self, guard, lookup},
};

/// How long libusb waits for events if it is not told.
pub const DEFAULT_TIMEOUT: timeval = timeval { tv_sec: 60, tv_usec: 0 };

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_init(context: *mut Pointer) -> c_int {
    // SAFETY: no options are needed.
    unsafe { libusb_init_context(context, null(), 0) }
}

/// Where the system has this function, its `libusb_init` calls it, and would count the context twice.
#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_init_context(
    context: *mut Pointer,
    options: *const c_void,
    count: c_int,
) -> c_int {
    let newer = lookup!(libusb_init_context(*mut Pointer, *const c_void, c_int) -> c_int);
    // SAFETY: these are the program's own arguments. After a success, `context` is null or holds the new context.
    guard(|| unsafe {
        let status = newer.map_or_else(|| system::libusb_init(context), |init| init(context, options, count));
        if status == LIBUSB_SUCCESS {
            Context::enter(context.as_ref().copied().unwrap_or(Pointer::NULL));
        }
        Ok(status)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_exit(pointer: Pointer) {
    guard(|| {
        if let Some(context) = Context::leave(pointer) {
            hotplug::forget(&context);
            let left_open =
                Handle::all().into_iter().filter(|handle| handle.context().number == context.number);
            left_open.for_each(|handle| handle.close());
        }
        if Context::find(Pointer::NULL).is_none() {
            listing::disconnect();
        }
        Ok(())
    });
    // SAFETY: this is the program's own argument.
    unsafe { system::libusb_exit(pointer) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_handle_events_timeout_completed(
    pointer: Pointer,
    timeout: *const timeval,
    done: *const c_int,
) -> c_int {
    // SAFETY: the program keeps the context and both values alive during the call. Another thread may set `done`,
    // under the locks that we read it with.
    guard(|| unsafe {
        Ok(match Context::find(pointer).zip(timeout.as_ref()) {
            Some((context, timeout)) => {
                context.handle_events(timeout, || !done.is_null() && done.read_volatile() != 0)
            }
            None => system::libusb_handle_events_timeout_completed(pointer, timeout, done),
        })
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_handle_events_timeout(pointer: Pointer, timeout: *const timeval) -> c_int {
    // SAFETY: the contract is the same, and the flag may be null.
    unsafe { libusb_handle_events_timeout_completed(pointer, timeout, null()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_handle_events_completed(pointer: Pointer, done: *const c_int) -> c_int {
    // SAFETY: the contract is the same.
    unsafe { libusb_handle_events_timeout_completed(pointer, &DEFAULT_TIMEOUT, done) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_handle_events(pointer: Pointer) -> c_int {
    // SAFETY: the contract is the same, and the flag may be null.
    unsafe { libusb_handle_events_timeout_completed(pointer, &DEFAULT_TIMEOUT, null()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_handle_events_locked(pointer: Pointer, timeout: *const timeval) -> c_int {
    // SAFETY: the program holds the event lock, and keeps the context and the timeout alive during the call.
    guard(|| unsafe {
        Ok(match Context::find(pointer).zip(timeout.as_ref()) {
            Some((context, timeout)) => context.handle_events_locked(timeout),
            None => system::libusb_handle_events_locked(pointer, timeout),
        })
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_hotplug_register_callback(
    pointer: Pointer,
    events: c_int,
    flags: c_int,
    vendor: c_int,
    product: c_int,
    class: c_int,
    callback: Option<Callback>,
    user_data: Pointer,
    handle: Out<'_, c_int>,
) -> c_int {
    guard(|| {
        let is_valid = flags & !LIBUSB_HOTPLUG_ENUMERATE == 0;
        let Some((context, callback)) = Context::find(pointer).zip(callback).filter(|_| is_valid) else {
            let handle = handle.map_or(std::ptr::null_mut(), |handle| handle.as_mut_ptr());
            // SAFETY: these are the program's own arguments.
            return Ok(unsafe {
                system::libusb_hotplug_register_callback(
                    pointer, events, flags, vendor, product, class, callback, user_data, handle,
                )
            });
        };
        let interest = Interest { events, vendor, product, class, callback, user_data };
        // SAFETY: the program is using the context, and gave the callback for this.
        let registered = unsafe { hotplug::register(context, interest, flags != 0) }?;
        handle.map(|handle| handle.write(registered));
        Ok(LIBUSB_SUCCESS)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_hotplug_deregister_callback(pointer: Pointer, handle: c_int) {
    guard(|| {
        match Context::find(pointer) {
            Some(context) => hotplug::deregister(&context, handle),
            // SAFETY: these are the program's own arguments.
            None => unsafe { system::libusb_hotplug_deregister_callback(pointer, handle) },
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_hotplug_get_user_data(pointer: Pointer, handle: c_int) -> Pointer {
    // SAFETY: these are the program's own arguments.
    let data = unsafe { system::libusb_hotplug_get_user_data(pointer, handle) };
    guard(|| Ok(if Context::find(pointer).is_some() { hotplug::user_data(data) } else { data }))
}
