//! What the keys do to a receiver's settings.

use airspyd_client::Device;
use airspyd_model::{Family, Frequency, Key, Value};
use airspyd_report::settings::is_on;

use crate::assignments::Assignment;

/// A change that is worked out from the settings at the time it is applied, so that quick presses add up.
#[derive(Clone, Debug, PartialEq)]
pub enum Adjustment {
    /// By so many hertz.
    Tune(i64),
    /// By so many steps.
    Gain(i64),
    NextRate,
    ToggleAgc,
    /// Keys and values as they were typed.
    Set(Vec<Assignment>),
}

impl Adjustment {
    /// What to configure, or why there is nothing.
    pub fn settings(&self, device: &Device) -> Result<Vec<(&str, Value)>, String> {
        let settings = match (self, device.family) {
            (Self::Set(typed), _) => return Ok(typed.iter().map(Assignment::entry).collect()),
            (_, None) => return Err("this receiver has not been seen yet; plug it in".to_owned()),
            (&Self::Tune(hertz), _) => vec![(Key::Frequency, tuned_by(device, hertz).into())],
            (&Self::Gain(steps), Some(Family::R2Mini)) => {
                let (key, step) = gain_in_force(device);
                vec![(key, Value::Integer((step + steps).clamp(0, key.highest_step())))]
            }
            (&Self::Gain(steps), _) => {
                let db =
                    attenuation_after(device, steps).ok_or("this receiver's firmware has no gain control")?;
                vec![(Key::Agc, false.into()), (Key::Attenuation, db.into())]
            }
            (Self::NextRate, _) => {
                let later = device.sample_rates.iter().skip_while(|&&rate| Some(rate) != device.sample_rate);
                let next = later.chain(&device.sample_rates).nth(1);
                Vec::from_iter(next.map(|&rate| (Key::SampleRate, rate.into())))
            }
            (Self::ToggleAgc, Some(family)) => {
                let keys = family.facts().agc_keys;
                let on = !keys.iter().any(|&key| is_on(device, key));
                keys.iter().map(|&key| (key, on.into())).collect()
            }
        };
        Ok(settings.into_iter().map(|(key, value)| (key.name(), value)).collect())
    }
}

/// The nearest frequency that can be tuned. A step into a hole between two ranges crosses it.
fn tuned_by(device: &Device, hertz: i64) -> Frequency {
    let wanted = Frequency::from_hz(device.frequency.hz().saturating_add_signed(hertz));
    let nearest = device.frequency_ranges.iter().map(|range| wanted.clamp(range.low, range.high));
    let onward = nearest.filter(|near| near.offset_from(device.frequency).signum() == hertz.signum());
    onward.min_by_key(|near| near.offset_from(wanted).abs()).unwrap_or(device.frequency)
}

/// An R2's or Mini's preset, or else its last stage. A stage under AGC takes the preset out of force.
pub fn gain_in_force(device: &Device) -> (Key, i64) {
    let in_force = |key: Key| match device.setting(key.name()) {
        Some(&Value::Integer(step @ 0..)) => Some((key, step)),
        _ => None,
    };
    let keys = [Key::LinearityGain, Key::SensitivityGain, Key::VgaGain];
    let has_agc = is_on(device, Key::LnaAgc) || is_on(device, Key::MixerAgc);
    keys.into_iter()
        .filter(|&key| key == Key::VgaGain || !has_agc)
        .find_map(in_force)
        .unwrap_or((Key::VgaGain, 0))
}

/// More gain is less attenuation.
fn attenuation_after(device: &Device, steps: i64) -> Option<f64> {
    let Value::Real(present) = device.setting(Key::Attenuation.name())? else { return None };
    let place = device.attenuation_steps.iter().position(|step| (step - present).abs() < 0.005)?;
    let place = place.saturating_add_signed(-steps as isize).min(device.attenuation_steps.len() - 1);
    Some(device.attenuation_steps[place])
}
