//! Whether the station could survive the loss of a receiver: its standbys, its cover, and what is drained.

use airspyd_client::Device;
use airspyd_model::{Key, State, Value, list};

use super::MEND_THE_LINK;
use crate::{
    doctor::{counted, facts::Facts, finding::Finding},
    settings::{is_on, set_command},
    terminal,
};

pub fn check(facts: &Facts) -> Vec<Finding> {
    let mut findings = Vec::new();
    for device in facts.devices().filter(|device| !device.ignored) {
        let mut own = Vec::from_iter(drain(facts, device).into_iter().chain(cover(facts, device)));
        if is_on(device, Key::Standby) {
            own.extend(standby(facts, device));
            own.extend(facts.devices().filter_map(|other| bias_tee(device, other)));
        }
        findings.extend(own.into_iter().map(|finding| finding.about(device.serial)));
    }
    findings
}

fn is_working(device: &Device) -> bool {
    matches!(device.state, State::Idle | State::Streaming)
}

/// Whether the pool may place channels on `spare` at the home of `other`.
fn reaches(spare: &Device, other: &Device) -> bool {
    let Some(Value::Bands(bands)) = spare.setting(Key::Bands.name()) else { return false };
    other.home.is_some_and(|home| !other.ignored && bands.iter().any(|band| band.contains(home)))
}

/// `health` reports a standby that is impaired.
fn standby(facts: &Facts, device: &Device) -> Option<Finding> {
    let name = terminal::name(device);
    if !is_working(device) {
        let fix = match device.state {
            State::Absent => "plug it in".to_owned(),
            State::Released => format!("run `airspyctl release {} --undo`", device.serial),
            State::Recovering | State::Failed => format!("replug it, and {MEND_THE_LINK}"),
            _ => device.state_reason.clone(),
        };
        let message = format!("the standby {name} is {}, and could not take over", device.state);
        return Some(Finding::problem("standby", message, fix).concerning("unavailable"));
    }
    let Some(serial) = device.stands_in_for else {
        let is_ready = device.impairments.is_empty() && !is_on(device, Key::Drain);
        return is_ready.then(|| Finding::ok("standby", format!("the standby {name} is ready")));
    };
    let original = facts.devices().find(|original| original.serial == serial);
    let original_name = original.map_or(serial.to_string(), terminal::name);
    let fix = match original {
        Some(original) if is_on(original, Key::Drain) => {
            format!("when {original_name} is ready, run {}", set_command(original, "drain=off"))
        }
        Some(original) if is_working(original) && original.impairments.is_empty() => {
            format!(
                "wait: the streams go home once {original_name} has been sound for 30 s, and is free for them"
            )
        }
        _ => format!("mend {original_name}; the streams go home once it has been sound for 30 s"),
    };
    let message =
        format!("the standby {name} is standing in for {original_name}, so nothing else has its cover");
    Some(Finding::problem("standby", message, fix).concerning("standing-in"))
}

fn bias_tee(standby: &Device, other: &Device) -> Option<Finding> {
    let [own, theirs] = [standby, other].map(|device| if is_on(device, Key::BiasTee) { "on" } else { "off" });
    if own == theirs || !reaches(standby, other) {
        return None;
    }
    let (name, other_name) = (terminal::name(standby), terminal::name(other));
    let message = format!(
        "the standby {name} has its bias tee {own}, but {other_name}, which it covers, has it {theirs}"
    );
    let fix = match standby.setting(Key::BiasTee.name()) {
        Some(_) => format!(
            "if their antennas are alike, run {}",
            set_command(standby, &format!("bias-tee={theirs}"))
        ),
        None => "it has no bias tee, so give any amplifier a supply of its own".to_owned(),
    };
    Some(Finding::warning("standby", message, fix))
}

fn cover(facts: &Facts, device: &Device) -> Option<Finding> {
    let (cover, name) = (facts.daemon()?.cover.get(&device.serial)?, terminal::name(device));
    if !cover.is_empty() {
        let names = facts.devices().filter(|other| cover.contains(&other.serial)).map(terminal::name);
        return Some(Finding::ok("cover", format!("{} could take over from {name}", list(names, "or"))));
    }
    let is_spare = |other: &&Device| {
        let is_given_away = other.ignored || other.state == State::Released;
        other.home.is_none() && !is_given_away && (other.configured || other.state != State::Absent)
    };
    let spares = Vec::from_iter(facts.devices().filter(is_spare));
    let obstacles = Vec::from_iter(
        spares.iter().map(|spare| format!("{} {}", terminal::name(spare), obstacle(facts, spare, device))),
    );
    let is_merely_taken = |spare: &&&Device| {
        is_working(spare)
            && reaches(spare, device)
            && is_taken(facts, spare)
            && spare.stands_in_for.is_none()
            && !is_on(spare, Key::Standby)
    };
    let fix = match spares.iter().find(is_merely_taken) {
        Some(spare) => format!("reserve a spare with {}, or add one", set_command(spare, "standby=on")),
        None => "mend or free a spare, or add one".to_owned(),
    };
    let message = format!("no receiver could take over from {name}: {}", obstacles.join("; "));
    (!spares.is_empty()).then(|| Finding::warning("cover", message, fix))
}

fn is_taken(facts: &Facts, spare: &Device) -> bool {
    spare.lock_holder().is_some()
        || facts.streams().iter().any(|stream| stream.device == spare.serial && !stream.passive)
}

/// What keeps a spare from taking over from `device`.
fn obstacle(facts: &Facts, spare: &Device, device: &Device) -> String {
    let reader = facts.streams().iter().find(|stream| stream.device == spare.serial && !stream.passive);
    match (spare.stands_in_for, reader) {
        _ if !is_working(spare) => format!("is {}", spare.state),
        _ if !reaches(spare, device) => "does not have its frequency among its bands".to_owned(),
        _ if !spare.impairments.is_empty() => format!("is {}", terminal::impairments(spare)),
        _ if is_on(spare, Key::Drain) => "is drained".to_owned(),
        (Some(original), _) if original != device.serial => format!("stands in for {original}"),
        (None, Some(reader)) if !is_on(spare, Key::Standby) => {
            format!("is in use by {}", terminal::program(reader.client_pid))
        }
        _ if spare.lock_holder().is_some() && !is_on(spare, Key::Standby) => {
            format!("is locked by {}", spare.locked_by_name)
        }
        _ => "could not serve all its streams at once".to_owned(),
    }
}

fn drain(facts: &Facts, device: &Device) -> Option<Finding> {
    let left =
        facts.streams().iter().filter(|stream| stream.device == device.serial && !stream.passive).count();
    let rest = if left == 0 {
        String::new()
    } else {
        format!(", but still serves {}", counted(left as u64, "stream"))
    };
    let message = format!("{} is drained{rest}", terminal::name(device));
    let fix = format!("after its maintenance, run {}", set_command(device, "drain=off"));
    is_on(device, Key::Drain).then(|| Finding::warning("drain", message, fix))
}
