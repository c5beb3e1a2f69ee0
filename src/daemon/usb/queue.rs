//! Asynchronous bulk transfers, which rusb lacks.
//!
//! A transfer and its buffer belong to libusb from `libusb_submit_transfer` until its callback has
//! run. The callback only raises a flag, because it runs on whichever thread is handling events:
//! ours, or one that is making a control request.
#![allow(unsafe_code)]

use std::{
    collections::VecDeque,
    ptr::NonNull,
    sync::{
        Arc,
        atomic::{AtomicI32, Ordering},
    },
    time::{Duration, Instant},
};

use rusb::{Context, DeviceHandle, UsbContext, constants as codes, ffi};

use super::{BulkQueue, Completion, SAMPLE_ENDPOINT, UsbError};

/// How long cancelled transfers get to come back before they are left to libusb for good.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(1);

/// A transfer that is not in flight.
struct Transfer {
    raw: NonNull<ffi::libusb_transfer>,
    /// The flag that the callback raises. The `Arc` keeps its address fixed.
    done: Arc<AtomicI32>,
}

impl Drop for Transfer {
    fn drop(&mut self) {
        // SAFETY: it came from `libusb_alloc_transfer`, and one in flight is never dropped.
        unsafe { ffi::libusb_free_transfer(self.raw.as_ptr()) }
    }
}

pub struct Queue {
    spare: Vec<Transfer>,
    /// Oldest first, each with the buffer that libusb is filling.
    in_flight: VecDeque<(Transfer, NonNull<[u8]>)>,
    handle: Arc<DeviceHandle<Context>>,
}

// SAFETY: libusb's transfers belong to no thread, and the queue owns everything that it points at.
unsafe impl Send for Queue {}

extern "system" fn raise_flag(transfer: *mut ffi::libusb_transfer) {
    // SAFETY: libusb passes the transfer that `submit` filled in, whose `user_data` is its flag.
    // Both live at least until the flag is raised, and neither is touched after that.
    let done = unsafe { &*(*transfer).user_data.cast::<AtomicI32>() };
    done.store(1, Ordering::Release); // DONE: pairs with the load in `reap`.
}

impl Queue {
    pub fn new(handle: Arc<DeviceHandle<Context>>, depth: usize) -> Result<Self, UsbError> {
        let allocate = |_| {
            // SAFETY: zero isochronous packets is always a valid request.
            let raw = NonNull::new(unsafe { ffi::libusb_alloc_transfer(0) }).ok_or(UsbError::NoMemory)?;
            Ok(Transfer { raw, done: Arc::default() })
        };
        let spare = (0..depth).map(allocate).collect::<Result<_, UsbError>>()?;
        Ok(Self { spare, in_flight: VecDeque::with_capacity(depth), handle })
    }

    fn handle_events(&self, timeout: Duration, done: &AtomicI32) {
        let timeout = libc::timeval { tv_sec: timeout.as_secs() as _, tv_usec: timeout.subsec_micros() as _ };
        // SAFETY: the context lives as long as the handle. libusb only reads the flag, under the
        // event lock that the callback also runs under.
        unsafe {
            ffi::libusb_handle_events_timeout_completed(
                self.handle.context().as_raw(),
                &timeout,
                done.as_ptr(),
            )
        };
    }
}

impl BulkQueue for Queue {
    fn submit(&mut self, buffer: Box<[u8]>) -> Result<(), UsbError> {
        let length = i32::try_from(buffer.len()).map_err(|_| UsbError::NoMemory)?;
        let transfer = self.spare.pop().ok_or(UsbError::NoMemory)?;
        transfer.done.store(0, Ordering::Relaxed);
        let buffer = NonNull::from(Box::leak(buffer));
        let (raw, handle, flag) =
            (transfer.raw.as_ptr(), self.handle.as_raw(), transfer.done.as_ptr().cast());
        // SAFETY: the transfer is not in flight. Once it is, `in_flight` keeps it, its flag and its
        // buffer of `length` bytes untouched, and `self` keeps the handle, until the flag is raised.
        let status = unsafe {
            ffi::libusb_fill_bulk_transfer(
                raw,
                handle,
                SAMPLE_ENDPOINT,
                buffer.as_ptr().cast(),
                length,
                raise_flag,
                flag,
                0,
            );
            ffi::libusb_submit_transfer(raw)
        };
        if status == 0 {
            self.in_flight.push_back((transfer, buffer));
            return Ok(());
        }
        self.spare.push(transfer);
        // SAFETY: libusb refused the buffer leaked above, so it is ours again.
        drop(unsafe { Box::from_raw(buffer.as_ptr()) });
        Err(match status {
            codes::LIBUSB_ERROR_NO_DEVICE => UsbError::Gone,
            codes::LIBUSB_ERROR_NO_MEM => UsbError::NoMemory,
            _ => UsbError::Io,
        })
    }

    fn reap(&mut self, timeout: Duration) -> Option<Completion> {
        let deadline = Instant::now() + timeout;
        let done = &self.in_flight.front()?.0.done;
        // DONE: pairs with the store in `raise_flag`.
        while done.load(Ordering::Acquire) == 0 {
            self.handle_events(deadline.checked_duration_since(Instant::now())?, done);
        }
        let (transfer, buffer) = self.in_flight.pop_front()?;
        // SAFETY: the callback has run, so libusb is done with the transfer and with the buffer
        // that `submit` leaked.
        let (finished, buffer) = unsafe { (transfer.raw.as_ref(), Box::from_raw(buffer.as_ptr())) };
        let result = match finished.status {
            codes::LIBUSB_TRANSFER_COMPLETED => Ok(finished.actual_length as usize),
            codes::LIBUSB_TRANSFER_NO_DEVICE => Err(UsbError::Gone),
            codes::LIBUSB_TRANSFER_STALL => Err(UsbError::Stall),
            _ => Err(UsbError::Io),
        };
        self.spare.push(transfer);
        Some(Completion { buffer, result })
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // Transfers are cancelled newest first, or the controller would start on each one just as it is cancelled.
        for (transfer, _) in self.in_flight.iter().rev() {
            // SAFETY: the transfer is alive; cancelling one that has finished is a harmless error.
            unsafe { ffi::libusb_cancel_transfer(transfer.raw.as_ptr()) };
        }
        while self.reap(CANCEL_TIMEOUT).is_some() {}
        if !self.in_flight.is_empty() {
            // libusb may still write to these, so leaking them is the only sound choice.
            std::mem::forget((std::mem::take(&mut self.in_flight), self.handle.clone()));
        }
    }
}
