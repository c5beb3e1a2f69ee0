//! Transfers, asynchronous and synchronous.

use std::{
    ffi::{c_int, c_uint},
    ptr::NonNull,
    sync::atomic::{AtomicBool, Ordering},
};

use airspyd_compat::c::Out;
use libusb1_sys::constants::*;

use super::{contexts::DEFAULT_TIMEOUT, put, put_bytes};
use crate::{
    Result,
    context::synchronously,
    firmware::Setup,
    handle::Handle,
    pointer::Pointer,
    system::{self, guard},
    transfer::{RawTransfer, Transfer},
};

/// The transfer and its handle, if that is ours.
///
/// # Safety
/// The transfer is null or valid.
unsafe fn ours(transfer: *mut RawTransfer) -> Option<(NonNull<RawTransfer>, Pointer)> {
    // SAFETY: it is valid, and nobody changes the handle of a transfer that is being used.
    NonNull::new(transfer)
        .map(|raw| (raw, unsafe { (*transfer).handle }))
        .filter(|(_, handle)| handle.is_ours())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_submit_transfer(transfer: *mut RawTransfer) -> c_int {
    // SAFETY: the program lends the transfer until its callback, or until it frees it or closes the handle.
    guard(|| unsafe {
        let Some((raw, handle)) = ours(transfer) else { return Ok(system::libusb_submit_transfer(transfer)) };
        Handle::find(handle)?.submit(Transfer::borrow(raw)?).map(|()| LIBUSB_SUCCESS)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_cancel_transfer(transfer: *mut RawTransfer) -> c_int {
    // SAFETY: this is the program's own argument.
    guard(|| unsafe {
        let Some((_, handle)) = ours(transfer) else { return Ok(system::libusb_cancel_transfer(transfer)) };
        let handle = Handle::find(handle).or(Err(LIBUSB_ERROR_NOT_FOUND))?;
        handle.endpoint.cancel(transfer.addr()).map(|()| LIBUSB_SUCCESS)
    })
}

/// Programs do free transfers that they have cancelled but not had back.
#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_free_transfer(transfer: *mut RawTransfer) {
    // SAFETY: this is the program's own argument.
    if let Some((_, handle)) = unsafe { ours(transfer) } {
        guard(|| Handle::find(handle).map(|handle| handle.endpoint.forget(transfer.addr())));
    }
    // SAFETY: the system allocated the transfer, and we no longer have it.
    unsafe { system::libusb_free_transfer(transfer) }
}

by_owner! {
    fn libusb_control_transfer(
        handle: Handle, request_type: u8, request: u8, value: u16, index: u16, data: *mut u8, length: u16, timeout_ms: c_uint
    ) -> c_int where through synchronously {
        let setup = Setup { request_type, request, value, index, length };
        if length == 0 {
            return handle.control(setup, &[]).map(|_| 0);
        }
        if data.is_null() {
            return Err(LIBUSB_ERROR_INVALID_PARAM);
        }
        if setup.is_read() {
            // SAFETY: the header asks for room for `length` bytes.
            return unsafe { put_bytes(data, length.into(), &handle.control(setup, &[])?) };
        }
        // SAFETY: the header asks for `length` bytes to send.
        handle.control(setup, unsafe { std::slice::from_raw_parts(data, length.into()) }).map(|_| length.into())
    }

    fn libusb_bulk_transfer(
        handle: Handle, endpoint: u8, data: *mut u8, length: c_int, transferred: Out<'_, c_int>, timeout_ms: c_uint
    ) -> c_int where through synchronously {
        let mut transfer = RawTransfer {
            handle: handle.pointer,
            flags: 0,
            endpoint,
            kind: LIBUSB_TRANSFER_TYPE_BULK,
            timeout_ms,
            status: LIBUSB_TRANSFER_ERROR,
            length,
            actual_length: 0,
            callback: None,
            user_data: std::ptr::null_mut(),
            buffer: data,
        };
        // SAFETY: the header asks for room for `length` bytes.
        let outcome = unsafe { submit_and_wait(&handle, &mut transfer) };
        let _ = put(transferred, transfer.actual_length);
        outcome.map(|()| match transfer.status {
            LIBUSB_TRANSFER_COMPLETED => LIBUSB_SUCCESS,
            LIBUSB_TRANSFER_TIMED_OUT => LIBUSB_ERROR_TIMEOUT,
            LIBUSB_TRANSFER_NO_DEVICE => LIBUSB_ERROR_NO_DEVICE,
            _ => LIBUSB_ERROR_IO,
        })
    }

    fn libusb_interrupt_transfer(
        _: Handle, endpoint: u8, data: Pointer, length: c_int, transferred: Out<'_, c_int>, timeout_ms: c_uint
    ) -> c_int where through synchronously {
        let _ = put(transferred, 0);
        Err(LIBUSB_ERROR_IO)
    }
}

/// Handles the context's events meanwhile, as libusb does.
///
/// # Safety
/// The transfer's buffer has room for its length, and the handle's context has not exited.
unsafe fn submit_and_wait(handle: &Handle, transfer: &mut RawTransfer) -> Result<()> {
    unsafe extern "C" fn finish(transfer: *mut RawTransfer) {
        // SAFETY: the transfer and its flag last until the flag is set, and are not touched afterwards.
        unsafe { &*(*transfer).user_data.cast::<AtomicBool>() }.store(true, Ordering::Release); // DONE
    }
    if handle.context().is_in_callback() {
        return Err(LIBUSB_ERROR_BUSY);
    }
    let done = AtomicBool::new(false);
    transfer.callback = Some(finish);
    transfer.user_data = (&raw const done).cast_mut().cast();
    let is_done = || done.load(Ordering::Acquire); // DONE: pairs with the store in `finish`.
    // SAFETY: this returns only after the callback, or after the handle was closed, which drops the transfer.
    unsafe {
        handle.submit(Transfer::borrow(NonNull::from(transfer))?)?;
        while !is_done() {
            if handle.endpoint.is_closed() && !handle.context().owes(handle.pointer) {
                return Err(LIBUSB_ERROR_NO_DEVICE);
            }
            handle.context().handle_events(&DEFAULT_TIMEOUT, || is_done() || handle.endpoint.is_closed());
        }
    }
    Ok(())
}
