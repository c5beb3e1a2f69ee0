//! The signal processing of Debian's libairspy and libairspyhf, loaded at run time as peers.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};

use libloading::{Error, Library};
use num_complex::Complex32;

/// The even taps of libairspy's 47, up to the centre.
const EVEN_TAPS: [f32; 12] = [
    -0.0009986063,
    0.0016956373,
    -0.0030544302,
    0.0050555044,
    -0.007901319,
    0.011873357,
    -0.01741116,
    0.025304817,
    -0.037225224,
    0.057533287,
    -0.10232746,
    0.31703447,
];

/// An object of a C library that works on samples in place.
struct Object {
    state: *mut c_void,
    process: unsafe extern "C" fn(*mut c_void, *mut f32, c_int),
    destroy: unsafe extern "C" fn(*mut c_void),
    _library: Library,
}

impl Drop for Object {
    fn drop(&mut self) {
        // SAFETY: `state` came from the matching constructor, and the library is still loaded.
        unsafe { (self.destroy)(self.state) }
    }
}

/// libairspy's `iqconverter_float`.
pub struct FloatConverter(Object);

impl FloatConverter {
    pub fn load() -> Result<Self, Error> {
        let mut taps = [0.0; 47];
        for (index, tap) in EVEN_TAPS.into_iter().enumerate() {
            (taps[2 * index], taps[46 - 2 * index]) = (tap, tap);
        }
        taps[23] = 0.5;
        // SAFETY: the library has no initialisers, these are its signatures, and it copies the taps.
        unsafe {
            let library = Library::new("libairspy.so.0")?;
            let create: unsafe extern "C" fn(*const f32, c_int) -> *mut c_void =
                *library.get(b"iqconverter_float_create")?;
            Ok(Self(Object {
                process: *library.get(b"iqconverter_float_process")?,
                destroy: *library.get(b"iqconverter_float_free")?,
                state: create(taps.as_ptr(), 47),
                _library: library,
            }))
        }
    }

    /// Scales unpacked wire bytes into the real samples that [`Self::process`] takes, two to an element.
    pub fn prepare(wire: &[u8], samples: &mut [Complex32]) {
        for (sample, code) in bytemuck::cast_slice_mut::<_, f32>(samples).iter_mut().zip(wire.as_chunks().0) {
            *sample = (f32::from(u16::from_le_bytes(*code)) - 2048.0) / 2048.0;
        }
    }

    pub fn process(&mut self, samples: &mut [Complex32]) {
        let reals = c_int::try_from(2 * samples.len()).unwrap();
        assert_eq!(reals % 4, 0);
        // SAFETY: the call touches `reals` floats, four at a time, and `samples` holds that many.
        unsafe { (self.0.process)(self.0.state, samples.as_mut_ptr().cast(), reals) }
    }
}

/// libairspyhf's `iq_balancer`, which also removes DC.
pub struct IqBalancer(Object);

impl IqBalancer {
    /// The samples in one of libairspyhf 1.6.8's transfers, and so in each call of its balancer.
    pub const TRANSFER: usize = 2048;

    pub fn load() -> Result<Self, Error> {
        // SAFETY: the library has no initialisers, and these are its signatures.
        unsafe {
            let library = Library::new("libairspyhf.so.1")?;
            let create: unsafe extern "C" fn(f32, f32) -> *mut c_void =
                *library.get(b"iq_balancer_create")?;
            Ok(Self(Object {
                process: *library.get(b"iq_balancer_process")?,
                destroy: *library.get(b"iq_balancer_destroy")?,
                // The phase and amplitude that libairspyhf starts from.
                state: create(0.00006, -0.0045),
                _library: library,
            }))
        }
    }

    /// Scales wire bytes into the samples that [`Self::process`] takes.
    pub fn prepare(wire: &[u8], samples: &mut [Complex32]) {
        for (sample, &[q0, q1, i0, i1]) in samples.iter_mut().zip(wire.as_chunks().0) {
            *sample =
                Complex32::new(i16::from_le_bytes([i0, i1]).into(), i16::from_le_bytes([q0, q1]).into())
                    / 32768.0;
        }
    }

    pub fn process(&mut self, samples: &mut [Complex32]) {
        for transfer in samples.as_chunks_mut::<{ Self::TRANSFER }>().0 {
            // SAFETY: the call touches as many pairs of floats as it is told, and `transfer` holds them.
            unsafe { (self.0.process)(self.0.state, transfer.as_mut_ptr().cast(), Self::TRANSFER as c_int) }
        }
    }
}
