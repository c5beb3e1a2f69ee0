//! Signals, made by comparing the objects with what was last announced.
//!
//! No change can be forgotten that way, and nothing piles up while the bus is slow.

use std::{collections::BTreeMap, sync::Arc};

use airspyd_model::dbus::{self, ROOT};
use zbus::{Message, ObjectPath, message::Builder};

use super::{
    call::Incoming,
    members::{INTERFACES_ADDED, INTERFACES_REMOVED, PROPERTIES_CHANGED, Signal},
    objects::{self, Interfaces, Objects},
    shared::Shared,
};

pub async fn run(shared: Arc<Shared>) {
    let mut objects = shared.objects.subscribe();
    while flush(&shared).await.is_ok() && objects.changed().await.is_ok() {}
    // Without signals, clients would go by a state that is no longer true.
    let _ = shared.incoming.send(Incoming::Disconnected).await;
}

/// Returns once all that has been published has been signalled.
pub async fn flush(shared: &Shared) -> zbus::Result<()> {
    let mut announced = shared.announced.lock().await;
    let new = shared.objects();
    let old = std::mem::replace(&mut *announced, new.clone());
    if Arc::ptr_eq(&old, &new) {
        return Ok(());
    }
    shared.connection.send_all(&between(&old, &new)?).await
}

/// The signals that take a client from one state to the next.
pub fn between(old: &Objects, new: &Objects) -> zbus::Result<Vec<Message>> {
    let mut signals = Vec::new();
    for (serial, old, new) in differences(&old.devices, &new.devices) {
        let [old, new] = [old, new].map(|view| view.map(|view| objects::of_device(serial, view)));
        announce(&dbus::device_path(serial), old.unwrap_or_default(), new.unwrap_or_default(), &mut signals)?;
    }
    for (id, old, new) in differences(&old.streams, &new.streams) {
        let [old, new] = [old, new].map(|view| view.map(objects::of_stream).unwrap_or_default());
        announce(&dbus::stream_path(id), old, new, &mut signals)?;
    }
    Ok(signals)
}

fn differences<'a, K: Ord + Copy, V: PartialEq>(
    old: &'a BTreeMap<K, V>,
    new: &'a BTreeMap<K, V>,
) -> impl Iterator<Item = (K, Option<&'a V>, Option<&'a V>)> {
    let earlier = old.iter().map(|(key, value)| (*key, Some(value), new.get(key)));
    let added =
        new.iter().filter(|(key, _)| !old.contains_key(key)).map(|(key, value)| (*key, None, Some(value)));
    earlier.filter(|(_, old, new)| old != new).chain(added)
}

/// New interfaces come first, so that they are there for whoever reacts to the new state.
fn announce(
    path: &ObjectPath<'_>,
    old: Interfaces,
    mut new: Interfaces,
    signals: &mut Vec<Message>,
) -> zbus::Result<()> {
    let removed: Vec<&str> = old.keys().copied().filter(|name| !new.contains_key(name)).collect();
    let added: Interfaces = new.extract_if(.., |name, _| !old.contains_key(name)).collect();
    if !added.is_empty() {
        signals.push(from(ROOT, &INTERFACES_ADDED).build(&(path, added))?);
    }
    for (interface, mut properties) in new {
        properties.retain(|name, value| old[interface].get(name) != Some(value));
        if !properties.is_empty() {
            let body = (interface, properties, Vec::<&str>::new());
            signals.push(from(path, &PROPERTIES_CHANGED).build(&body)?);
        }
    }
    if !removed.is_empty() {
        signals.push(from(ROOT, &INTERFACES_REMOVED).build(&(path, removed))?);
    }
    Ok(())
}

fn from<'a>(path: &'a str, signal: &Signal) -> Builder<'a> {
    Message::signal(path, signal.interface, signal.name)
}
