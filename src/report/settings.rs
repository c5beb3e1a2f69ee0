//! A receiver's settings, as people read them.

use airspyd_client::Device;
use airspyd_model::{Key, Value};

use crate::terminal::cell;

/// A setting in human units, or a dash if it is not [set](Key::is_set).
pub fn show(key: Key, value: &Value) -> String {
    cell(key.is_set(value).then(|| key.show(value)))
}

/// Whether the receiver has this setting at all.
pub fn has(device: &Device, key: Key) -> bool {
    device.setting(key.name()).is_some()
}

pub fn is_on(device: &Device, switch: Key) -> bool {
    device.setting(switch.name()) == Some(&Value::Switch(true))
}
