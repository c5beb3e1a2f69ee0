//! Debian's liquid-dsp, loaded at run time as a peer.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_uint, c_void};

use airspyd::Complex32;
use libloading::{Error, Library};

const ANALYZER: c_int = 0;
const STOP_BAND_DB: f32 = 80.0;

/// `firpfbch2_crcf`, the twice-oversampled channelizer.
pub struct LiquidChannelizer {
    state: *mut c_void,
    execute: unsafe extern "C" fn(*mut c_void, *const Complex32, *mut Complex32) -> c_int,
    destroy: unsafe extern "C" fn(*mut c_void) -> c_int,
    frame: Vec<Complex32>,
    _library: Library,
}

impl LiquidChannelizer {
    /// A bank whose filter has a delay of `delay` samples, and so twice as many taps.
    pub fn load(channels: usize, delay: usize) -> Result<Self, Error> {
        // SAFETY: the library has no initialisers, and these are its signatures.
        unsafe {
            let library = Library::new("libliquid.so.1")?;
            let create: unsafe extern "C" fn(c_int, c_uint, c_uint, f32) -> *mut c_void =
                *library.get(b"firpfbch2_crcf_create_kaiser")?;
            let state = create(ANALYZER, channels as c_uint, (delay / channels) as c_uint, STOP_BAND_DB);
            assert!(!state.is_null(), "liquid-dsp refuses {channels} channels");
            Ok(Self {
                state,
                execute: *library.get(b"firpfbch2_crcf_execute")?,
                destroy: *library.get(b"firpfbch2_crcf_destroy")?,
                frame: vec![Complex32::ZERO; channels],
                _library: library,
            })
        }
    }

    pub fn process(&mut self, input: &[Complex32]) {
        for hop in input.chunks_exact(self.frame.len() / 2) {
            // SAFETY: the call reads half as many samples as there are channels, and writes one for each.
            unsafe { (self.execute)(self.state, hop.as_ptr(), self.frame.as_mut_ptr()) };
        }
    }
}

impl Drop for LiquidChannelizer {
    fn drop(&mut self) {
        // SAFETY: `state` came from the matching constructor, and the library is still loaded.
        unsafe { (self.destroy)(self.state) };
    }
}
