//! Rate, frequency, gains and bias.

use std::ffi::c_int;

use airspyd::{Band, Format, SampleRate};
use airspyd_compat::{
    Failure, Receiver,
    c::{self, Handle},
};

use crate::with;

/// What the header allows.
const TUNING_RANGE: Band = Band::from_hz(24_000_000, 1_750_000_000);
/// A smaller "rate" is a place in the list.
const LOWEST_RATE: u32 = 1_000_000;
/// IQ rates that the firmware takes without listing them, and that a listed one can be resampled to.
const UNLISTED_RATES: [u32; 2] = [4_096_000, 6_000_000];
/// All that a preset overrides.
const GAINS: [&str; 7] =
    ["linearity-gain", "sensitivity-gain", "lna-gain", "mixer-gain", "vga-gain", "lna-agc", "mixer-agc"];

/// There are two real samples for each IQ sample.
fn rate_factor(receiver: &Receiver) -> u32 {
    if receiver.layout().format == Format::Raw { 2 } else { 1 }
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
        let listed = &receiver.device().sample_rates;
        let find = |factor| listed.iter().copied().find(|rate| rate.get() * factor == wanted);
        let unlisted = || {
            let can_be_made = rate_factor(receiver) == 1 && listed.iter().any(|rate| rate.get() > wanted);
            SampleRate::new(wanted).filter(|_| can_be_made && UNLISTED_RATES.contains(&wanted))
        };
        let rate = match wanted {
            ..LOWEST_RATE => listed.get(wanted as usize).copied(),
            // As in the vendor's library, an IQ rate matches first even for real samples.
            _ => find(1).or_else(|| find(rate_factor(receiver))).or_else(unlisted),
        };
        receiver.set_rate(rate.ok_or(Failure::Rejected)?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_freq(device: Handle, hertz: u32) -> c_int {
    with(device, |receiver| receiver.tune(hertz.into(), TUNING_RANGE))
}

/// Setters of one byte, as `function: key = value, the settings that it overrides`.
macro_rules! setters {
    ($($function:ident($byte:ident): $key:literal = $value:expr, $overridden:expr;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $function(device: Handle, $byte: u8) -> c_int {
            with(device, |receiver| receiver.set($key, $value, &$overridden))
        }
    )*};
}

setters! {
    airspy_set_lna_gain(step): "lna-gain" = i32::from(step.min(14)), [];
    airspy_set_mixer_gain(step): "mixer-gain" = i32::from(step.min(15)), [];
    airspy_set_vga_gain(step): "vga-gain" = i32::from(step.min(15)), [];
    airspy_set_linearity_gain(step): "linearity-gain" = i32::from(step.min(21)), GAINS;
    airspy_set_sensitivity_gain(step): "sensitivity-gain" = i32::from(step.min(21)), GAINS;
    airspy_set_lna_agc(on): "lna-agc" = on != 0, [];
    airspy_set_mixer_agc(on): "mixer-agc" = on != 0, [];
    airspy_set_rf_bias(on): "bias-tee" = on != 0, [];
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
