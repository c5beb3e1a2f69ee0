//! The parts of the C interface that the two libraries have in common: a [`Handle`] for each open
//! receiver, and checked writes through the pointers that C passes.
#![allow(unsafe_code, reason = "C passes arrays as bare pointers")]

use std::{
    ffi::{c_char, c_int, c_void},
    mem::MaybeUninit,
    ops::ControlFlow,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering},
    },
};

use airspyd_model::{Family, Serial};

use crate::{Failure, Layout, Receiver, discovery::Inventory, framer::Delivery, lock, notice};

/// A `T *` for a result: null, or room for one.
pub type Out<'a, T> = Option<&'a mut MaybeUninit<T>>;

/// What C takes for a pointer to a device. It is a number that is never used twice and never followed,
/// so a null, stale or wild one is only an error.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Handle(usize);

/// What a callback is given. The two libraries' structs differ only in a last field, `E`.
#[repr(C)]
pub struct Transfer<E> {
    device: Handle,
    context: *mut c_void,
    samples: *mut c_void,
    sample_count: c_int,
    dropped_samples: u64,
    last_field: E,
}

/// Takes a block, and returns 0 if it wants more.
pub type Callback<E> = unsafe extern "C" fn(*mut Transfer<E>) -> c_int;

static OPEN: Mutex<Vec<(Handle, Arc<Receiver>)>> = Mutex::new(Vec::new());

impl Handle {
    /// The receiver, if this handle is open.
    pub fn receiver(self) -> Result<Arc<Receiver>, Failure> {
        let open = lock(&OPEN);
        open.iter()
            .find(|(handle, _)| *handle == self)
            .map(|(_, found)| found.clone())
            .ok_or(Failure::Invalid)
    }
}

/// Keeps a panic from reaching C.
pub fn guard<T>(call: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or(Err(Failure::Panic))
}

/// Writes a result.
pub fn put<T>(out: Out<'_, T>, value: T) -> Result<(), Failure> {
    out.ok_or(Failure::Invalid)?.write(value);
    Ok(())
}

/// Opens the receiver with this serial, or for 0 one that this program has not opened yet.
pub fn open(out: Out<'_, Handle>, family: Family, serial: u64, layout: Layout) -> Result<(), Failure> {
    static OPENED: AtomicUsize = AtomicUsize::new(0);
    let out = out.ok_or(Failure::Invalid)?.write(Handle(0));
    let inventory = Inventory::ask().ok_or(Failure::NotFound)?;
    let mut open = lock(&OPEN);
    let device = match serial {
        0 => {
            inventory.any(family, &Vec::from_iter(open.iter().map(|(_, receiver)| receiver.device().serial)))
        }
        _ => inventory.named(family, Serial::new(serial)).map_err(notice::say).ok(),
    };
    let (device, is_tied) = (device.ok_or(Failure::NotFound)?, serial != 0 || inventory.is_restricted);
    let receiver = Receiver::open(inventory.client.clone(), device, family, is_tied, layout)?;
    // Aligned, for bindings that check.
    *out = Handle((OPENED.fetch_add(1, Ordering::Relaxed) + 1) * 16);
    open.push((*out, Arc::new(receiver)));
    Ok(())
}

/// Starts the stream. For each block, `convert` returns the program's samples and the transfer's last field.
///
/// # Safety
/// Another thread may call `callback` until the stream is stopped.
pub unsafe fn start<E: 'static>(
    device: Handle,
    callback: Option<Callback<E>>,
    context: *mut c_void,
    mut convert: impl FnMut(&mut [u8], Layout) -> (*mut c_void, E) + Send + 'static,
) -> Result<(), Failure> {
    let callback = callback.ok_or(Failure::Invalid)?;
    // A pointer cannot be sent to another thread, but its address can.
    let context = context.expose_provenance();
    device.receiver()?.start(move |Delivery { bytes, layout, dropped }| {
        let (samples, last_field) = convert(bytes, layout);
        let mut transfer = Transfer {
            device,
            context: std::ptr::with_exposed_provenance_mut(context),
            samples,
            sample_count: layout.samples as c_int,
            dropped_samples: dropped,
            last_field,
        };
        // SAFETY: the caller allows the call. The transfer and its samples outlive it.
        match unsafe { callback(&raw mut transfer) } {
            0 => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        }
    })
}

