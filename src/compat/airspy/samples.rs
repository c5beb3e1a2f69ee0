//! The six sample types, and the callback that receives them.

use std::ffi::{c_int, c_void};

use airspyd_compat::{
    Failure, Layout,
    c::{self, Callback, Handle},
    pack,
};
use airspyd_model::Format;

use crate::{status, with};

const MID_CODE: u16 = 2048;
/// The ADC codes in one of the vendor's USB transfers, which programs size their buffers by.
const BLOCK_CODES: usize = 131_072;
const PACKED_BLOCK_CODES: usize = 98_304;

#[derive(Clone, Copy, PartialEq)]
#[repr(C)]
pub enum SampleType {
    Float32Iq,
    Float32Real,
    Int16Iq,
    Int16Real,
    Uint16Real,
    Raw,
}

impl SampleType {
    fn numbered(number: c_int) -> Option<Self> {
        use SampleType::*;
        [Float32Iq, Float32Real, Int16Iq, Int16Real, Uint16Real, Raw]
            .get(usize::try_from(number).ok()?)
            .copied()
    }

    fn of(layout: Layout) -> Self {
        Self::numbered(layout.variant).unwrap_or(Self::Float32Iq)
    }

    pub fn layout(self, packed: bool) -> Layout {
        let codes = if packed { PACKED_BLOCK_CODES } else { BLOCK_CODES };
        let (format, samples) = match self {
            Self::Float32Iq => (Format::Cf32, codes / 2),
            Self::Int16Iq => (Format::Cs16, codes / 2),
            _ => (Format::Raw, codes),
        };
        Layout { format, samples, variant: self as i32 }
    }
}

fn is_packed(layout: Layout) -> bool {
    layout == SampleType::of(layout).layout(true)
}

/// Turns a block into the program's sample type, in place or in `floats`, and returns where it is.
fn convert(bytes: &mut [u8], layout: Layout, floats: &mut Vec<f32>) -> *mut c_void {
    let codes: &mut [u16] = bytemuck::cast_slice_mut(bytes);
    match SampleType::of(layout) {
        SampleType::Float32Real => {
            floats.clear();
            floats.extend(codes.iter().map(|&code| f32::from(code) / f32::from(MID_CODE) - 1.0));
            return floats.as_mut_ptr().cast();
        }
        SampleType::Int16Real => codes.iter_mut().for_each(|code| *code = code.wrapping_sub(MID_CODE) << 4),
        SampleType::Raw if is_packed(layout) => pack_in_place(bytes),
        _ => {}
    }
    bytes.as_mut_ptr().cast()
}

fn pack_in_place(bytes: &mut [u8]) {
    for group in 0..bytes.len() / 16 {
        let packed = pack(&bytes.as_chunks().0[group]);
        bytes.as_chunks_mut().0[group] = packed;
    }
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_sample_type(device: Handle, number: c_int) -> c_int {
    with(device, |receiver| {
        let sample_type = SampleType::numbered(number).ok_or(Failure::Invalid)?;
        receiver.set_layout(sample_type.layout(is_packed(receiver.layout())))
    })
}

/// Changes what the program sees. What is on the wire is up to the daemon.
#[unsafe(no_mangle)]
extern "C" fn airspy_set_packing(device: Handle, packed: u8) -> c_int {
    with(device, |receiver| match receiver.is_streaming() {
        true => Err(Failure::Busy),
        false => receiver.set_layout(SampleType::of(receiver.layout()).layout(packed != 0)),
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn airspy_start_rx(
    device: Handle,
    callback: Option<Callback<SampleType>>,
    context: *mut c_void,
) -> c_int {
    let mut floats = Vec::new();
    let prepare =
        move |bytes: &mut [u8], layout| (convert(bytes, layout, &mut floats), SampleType::of(layout));
    // SAFETY: the program gave this callback for another thread to call until it stops the stream.
    status(|| unsafe { c::start(device, callback, context, prepare) })
}

#[unsafe(no_mangle)]
extern "C" fn airspy_stop_rx(device: Handle) -> c_int {
    with(device, |receiver| {
        receiver.stop();
        Ok(())
    })
}

/// False for a bad handle: programs loop on this, and an error code would read as true.
#[unsafe(no_mangle)]
extern "C" fn airspy_is_streaming(device: Handle) -> c_int {
    (c::guard(|| Ok(device.receiver()?.is_streaming())) == Ok(true)).into()
}
