//! Rate, frequency, gains and bias.

use std::ffi::c_int;

use airspyd_client::Device;
use airspyd_compat::{
    Failure, Receiver,
    c::{self, Handle},
    say,
};
use airspyd_model::{CHANNEL_RATES, Key, Kind, SampleRate, Value};

use crate::with;

/// A smaller "rate" is a place in the list. The vendor's library takes all below 1 000 000 for that, and
/// fails, but SoapySDR's tools pass such rates on and ignore the failure.
const LOWEST_RATE: u32 = *CHANNEL_RATES.start();

/// There are two real samples for each IQ sample.
fn rate_factor(receiver: &Receiver) -> u32 {
    receiver.layout().format.samples_per_iq_sample()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn airspy_get_samplerates(device: Handle, rates: *mut u32, count: u32) -> c_int {
    with(device, |receiver| {
        let listed = receiver.device().sample_rates.iter().map(|rate| rate.get() * rate_factor(receiver));
        // SAFETY: the header asks for room for `count` rates, or for one number if that is 0.
        unsafe { c::put_list(rates, count, &Vec::from_iter(listed)) }
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_samplerate(device: Handle, wanted: u32) -> c_int {
    with(device, |receiver| {
        let Device { sample_rates: listed, unlisted_sample_rates: unlisted, serial, .. } = receiver.device();
        let highest = listed.iter().chain(unlisted).max().ok_or(Failure::Rejected)?;
        let rate = match wanted {
            ..LOWEST_RATE => listed.get(wanted as usize).copied(),
            // As in the vendor's library, a listed IQ rate matches first even for real samples.
            _ if listed.iter().any(|rate| rate.get() == wanted) => SampleRate::new(wanted),
            _ => SampleRate::new(wanted / rate_factor(receiver)),
        };
        let rate = rate.filter(|rate| (LOWEST_RATE..=highest.get()).contains(&rate.get()));
        if rate.is_none() {
            // SoapySDR drops the error, and would pass off the old rate as the new one.
            let kept = receiver.rate()?;
            say(format_args!(
                "{serial} has no rate {wanted}, so it stays at {kept}; use 8 kS/s to {highest}"
            ));
        }
        receiver.set_rate(rate.ok_or(Failure::Rejected)?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_freq(device: Handle, hertz: u32) -> c_int {
    with(device, |receiver| receiver.tune(hertz.into()))
}

/// Setters of one byte, as `function: key`.
macro_rules! setters {
    ($($function:ident: $key:ident;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $function(device: Handle, byte: u8) -> c_int {
            with(device, |receiver| receiver.set(Key::$key, value_of(Key::$key, byte)))
        }
    )*};
}

setters! {
    airspy_set_lna_gain: LnaGain;
    airspy_set_mixer_gain: MixerGain;
    airspy_set_vga_gain: VgaGain;
    airspy_set_linearity_gain: LinearityGain;
    airspy_set_sensitivity_gain: SensitivityGain;
    airspy_set_lna_agc: LnaAgc;
    airspy_set_mixer_agc: MixerAgc;
    airspy_set_rf_bias: BiasTee;
}

/// A step that is too high counts as the highest, as in the vendor's library.
fn value_of(key: Key, byte: u8) -> Value {
    match key.kind() {
        Kind::Step { most } => Value::Integer(most.min(byte.into())),
        _ => Value::Switch(byte != 0),
    }
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_conversion_filter_float32(device: Handle, taps: *const f32, count: u32) -> c_int {
    ignore_filter(device, !taps.is_null() && count > 0)
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_conversion_filter_int16(device: Handle, taps: *const i16, count: u32) -> c_int {
    ignore_filter(device, !taps.is_null() && count > 0)
}

/// The daemon's filter serves every reader. Programs pass shorter ones only to save time, and
/// gr-osmosdr throws if that fails.
fn ignore_filter(device: Handle, has_taps: bool) -> c_int {
    with(device, |receiver| match (receiver.is_streaming(), has_taps) {
        (true, _) => Err(Failure::Busy),
        (false, false) => Err(Failure::Invalid),
        (false, true) => Ok(()),
    })
}
