//! Each family's gain [`Stage`]s, under the names that SoapySDR's own Airspy drivers gave them.

use airspyd_client::Device;
use airspyd_model::{Family, Key, Value};

/// How a gain in SoapySDR's terms becomes a setting.
#[derive(Clone, Copy)]
enum Control {
    /// The setting's own steps.
    Steps,
    /// A switch for so many dB.
    Switch(f64),
    /// The attenuator, as a negative gain.
    Attenuator,
}

#[derive(Clone, Copy)]
pub struct Stage {
    /// Empty for the overall gain.
    pub name: &'static str,
    pub key: Key,
    control: Control,
}

#[derive(Clone, Copy)]
pub struct Range {
    pub low: f64,
    pub high: f64,
    pub step: f64,
}

/// The stage of a channel from the pool. It has no effect, but programs crash on a radio that has none.
pub const IDLE_STAGE: &str = "RF";
/// The range of any stage that has no effect. It holds the gains that programs bring from an RTL-SDR.
pub const IDLE_RANGE: Range = Range { low: 0.0, high: 50.0, step: 1.0 };

const R2_MINI: [Stage; 4] = [
    Stage { name: "", key: Key::LinearityGain, control: Control::Steps },
    Stage { name: "LNA", key: Key::LnaGain, control: Control::Steps },
    Stage { name: "MIX", key: Key::MixerGain, control: Control::Steps },
    Stage { name: "VGA", key: Key::VgaGain, control: Control::Steps },
];

const HF_PLUS: [Stage; 3] = [
    Stage { name: "", key: Key::Attenuation, control: Control::Attenuator },
    Stage { name: "LNA", key: Key::Preamp, control: Control::Switch(6.0) },
    Stage { name: "RF", key: Key::Attenuation, control: Control::Attenuator },
];

pub fn stages(family: Family) -> &'static [Stage] {
    match family {
        Family::R2Mini => &R2_MINI,
        Family::HfPlus => &HF_PLUS,
        _ => &[],
    }
}

impl Stage {
    pub fn named(family: Family, name: &str) -> Option<Self> {
        // gr-osmosdr's own Airspy source calls the third stage IF, and configurations carry that over.
        let name = if name.eq_ignore_ascii_case("IF") { "VGA" } else { name };
        stages(family).iter().copied().find(|stage| stage.name.eq_ignore_ascii_case(name))
    }

    pub fn range(self, device: &Device) -> Range {
        let attenuation = |index: usize| device.attenuation_steps.get(index).copied().unwrap_or_default();
        match self.control {
            Control::Steps => Range { low: 0.0, high: self.key.highest_step() as f64, step: 1.0 },
            Control::Switch(db) => Range { low: 0.0, high: db, step: db },
            Control::Attenuator => {
                let most = attenuation(device.attenuation_steps.len().saturating_sub(1));
                Range { low: -most, high: 0.0, step: attenuation(1) }
            }
        }
    }

    /// The setting that comes nearest to `gain`.
    pub fn value(self, device: &Device, gain: f64) -> Value {
        match self.control {
            Control::Steps => Value::Integer((gain.round() as i64).clamp(0, self.key.highest_step())),
            Control::Switch(db) => Value::Switch(gain >= db / 2.0),
            Control::Attenuator => {
                let steps = device.attenuation_steps.iter().copied();
                Value::Real(steps.min_by(|a, b| (a + gain).abs().total_cmp(&(b + gain).abs())).unwrap_or(0.0))
            }
        }
    }

    pub fn gain(self, value: &Value) -> f64 {
        match (self.control, value) {
            // A preset that is not in force reads as -1.
            (_, &Value::Integer(step)) => step.max(0) as f64,
            (Control::Switch(db), Value::Switch(true)) => db,
            (_, &Value::Real(attenuation)) => 0.0 - attenuation,
            _ => 0.0,
        }
    }
}
