//! Values of settings as D-Bus variants, and dictionaries of variants.

use std::collections::BTreeMap;

use zbus::{OwnedVariant, Variant};

use crate::{Band, Key, Kind, Refusal, Value, parse_switch};

/// An `a{sv}` to send.
pub type Dictionary = BTreeMap<String, Variant<'static>>;
/// An `a{sv}` that was received.
pub type Received = BTreeMap<String, OwnedVariant>;

pub fn bands_variant(bands: &[Band]) -> Variant<'static> {
    bands.iter().map(|band| (band.low.hz(), band.high.hz())).collect::<Vec<_>>().into()
}

/// A value in the widest D-Bus type of its sort, which `Configure` accepts for any setting.
pub fn variant(value: &Value) -> Variant<'static> {
    match value {
        Value::Switch(on) => (*on).into(),
        Value::Integer(number) => (*number).into(),
        Value::Real(number) => (*number).into(),
        Value::Text(text) => text.clone().into(),
        Value::Bands(bands) => bands_variant(bands),
    }
}

/// A setting's value in the D-Bus type of its property.
pub fn setting_variant(key: Key, value: &Value) -> Variant<'static> {
    match (key.kind(), value) {
        (Kind::Frequency, &Value::Integer(hertz)) => (hertz as u64).into(),
        (Kind::Rate, &Value::Integer(rate)) => (rate as u32).into(),
        (Kind::Offset, &Value::Integer(hertz)) => hertz.into(),
        (_, &Value::Integer(step)) => (step as i32).into(),
        _ => variant(value),
    }
}

/// Any D-Bus type that can stand for a setting or an option. Integers may have any width.
pub fn value(variant: &Variant<'_>) -> Option<Value> {
    Some(match variant {
        &Variant::Bool(on) => Value::Switch(on),
        &Variant::U8(number) => Value::Integer(number.into()),
        &Variant::I16(number) => Value::Integer(number.into()),
        &Variant::U16(number) => Value::Integer(number.into()),
        &Variant::I32(number) => Value::Integer(number.into()),
        &Variant::U32(number) => Value::Integer(number.into()),
        &Variant::I64(number) => Value::Integer(number),
        &Variant::U64(number) => number.try_into().map_or(Value::Real(number as f64), Value::Integer),
        &Variant::F64(number) => Value::Real(number),
        Variant::Str(text) => text.as_str().into(),
        Variant::ObjectPath(path) => path.as_str().into(),
        Variant::Variant(inner) => value(inner)?,
        Variant::Array(_) => {
            let pairs = Vec::<(u64, u64)>::try_from(variant.try_clone().ok()?).ok();
            let pairs = pairs.filter(|_| *variant.value_signature() == "a(tt)")?;
            Value::Bands(pairs.into_iter().map(|(low, high)| Band::from_hz(low, high)).collect())
        }
        _ => return None,
    })
}

/// As [`value`], for the entry `name` of a caller's dictionary.
pub fn argument(name: &str, variant: &Variant<'_>) -> Result<Value, Refusal> {
    value(variant).ok_or_else(|| {
        let signature = variant.value_signature();
        Refusal::invalid(format!(
            "{name:?} cannot have the D-Bus type {signature}; give a number, a boolean or text"
        ))
    })
}

/// The entry `name` of a caller's dictionary, as a boolean.
pub fn switch(name: &str, variant: &Variant<'_>) -> Result<bool, Refusal> {
    parse_switch(&argument(name, variant)?.to_string())
        .ok_or_else(|| Refusal::invalid(format!("{name} must be true or false")))
}

/// The entry `name` of a dictionary from the daemon, if it is there and has the expected type.
pub fn entry<T: TryFrom<OwnedVariant>>(dictionary: &Received, name: &str) -> Option<T> {
    dictionary.get(name)?.try_clone().ok()?.try_into().ok()
}

/// A dictionary of the entries that have a value.
pub(super) fn dictionary<const N: usize>(entries: [(&str, Option<Variant<'static>>); N]) -> Dictionary {
    entries.into_iter().filter_map(|(name, variant)| Some((name.to_owned(), variant?))).collect()
}
