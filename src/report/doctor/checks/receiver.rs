//! Each receiver by itself: its link, who can and does open it, and what comes from it.

use airspyd_client::Device;
use airspyd_model::{Board, Bus, GapCause, Key, Layer, Serial, State, Statistics, list};

use super::{MEND_THE_LINK, clipping};
use crate::{
    doctor::{
        counted,
        facts::{Attached, Facts},
        finding::Finding,
    },
    settings::{is_on, set_command},
    terminal,
};

const HIGH_SPEED: f64 = 480.0;

pub fn check(facts: &Facts) -> Vec<Finding> {
    let mut findings = Vec::new();
    if facts.attached.is_empty() && facts.devices().all(|device| device.state == State::Absent) {
        let fix = "plug one in; if one is, try another cable (some only charge) or port, and see `dmesg`";
        findings.push(Finding::problem("receivers", "the kernel sees no receiver", fix));
    }
    for attached in &facts.attached {
        let device = facts.served_as(attached);
        let name = match (device, attached.serial) {
            (Some(device), _) => terminal::name(device),
            (None, Some(serial)) => serial.to_string(),
            (None, None) => format!("the receiver on port {}", attached.plug.port),
        };
        let own = [
            unserved(facts, attached, &name).filter(|_| device.is_none()),
            (attached.plug.is_hydrasdr() && device.is_none()).then(|| hydrasdr(attached.serial, &name)),
            speed(attached, &name),
            permissions(facts, attached, device, &name),
            holder(facts, attached, device, &name),
        ];
        findings.extend(
            own.into_iter()
                .flatten()
                .map(|finding| finding.about(attached.serial).concerning(&attached.plug.port)),
        );
    }
    for (device, statistics) in facts.served() {
        let name = terminal::name(device);
        let attached = facts.attached.iter().find(|attached| attached.plug.port == device.port);
        let is_explained = attached.is_some() && matches!(device.state, State::Busy | State::Denied);
        let mut own = Vec::from_iter((!is_explained).then(|| state(device, statistics, &name)));
        let is_hydrasdr = device.model == Board::HYDRASDR.model
            || attached.is_some_and(|attached| attached.plug.is_hydrasdr());
        if is_hydrasdr && !matches!(device.state, State::Released | State::Absent) {
            own.push(hydrasdr(Some(device.serial), &name));
        }
        if statistics.samples > 0 {
            own.push(clipping::check(device, statistics, &name));
            own.extend(losses(statistics, &name));
        } else if device.state == State::Idle {
            let message = format!("{name} has not streamed yet, so clipping and losses are unknown");
            own.push(Finding::skipped("clipping", message));
        }
        findings.extend(own.into_iter().map(|finding| finding.about(device.serial)));
    }
    findings
}

/// Bias tees that are on, which their owner may not know.
pub fn bias_tees(facts: &Facts) -> Vec<Finding> {
    let powered = facts.devices().filter(|device| is_on(device, Key::BiasTee));
    powered.map(|device| bias_tee(device).about(device.serial)).collect()
}

fn bias_tee(device: &Device) -> Finding {
    let message =
        format!("{} has its bias tee on, which puts power on the antenna port", terminal::name(device));
    match device.source(Key::BiasTee) {
        Some(Layer::LeftBehind) => Finding::warning(
            "bias-tee",
            format!("{message}; a program left it so"),
            format!("unless an amplifier needs it, run {}", set_command(device, "bias-tee=off")),
        ),
        Some(Layer::HeldByProgram) => {
            Finding::ok("bias-tee", format!("{message}, for {}", device.locked_by_name))
        }
        _ => Finding::ok("bias-tee", message),
    }
}

fn unserved(facts: &Facts, attached: &Attached, name: &str) -> Option<Finding> {
    let port = &attached.plug.port;
    if attached.serial.is_none() {
        return Some(Finding::problem(
            "receivers",
            format!("{name} has no usable serial"),
            "update its firmware",
        ));
    }
    let is_twin = |other: &Attached| other.serial == attached.serial && other.plug.port != *port;
    let fix = if facts.attached.iter().any(is_twin) {
        "another receiver has the same serial; unplug one of them"
    } else {
        "start airspyd without --simulate, and where it gets udev's events"
    };
    facts.daemon()?;
    Some(Finding::warning(
        "receivers",
        format!("{name} is on port {port}, but airspyd does not serve it"),
        fix,
    ))
}

fn hydrasdr(serial: Option<Serial>, name: &str) -> Finding {
    let serial = serial.map_or("SERIAL".to_owned(), |serial| serial.to_string());
    let message = format!(
        "{name} is a {} with an Airspy's USB id; airspyd serves it as an R2, which is untested",
        Board::HYDRASDR.model
    );
    let fix = format!(
        "to leave it to other programs, run `airspyctl release {serial}`, or give it a section with \
         `serial = \"{serial}\"` and `ignore = true` in the configuration file"
    );
    Finding::warning("model", message, fix)
}

