//! Rate, frequency, gains and bias.

use std::ffi::{c_char, c_int};

use airspyd_compat::{
    Failure, Receiver,
    c::{self, Handle, Out},
};
use airspyd_model::{Key, protocol::hf_plus::is_usually_low_if};

use crate::{ERROR, ask, with};

/// A "rate" up to this is a place in the list.
const LAST_INDEX: u32 = 100;

#[unsafe(no_mangle)]
unsafe extern "C" fn airspyhf_get_samplerates(device: Handle, rates: *mut u32, count: u32) -> c_int {
    with(device, |receiver| {
        let listed = Vec::from_iter(receiver.device().sample_rates.iter().map(|rate| rate.get()));
        // SAFETY: the header asks for room for `count` rates, or for one number if that is 0.
        unsafe { c::put_list(rates, count, &listed) }
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_set_samplerate(device: Handle, wanted: u32) -> c_int {
    with(device, |receiver| {
        let listed = &receiver.device().sample_rates;
        let rate = match wanted {
            ..=LAST_INDEX => listed.get(wanted as usize),
            _ => listed.iter().find(|rate| rate.get() == wanted),
        };
        receiver.set_rate(*rate.ok_or(Failure::Invalid)?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_is_low_if(device: Handle) -> c_int {
    ask(device, |receiver| receiver.rate().map_or(ERROR, |rate| is_usually_low_if(rate).into()))
        .unwrap_or(ERROR)
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_set_freq(device: Handle, hertz: u32) -> c_int {
    with(device, |receiver| receiver.tune(hertz.into()))
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_set_freq_double(device: Handle, hertz: f64) -> c_int {
    with(device, |receiver| receiver.tune(hertz))
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_get_calibration(device: Handle, ppb: Out<'_, i32>) -> c_int {
    with(device, |receiver| c::put(ppb, receiver.correction()))
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_set_calibration(device: Handle, ppb: i32) -> c_int {
    with(device, |receiver| receiver.set_correction(ppb))
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_set_hf_agc(device: Handle, on: u8) -> c_int {
    with(device, |receiver| receiver.set(Key::Agc, on != 0))
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_set_hf_agc_threshold(device: Handle, high: u8) -> c_int {
    with(device, |receiver| receiver.set(Key::AgcThreshold, if high != 0 { "high" } else { "low" }))
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_set_hf_lna(device: Handle, on: u8) -> c_int {
    with(device, |receiver| receiver.set(Key::Preamp, on != 0))
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_set_hf_att(device: Handle, step: u8) -> c_int {
    with(device, |receiver| attenuate(receiver, step.into()))
}

/// Takes the first step that is enough. If none is, the vendor's library takes the first of all.
#[unsafe(no_mangle)]
extern "C" fn airspyhf_set_att(device: Handle, db: f32) -> c_int {
    with(device, |receiver| {
        let step = receiver.device().attenuation_steps.iter().position(|&step| step as f32 >= db);
        attenuate(receiver, step.unwrap_or(0))
    })
}

fn attenuate(receiver: &Receiver, step: usize) -> Result<(), Failure> {
    receiver.set(Key::Attenuation, *receiver.device().attenuation_steps.get(step).ok_or(Failure::Invalid)?)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn airspyhf_get_att_steps(device: Handle, steps: *mut f32, count: u32) -> c_int {
    with(device, |receiver| {
        let listed = Vec::from_iter(receiver.device().attenuation_steps.iter().map(|&db| db as f32));
        // SAFETY: the header asks for room for `count` steps, or for one `u32` if that is 0.
        unsafe { c::put_list(steps, count, &listed) }
    })
}

fn has_bias_tee(receiver: &Receiver) -> bool {
    receiver.device().setting(Key::BiasTee.name()).is_some()
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_get_bias_tee_count(device: Handle, count: Out<'_, i32>) -> c_int {
    with(device, |receiver| c::put(count, has_bias_tee(receiver).into()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn airspyhf_get_bias_tee_name(
    device: Handle,
    index: i32,
    name: *mut c_char,
    length: u8,
) -> c_int {
    with(device, |receiver| match index == 0 && has_bias_tee(receiver) {
        // SAFETY: the header asks for room for `length` bytes.
        true => unsafe { c::put_text(name, length, "Bias tee") },
        false => Err(Failure::Invalid),
    })
}

#[unsafe(no_mangle)]
extern "C" fn airspyhf_set_bias_tee(device: Handle, on: i8) -> c_int {
    with(device, |receiver| receiver.set(Key::BiasTee, on > 0))
}

/// The daemon centres and balances the stream once, for every reader. These succeed and change nothing.
macro_rules! ignored {
    ($($function:ident($($argument:ty),*);)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $function(device: Handle, $(_: $argument),*) -> c_int {
            with(device, |_| Ok(()))
        }
    )*};
}

ignored! {
    airspyhf_set_lib_dsp(u8);
    airspyhf_set_optimal_iq_correction_point(f32);
    airspyhf_iq_balancer_configure(c_int, c_int, c_int, c_int);
}
