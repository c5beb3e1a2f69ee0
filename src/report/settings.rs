//! A receiver's settings, as people read them.

use airspyd_client::Device;
use airspyd_model::{Key, Kind, Value};

use crate::terminal::cell;

/// A setting in human units, or a dash if it is not [set](is_set).
pub fn show(key: Key, value: &Value) -> String {
    cell(is_set(key, value).then(|| key.show(value)))
}

/// False for a preset that is not in force, and for a default that is not known yet.
pub fn is_set(key: Key, value: &Value) -> bool {
    !matches!(
        (key.kind(), value),
        (Kind::Frequency | Kind::Rate, Value::Integer(0))
            | (Kind::Step { .. }, Value::Integer(Key::UNUSED_PRESET))
    )
}

/// Whether the receiver has this setting at all.
pub fn has(device: &Device, key: Key) -> bool {
    device.setting(key.name()).is_some()
}

pub fn is_on(device: &Device, switch: Key) -> bool {
    device.setting(switch.name()) == Some(&Value::Switch(true))
}