fn speed(attached: &Attached, name: &str) -> Option<Finding> {
    let speed = attached.speed?;
    let link = format!("{name} is on port {} at {speed} Mbit/s", attached.plug.port);
    Some(if speed >= HIGH_SPEED {
        Finding::ok("speed", link)
    } else {
        let fix = format!("{MEND_THE_LINK}, with no USB 1.1 hub or isolator in between");
        Finding::problem("speed", format!("{link}, and needs {HIGH_SPEED}"), fix)
    })
}

fn permissions(facts: &Facts, attached: &Attached, device: Option<&Device>, name: &str) -> Option<Finding> {
    let may_open = match device.map(|device| device.state) {
        Some(State::Released) => return None,
        Some(State::Denied) => false,
        // The daemon's own state is more reliable: it may run as somebody else, or get in by an ACL.
        Some(_) => true,
        None => attached.may_open?,
    };
    let node = attached.plug.node();
    if may_open {
        return Some(Finding::ok("permissions", format!("airspyd may open {node}")));
    }
    let fix = if facts.bus == Bus::System {
        format!(
            "check that no later udev rule overrides 60-airspyd.rules, and run `udevadm trigger {node}` as root"
        )
    } else {
        "install airspyd's udev rule, replug the receiver, and run airspyd as a member of plugdev".to_owned()
    };
    Some(Finding::problem("permissions", format!("airspyd may not open {node}, which is {name}"), fix))
}

fn holder(facts: &Facts, attached: &Attached, device: Option<&Device>, name: &str) -> Option<Finding> {
    let daemon = facts.daemon().map(|daemon| daemon.pid);
    let others = Vec::from_iter(attached.holders.iter().filter(|holder| Some(holder.pid) != daemon));
    let held =
        format!("{name} is held by process {}", list(others.iter().map(|holder| &holder.label), "and"));
    let release = attached
        .serial
        .map(|serial| format!("; or leave the receiver to it with `airspyctl release {serial}`"));
    let fix =
        format!("close that program, or start it after `airspyctl run --`{}", release.unwrap_or_default());
    Some(match device.map(|device| device.state) {
        Some(State::Busy) if others.is_empty() => {
            let unseen = format!("{name} is held by a program that user {} cannot see", facts.user);
            let fix = if facts.is_root {
                "look for a container or a virtual machine that has it"
            } else {
                "run `airspyctl doctor` as root to name it"
            };
            Finding::problem("holder", unseen, fix)
        }
        _ if others.is_empty() => return None,
        Some(State::Busy) => Finding::problem("holder", held, fix),
        Some(State::Released) => Finding::ok("holder", held),
        Some(State::Idle) | None if attached.is_claimed => Finding::warning("holder", held, fix),
        _ => return None,
    })
}

fn state(device: &Device, statistics: &Statistics, name: &str) -> Finding {
    let message = terminal::state(device);
    match device.state {
        State::Absent => {
            Finding::warning("state", message, "plug it in; its streams and settings are waiting")
        }
        State::Idle | State::Streaming if device.state_reason.is_empty() || statistics.shortfall > 0.0 => {
            Finding::ok("state", format!("{name} is {}", device.state))
        }
        State::Idle | State::Streaming => Finding::warning(
            "state",
            message,
            "correct any setting that is named; newer firmware may add what this one lacks",
        ),
        State::Busy | State::Denied => {
            Finding::problem("state", message, "run `airspyctl doctor` as root, outside any container")
        }
        State::Recovering | State::Failed => {
            let fix = format!(
                "{MEND_THE_LINK}; `journalctl -u airspyd SERIAL={}` shows what happened",
                device.serial
            );
            Finding::problem("state", message, fix)
        }
        _ => Finding::ok("state", message),
    }
}

fn losses(statistics: &Statistics, name: &str) -> Vec<Finding> {
    let mut findings = Vec::new();
    if statistics.shortfall > 0.0 {
        let message = format!("{:.1}% of the samples of {name} do not arrive", 100.0 * statistics.shortfall);
        let fix = "give it a USB bus of its own, switch packing on, or lower its sample-rate";
        findings.push(Finding::problem("losses", message, fix));
    }
    for (cause, because, fix) in [
        (GapCause::Overload, "for want of CPU time", "lower its sample-rate, or the machine's other load"),
        (GapCause::Stall, "from falling silent or a suspend", MEND_THE_LINK),
        (GapCause::Unplug, "from leaving the bus", &format!("unless somebody unplugged it, {MEND_THE_LINK}")),
    ] {
        if let Some(&gaps @ 1..) = statistics.gaps.get(&cause) {
            findings.push(Finding::warning(
                "losses",
                format!("{name} has had {} {because}", counted(gaps, "gap")),
                fix,
            ));
        }
    }
    if findings.is_empty() {
        findings.push(Finding::ok("losses", format!("{name} has lost no samples to a fault")));
    }
    findings
}
