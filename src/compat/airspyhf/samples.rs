//! The stream, and the callback that receives it.

use std::{
    ffi::{c_int, c_void},
    ops::ControlFlow,
};

use airspyd_compat::{
    Delivery, Failure, Layout,
    c::{Context, Handle},
};
use airspyd_model::Format;

use crate::{ERROR, ask, with};

/// The block of 1.6.8. Later releases doubled it, so this one fits every program's buffers.
pub const LAYOUT: Layout = Layout { format: Format::Cf32, samples: 2048, variant: 0 };

#[repr(C)]
struct Transfer {
    device: Handle,
    context: *mut c_void,
    samples: *mut c_void,
    sample_count: c_int,
    dropped_samples: u64,
}

type Callback = unsafe extern "C" fn(*mut Transfer) -> c_int;

#[unsafe(no_mangle)]
unsafe extern "C" fn airspyhf_start(
    device: Handle,
    callback: Option<Callback>,
    context: *mut c_void,
) -> c_int {
    let context = Context::new(context);
    with(device, |receiver| {
        let callback = callback.ok_or(Failure::Invalid)?;
        receiver.start(move |Delivery { bytes, layout, dropped }| {
            let mut transfer = Transfer {
                device,
                context: context.pointer(),
                samples: bytes.as_mut_ptr().cast(),
                sample_count: layout.samples as c_int,
                dropped_samples: dropped,
            };
            // SAFETY: the program gave this callback for another thread to call until it stops the
            // stream. The transfer and its samples outlive the call.
            match unsafe { callback(&raw mut transfer) } {
                0 => ControlFlow::Continue(()),
                _ => ControlFlow::Break(()),
            }
        })
    })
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
