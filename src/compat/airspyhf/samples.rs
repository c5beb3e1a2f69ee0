//! The stream, and the callback that receives it.

use std::ffi::{c_int, c_void};

use airspyd_compat::{
    Layout,
    c::{self, Callback, Handle},
};
use airspyd_model::Format;

use crate::{ERROR, ask, status, with};

/// The block of 1.6.8. Later releases doubled it, so this one fits every program's buffers.
pub const LAYOUT: Layout = Layout { format: Format::Cf32, samples: 2048, variant: 0 };

#[unsafe(no_mangle)]
unsafe extern "C" fn airspyhf_start(
    device: Handle,
    callback: Option<Callback<()>>,
    context: *mut c_void,
) -> c_int {
    // SAFETY: the program gave this callback for another thread to call until it stops the stream.
    status(|| unsafe { c::start(device, callback, context, |bytes, _| (bytes.as_mut_ptr().cast(), ())) })
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_stop(device: Handle) -> c_int {
    with(device, |receiver| {
        receiver.stop();
        Ok(())
    })
}

/// False for a bad handle: programs loop on this, and an error code would read as true.
#[unsafe(no_mangle)]
extern "C" fn airspyhf_is_streaming(device: Handle) -> c_int {
    ask(device, |receiver| receiver.is_streaming().into()).unwrap_or(0)
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_get_output_size(device: Handle) -> c_int {
    ask(device, |receiver| receiver.layout().samples as c_int).unwrap_or(ERROR)
}