/// Stops and closes. Null is allowed.
pub fn close(handle: Handle) -> Result<(), Failure> {
    if handle != Handle(0) {
        // A callback may use the handle until it has returned for the last time.
        let receiver = handle.receiver()?;
        receiver.stop();
        lock(&OPEN).retain(|(other, _)| *other != handle);
    }
    Ok(())
}

/// Turns down a call that would bypass the daemon, and says so.
pub fn refuse(handle: Handle, what: &str) -> Result<(), Failure> {
    let serial = handle.receiver()?.device().serial;
    notice::say(format_args!(
        "{what} is refused; use `airspyctl release {serial}`, and run the program on the vendor's library"
    ));
    Err(Failure::Unsupported)
}

/// Defines C functions that only [`refuse`]. `$status` turns the failure into the library's code.
#[macro_export]
macro_rules! refused {
    ($status:ident; $($function:ident($($argument:ty),*);)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $function(device: $crate::c::Handle, $(_: $argument),*) -> std::ffi::c_int {
            $status(|| $crate::c::refuse(device, stringify!($function)))
        }
    )*};
}

/// Fills `serials`, with zeros after the last, and returns how many there are in it. With null,
/// returns how many there are in all.
///
/// # Safety
/// `serials` is null or has room for `room` values.
pub unsafe fn list_devices(family: Family, serials: *mut u64, room: c_int) -> Result<c_int, Failure> {
    let room = if serials.is_null() { None } else { Some(usize::try_from(room).or(Err(Failure::Invalid))?) };
    let mut found = match Inventory::ask() {
        Some(inventory) => inventory.listed(family).map(|device| device.serial.get()).collect(),
        None => Vec::new(),
    };
    let count = found.len().min(room.unwrap_or(usize::MAX));
    if let Some(room) = room {
        found.resize(room, 0);
        // SAFETY: the caller promises room for as many as `found` now holds.
        unsafe { put_all(serials, &found) }?;
    }
    Ok(count as c_int)
}

/// Writes the number of `values` as a `u32` if `wanted` is 0, and otherwise the first so many.
///
/// # Safety
/// `out` is null, or has room for `wanted` values, or for a `u32` if that is 0.
pub unsafe fn put_list<T: Copy>(out: *mut T, wanted: u32, values: &[T]) -> Result<(), Failure> {
    match wanted {
        // SAFETY: the caller promises room for a `u32`.
        0 => unsafe { put_all(out.cast(), &[values.len() as u32]) },
        // SAFETY: the caller promises room for `wanted`, which is the length of the slice.
        _ => unsafe { put_all(out, values.get(..wanted as usize).ok_or(Failure::Invalid)?) },
    }
}

/// Writes as much of `text` as fits before a NUL.
///
/// # Safety
/// `out` is null or has room for `room` bytes.
pub unsafe fn put_text(out: *mut c_char, room: u8, text: &str) -> Result<(), Failure> {
    let longest = usize::from(room).checked_sub(1).ok_or(Failure::Invalid)?;
    let bytes = Vec::from_iter(text.bytes().take(longest).chain([0]));
    // SAFETY: there are at most `room` bytes.
    unsafe { put_all(out.cast(), &bytes) }
}

/// # Safety
/// `out` is null or has room for `values`.
unsafe fn put_all<T: Copy>(out: *mut T, values: &[T]) -> Result<(), Failure> {
    if out.is_null() {
        return Err(Failure::Invalid);
    }
    // SAFETY: the caller promises the room, and `values` is our own memory. Bytes need no alignment.
    unsafe { out.cast::<u8>().copy_from_nonoverlapping(values.as_ptr().cast(), size_of_val(values)) };
    Ok(())
}
