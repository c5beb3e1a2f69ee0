//! The SoapySDR driver `airspyd`: a channel that the pool places, or a virtual tuner on one receiver.
//!
//! `driver.cpp` implements SoapySDR's C++ class by calling the functions here, which `bridge.h` declares
//! and which only convert arguments and catch panics. The work is done by a `Device` and its `Stream`.
//!
//! The one caller is `driver.cpp`. It passes strings that end in NUL, and a `list` that suits its callback.
#![allow(unsafe_code, reason = "it is called from C++")]

mod arguments;
mod device;
mod gains;
mod listing;
mod sensors;
mod stream;

use std::{
    cell::RefCell,
    ffi::{CStr, CString, c_char, c_void},
    mem::MaybeUninit,
    panic::{AssertUnwindSafe, catch_unwind},
    slice,
    sync::OnceLock,
    thread,
    time::Duration,
};

use airspyd_compat::lock;
use airspyd_model::BootTime;

use self::{
    arguments::Arguments,
    device::{Device, Parameter},
    stream::{Read, Status},
};

/// A `const char *` that is valid for the call.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Text(*const c_char);

impl Text {
    fn read(self) -> String {
        // SAFETY: a `Text` is read only in the call from `driver.cpp` that passed it, which took it from
        // a live `std::string` or a literal.
        unsafe { CStr::from_ptr(self.0) }.to_string_lossy().into_owned()
    }
}

#[repr(C)]
struct Argument {
    key: Text,
    value: Text,
}

impl Argument {
    fn read(&self) -> (String, String) {
        (self.key.read(), self.value.read())
    }
}

type List = *mut c_void;
type OnDevice = extern "C" fn(List, *const c_char, *const c_char);
type OnName = extern "C" fn(List, *const c_char);
type OnRange = extern "C" fn(List, f64, f64, f64);
type Log = extern "C" fn(*const c_char);

static LOG: OnceLock<Log> = OnceLock::new();

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

fn log(line: &str) {
    if let Some(log) = LOG.get() {
        log(c_string(line).as_ptr());
    }
}

/// Keeps a panic from reaching C++, and the reason for a failure for `airspyd_soapy_error`.
fn guard(call: impl FnOnce() -> Result<(), String>) -> bool {
    let outcome = catch_unwind(AssertUnwindSafe(call));
    let outcome = outcome.unwrap_or_else(|_| Err("the driver has a bug; see standard error".to_owned()));
    outcome.map_err(|reason| LAST_ERROR.set(c_string(&reason))).is_ok()
}

/// Valid until this thread's next failure.
#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_error() -> *const c_char {
    LAST_ERROR.with_borrow(|reason| reason.as_ptr())
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_set_log(log: Log) {
    LOG.get_or_init(|| log);
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_now_ns() -> i64 {
    BootTime::now().as_nanos() as i64
}

/// # Safety
/// `arguments` points to `count` of them, and is not null.
#[unsafe(no_mangle)]
unsafe extern "C" fn airspyd_soapy_find(
    arguments: *const Argument,
    count: usize,
    on_device: OnDevice,
    list: List,
) -> bool {
    // SAFETY: the caller promises them. Its vector is never empty, since it holds `driver`.
    let arguments = unsafe { slice::from_raw_parts(arguments, count) };
    guard(|| {
        for listing in listing::list(Arguments::for_listing(arguments.iter().map(Argument::read)))? {
            on_device(list, c_string(&listing.device).as_ptr(), c_string(&listing.label).as_ptr());
        }
        Ok(())
    })
}

/// # Safety
/// `arguments` points to `count` of them, and is not null.
#[unsafe(no_mangle)]
unsafe extern "C" fn airspyd_soapy_make(
    arguments: *const Argument,
    count: usize,
    made: &mut MaybeUninit<Box<Device>>,
) -> bool {
    // SAFETY: the caller promises them. Its vector is never empty, since it holds `driver`.
    let arguments = unsafe { slice::from_raw_parts(arguments, count) };
    guard(|| {
        let arguments = Arguments::parse(arguments.iter().map(Argument::read))?;
        made.write(Box::new(Device::make(arguments, log)?));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_unmake(device: Box<Device>) {
    guard(|| {
        device.deactivate();
        if device.is_streaming_in_parent() {
            // Its threads are the parent's, and may have held its locks at the fork.
            std::mem::forget(device);
        }
        Ok(())
    });
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_set(device: &Device, parameter: Parameter, stage: Text, value: f64) -> bool {
    guard(|| device.set(parameter, &stage.read(), value))
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_get(device: &Device, parameter: Parameter, stage: Text, value: &mut f64) -> bool {
    guard(|| device.get(parameter, &stage.read()).map(|found| *value = found))
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_ranges(
    device: &Device,
    parameter: Parameter,
    stage: Text,
    on_range: OnRange,
    list: List,
) -> bool {
    guard(|| {
        for range in device.ranges(parameter, &stage.read()) {
            on_range(list, range.low, range.high, range.step);
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_gain_stages(device: &Device, on_name: OnName, list: List) -> bool {
    guard(|| {
        for name in device.gain_stages() {
            on_name(list, c_string(name).as_ptr());
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_model(device: &Device, on_name: OnName, list: List) -> bool {
    guard(|| {
        on_name(list, c_string(device.model()).as_ptr());
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_sensor(device: &Device, key: Text, on_reading: OnName, list: List) -> bool {
    guard(|| {
        on_reading(list, c_string(&device.read_sensor(&key.read())?).as_ptr());
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_setup(device: &Device, format: Text) -> bool {
    guard(|| device.set_up(&format.read()))
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_activate(device: &Device) -> bool {
    guard(|| device.activate())
}

#[unsafe(no_mangle)]
extern "C" fn airspyd_soapy_deactivate(device: &Device) -> bool {
    guard(|| {
        device.deactivate();
        Ok(())
    })
}

/// # Safety
/// `buffer` is null, or has room for `samples` in the format that was set up.
#[unsafe(no_mangle)]
unsafe extern "C" fn airspyd_soapy_read(
    device: &Device,
    buffer: *mut MaybeUninit<u8>,
    samples: usize,
    timeout_us: u64,
    read: &mut Read,
) -> bool {
    /// Some programs read again at once after any error.
    const LONGEST_IDLE_WAIT: Duration = Duration::from_millis(100);
    let timeout = Duration::from_micros(timeout_us);
    guard(|| {
        if buffer.is_null() {
            return Err("readStream was given no buffer".to_owned());
        }
        device.check_process()?;
        let mut stream = lock(&device.stream);
        // SAFETY: the caller promises the room, and the format cannot change while the stream is locked.
        let out = unsafe { slice::from_raw_parts_mut(buffer, samples * stream.bytes_per_sample()) };
        *read = stream.read(out, timeout);
        let is_idle = !stream.is_active() || read.status == Status::Closed;
        drop(stream);
        if is_idle {
            thread::sleep(timeout.min(LONGEST_IDLE_WAIT));
        }
        Ok(())
    })
}
