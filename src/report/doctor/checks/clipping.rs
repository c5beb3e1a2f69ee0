//! Whether a receiver's ADC clips, and which setting would stop that.

use std::f64::consts::FRAC_PI_2;

use airspyd_client::Device;
use airspyd_model::{Format, Key, Statistics, Value};

use crate::{
    doctor::finding::Finding,
    settings::{has, is_on, set_command},
};

/// Roughly what a step of the linearity preset is worth.
const DB_PER_STEP: f64 = 3.0;
/// Noise-like signals clip at a lower level than a sine does.
const HEADROOM_DB: f64 = 9.0;
const LAST_RESORT: &str = "put a filter or an attenuator ahead of it";

pub fn check(device: &Device, statistics: &Statistics, name: &str) -> Finding {
    let has_codes = device.expected_family.facts().has_raw_format;
    let values_per_sample = if has_codes { Format::Raw.samples_per_iq_sample() } else { 1 };
    let adc_samples = u64::from(values_per_sample) * statistics.samples;
    let (now, ever) = (statistics.clipping, statistics.clipped_samples as f64 / adc_samples as f64);
    let fix = |share| match less_gain(device, share) {
        Some(assignments) => format!("run {}, or {LAST_RESORT}", set_command(device, &assignments)),
        None => LAST_RESORT.to_owned(),
    };
    if now > Statistics::TOLERABLE_CLIPPING {
        Finding::problem("clipping", format!("{name} clips {:.2}% of its samples", 100.0 * now), fix(now))
    } else if ever > Statistics::TOLERABLE_CLIPPING {
        let message = format!("{name} has clipped {:.2}% of its samples so far", 100.0 * ever);
        Finding::warning("clipping", message, format!("if that comes again, {}", fix(0.0)))
    } else {
        Finding::ok("clipping", format!("{name} does not clip"))
    }
}

/// The settings that should end the clipping of this share of the samples, if the receiver has any left.
fn less_gain(device: &Device, share: f64) -> Option<String> {
    // A sine that clips for this share of the time is 1 / cos(share · π/2) times full scale.
    let excess_db = HEADROOM_DB - 20.0 * (share.min(0.999) * FRAC_PI_2).cos().log10();
    let has_agc = device.expected_family.facts().agc_keys.iter().any(|&key| is_on(device, key));
    if let Some(key) = device.expected_family.facts().stepped_gain {
        return match device.setting(key.name()) {
            _ if is_on(device, Key::AutoGain) => None,
            Some(&Value::Integer(step @ 0..)) if !has_agc => (step > 0)
                .then(|| format!("{key}={}", (step - (excess_db / DB_PER_STEP).ceil() as i64).max(0))),
            // Stage gains and AGCs have no one step to go down from.
            _ => Some(format!("{}=on", Key::AutoGain)),
        };
    }
    let present = match device.setting(Key::Attenuation.name())? {
        &Value::Real(decibels) if !has_agc => decibels,
        _ => 0.0,
    };
    let steps = device.attenuation_steps.iter().copied().filter(|&step| step > present);
    let step = steps.clone().find(|&step| step >= present + excess_db).or(steps.reduce(f64::max))?;
    let switches = [Key::Agc, Key::Preamp].into_iter().filter(|&key| has(device, key) && is_on(device, key));
    Some(format!(
        "{}{}={step}",
        String::from_iter(switches.map(|key| format!("{key}=off "))),
        Key::Attenuation
    ))
}
