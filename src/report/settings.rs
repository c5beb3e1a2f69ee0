//! A receiver's settings, as people read them.

use airspyd_client::Device;
use airspyd_model::{ConverterOffset, Frequency, Key, Value};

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

/// See [`ConverterOffset::sign_hint`].
pub fn sign_hint(device: &Device, frequency: Frequency) -> Option<String> {
    let &Value::Integer(hertz) = device.setting(Key::ConverterOffset.name())? else { return None };
    ConverterOffset::from_hz(hertz).sign_hint(frequency, &device.frequency_ranges)
}

/// The command that makes these settings, in backquotes. On a locked receiver it overrules the lock.
pub fn set_command(device: &Device, assignments: &str) -> String {
    format!("`airspyctl set{} {} {assignments}`", force_flag(device), device.serial)
}

/// What a command needs after its name in order to change this receiver.
pub fn force_flag(device: &Device) -> &'static str {
    if device.lock_holder().is_some() { " --force" } else { "" }
}
